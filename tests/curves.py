"""Curves and measures that several test files use."""

from pathlib import Path

import jax
import numpy as np
import pytest
from scipy import ndimage

import bgn_jax as bgn

# For a test of something else, on a mesh that is too coarse for its run.
COARSE = pytest.mark.filterwarnings("ignore:The mesh did not resolve")


def approx(expected, **tolerances):
    """`pytest.approx`, which can't take JAX arrays as they are."""
    return pytest.approx(
        jax.tree.map(lambda a: a[()] if hasattr(a, "shape") else a, jax.device_get(expected)),
        **tolerances,
    )


def ellipse_from(angle):
    return lambda s: np.stack(
        [2 * np.cos(2 * np.pi * s + angle), np.sin(2 * np.pi * s + angle)], -1
    )


def uneven(elements, degree, seed=0):
    """The ellipse on a mesh whose elements differ by up to a factor of 2, off the origin."""
    ends = np.cumsum(np.random.default_rng(seed).uniform(1, 2, elements))
    breaks = np.concatenate([[0], ends / ends[-1]])
    curve = bgn.Curve.from_function(ellipse_from(0.4), degree=degree, breaks=breaks)
    return bgn.Curve(np.asarray(curve.nodes) + np.array([0.3, -0.7]), degree)


def radii(curve):
    return np.linalg.norm(curve.nodes, axis=-1)


def orders(errors):
    """For errors whose step halves from one to the next."""
    return -np.diff(np.log2(np.abs(np.asarray(errors, float))))


def stepped(curve, t_end, steps, flow, scheme=bgn.schemes.Extrapolated(4)):  # noqa: B008
    """A run without its checks, which compiles in a third of the time."""
    for _ in range(steps):
        curve = bgn.step(curve, t_end / steps, flow=flow, scheme=scheme)
    return curve


def star(count=24, centre=(0.0, 0.0), size=1.0):
    angles = 2 * np.pi * np.arange(count) / count
    radius = size * (1 + 0.2 * np.cos(3 * angles))
    return np.stack([radius * np.cos(angles), 0.7 * radius * np.sin(angles)], -1) + centre


def thin_airfoil(points=101):
    """The upper and lower side of a NACA 0004 with a sharp trailing edge, each from the nose."""
    x = (1 - np.cos(np.linspace(0, np.pi, points))) / 2
    y = 0.2 * (0.2969 * x**0.5 - 0.126 * x - 0.3516 * x**2 + 0.2843 * x**3 - 0.1036 * x**4)
    y[-1] = 0
    return np.stack([x, y], -1), np.stack([x, -y], -1)


def data_points(name):
    return np.loadtxt(Path(__file__).parent / "data" / name)


def turning_number(nodes):
    edges = np.roll(nodes, -1, axis=0) @ [1, 1j] - np.asarray(nodes) @ [1, 1j]
    return round(np.angle(np.roll(edges, -1) / edges).sum() / (2 * np.pi))


def random_polygon(seed):
    """Simple, with 4 to 19 corners of any sharpness."""
    random = np.random.default_rng(seed)
    count = random.integers(4, 20)
    angles = 2 * np.pi * (np.arange(count) + random.uniform(-0.45, 0.45, count)) / count
    return random.uniform(0.25, 1, (count, 1)) * np.stack([np.cos(angles), np.sin(angles)], -1)


def pixel_outline(seed):
    """The border pixels of a ragged blob in order, as tracing gives them: spurs and all."""
    random, (y, x) = np.random.default_rng(seed), np.mgrid[-20:21, -20:21]
    waves = ndimage.gaussian_filter(random.normal(size=x.shape), 2)
    height = 1 - np.hypot(x, y) / 12 + waves / waves.std() / 4 + random.normal(0, 0.1, x.shape)
    labels, _ = ndimage.label(np.pad(height > 0, 1), np.ones((3, 3)))
    blob = labels == 1 + np.bincount(labels.ravel())[1:].argmax()
    moves = np.array([(0, 1), (1, 1), (1, 0), (1, -1), (0, -1), (-1, -1), (-1, 0), (-1, 1)])
    pixel, heading, walked = tuple(np.argwhere(blob)[0]), 7, {}
    while True:
        heading = next(d for d in (heading + np.arange(6, 14)) % 8 if blob[*(pixel + moves[d])])
        if (pixel, heading) in walked:
            return np.array(list(walked.values()), float)
        walked[pixel, heading], pixel = pixel, tuple(pixel + moves[heading])
