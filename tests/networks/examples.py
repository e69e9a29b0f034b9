"""Networks whose behaviour is known."""

import itertools

import numpy as np
import shapely
from scipy import ndimage
from typer.testing import CliRunner

import bgn_jax as bgn
from bgn_jax.cli import app
from bgn_jax.ends import Wall
from tests.dense import lobatto_rule


def path(z, elements, degree=1):
    """An edge on the complex function z of s in [0, 1]."""
    inner = (lobatto_rule(degree)[0][:-1] + 1) / 2
    own = z(np.append((np.arange(elements)[:, None] + inner) / elements, 1.0)) + 0j
    points = np.stack([own.real, own.imag], axis=1)
    return points if degree == 1 else bgn.Curve(points, degree, closed=False)


def bowed(a, b, elements=4, degree=1, bow=0.0):
    return path(lambda s: a + (b - a) * (s + 4j * bow * s * (1 - s)), elements, degree)


def frame(width=1.0, height=1.0, **options):
    corners = [(0, 0), (width, 0), (width, height), (0, height)]
    directions = [(1, 0), (0, 1), (-1, 0), (0, -1)]
    return [
        Wall(through=p, direction=d, **options) for p, d in zip(corners, directions, strict=True)
    ]


def mixed(degree=1, **options):
    """In a frame: junctions of three and four edges, a dangling edge, and an island."""
    p, q = 0.35 + 0.5j, 0.7 + 0.45j
    pairs = [(0.2, p), (p, 0.25 + 1j), (p, q), (q, 0.8 + 1j), (1 + 0.3j, q), (q, 0.6 + 0.2j)]
    edges = [bowed(a, b, 3 + i % 3, degree, 0.05 * (-1) ** i) for i, (a, b) in enumerate(pairs)]
    edges.append(
        path(
            lambda s: 0.12 + 0.5j + 0.08 * np.exp(2j * np.pi * s) + 0.01 * np.sin(4 * np.pi * s),
            6,
            degree,
        )
    )
    regions = [(0, 1), (0, 2), (2, 1), (2, 3), (1, 3), (1, 1), (4, 0)]
    values = {"tensions": np.linspace(1, 1.4, 7), "mobilities": np.linspace(2, 0.5, 7)}
    return bgn.Network(edges, regions, **(values | {"walls": frame()} | options))


def two_bubbles(elements, degree=1, size=1.0, **options):
    """Two halves of an ellipse, with the area size² each."""
    a, b = 0.9 * size, 2 / (0.9 * np.pi) * size
    edges = [
        path(lambda s: a * np.sin(np.pi * s) - 1j * b * np.cos(np.pi * s), 2 * elements, degree),
        path(lambda s: -a * np.sin(np.pi * s) + 1j * b * np.cos(np.pi * s), 2 * elements, degree),
        bowed(-1j * b, 1j * b, elements, degree),
    ]
    return bgn.Network(edges, [(0, -1), (1, -1), (1, 0)], **options)


def travelling(elements, degree=1, tension=1.0):
    """Two arcs of the curve y = −log cos(v x) / v meet a straight edge, and rise at the speed v."""
    v = 2 * np.arcsin(tension / 2)

    def arc(s):
        u = s * np.arcsinh(np.tan(v / 2))
        return (np.arctan(np.sinh(u)) + 1j * np.log(np.cosh(u))) / v

    edges = [
        path(arc, elements, degree),
        path(lambda s: 1 - arc(s).conj(), elements, degree),
        bowed(arc(1.0), 0.5 + 1.5j, elements, degree),
    ]
    walls = [Wall(direction=(0, 1)), Wall(through=(1, 0), direction=(0, 1))]
    return bgn.Network(edges, [(0, 2), (2, 1), (0, 1)], [1, 1, tension], walls=walls), v


def grain(sides, elements, degree=1, **options):
    """A regular grain of arcs that meet at 120°, with spokes to fixed ends."""
    corners, half = np.exp(2j * np.pi * np.arange(sides + 1) / sides), np.pi / sides - np.pi / 6

    def arc(a, b):
        return lambda s: a + (b - a) * np.expm1(2j * half * s) / np.expm1(2j * half)

    edges = [path(arc(a, b), elements, degree) for a, b in itertools.pairwise(corners)]
    edges += [bowed(a, 2 * a, elements, degree) for a in corners[:-1]]
    regions = [(0, 1 + i) for i in range(sides)]
    regions += [(1 + i, 1 + (i - 1) % sides) for i in range(sides)]
    return bgn.Network(edges, regions, **options)


def neighbours(net):
    return set(map(tuple, np.sort(net.regions).tolist()))


def random_labels(seed):
    """Noise or blobs, with regions of one pixel and diagonal contacts. 0 is the outside."""
    rng = np.random.default_rng(seed)
    shape, count = rng.integers(3, 28, 2), rng.integers(2, 9)
    fields = ndimage.gaussian_filter(
        rng.normal(size=(count, *shape)), (0, *[rng.choice([0, 1, 3])] * 2)
    )
    labels = fields.argmax(0) + rng.integers(2)
    labels.flat[rng.choice(labels.size, 4, replace=False)] = count + 1 + np.arange(4)
    return labels


def three_neighbours():
    """The northern one has no vertex where the other two meet."""
    boxes = {"west": (0, 0, 5, 6), "east": (5, 0, 12, 6), "north": (0, 6, 12, 10)}
    features = [
        {
            "type": "Feature",
            "properties": {"name": name, "people": i},
            "geometry": shapely.geometry.mapping(shapely.box(*box)),
        }
        for i, (name, box) in enumerate(boxes.items())
    ]
    crs = {"type": "name", "properties": {"name": "EPSG:3857"}}
    return {"type": "FeatureCollection", "crs": crs, "features": features}


def command(*words):
    return CliRunner().invoke(app, list(map(str, words)))
