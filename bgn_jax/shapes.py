"""Test curves. Each is counterclockwise, with elements of equal length or nearly so."""

import dataclasses
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from bgn_jax._checks import check_count, check_positive, check_scalar, is_traced, namespace
from bgn_jax._tracing import floats_as_arrays
from bgn_jax.energies.anisotropy import Energy, Profile, checked_profile, with_slope
from bgn_jax.fem.curve import Curve
from bgn_jax.fem.mesh import check_size
from bgn_jax.fem.network.atlas import Legend
from bgn_jax.fem.network.network import Network, for_the_user, on_graph
from bgn_jax.fem.network.resampling import resampled
from bgn_jax.fem.network.voronoi import periodic_voronoi
from bgn_jax.fem.reference import node_labels

__all__ = [
    "bean",
    "cap",
    "circle",
    "ellipse",
    "figure_eight",
    "film",
    "flower",
    "rounded_rectangle",
    "sphere",
    "spiral",
    "torus",
    "voronoi",
    "wulff",
]


def _interpolate(
    z: Callable[[Any, Any], Any], elements: int, degree: int, *sizes: Any, arclength: bool = True
) -> Curve:
    """z(xp, labels) is complex. xp is the array module to use."""

    def points(labels: Any) -> Any:
        xp = namespace(labels, *sizes)
        values = z(xp, labels)
        return xp.stack([values.real, values.imag], axis=-1)

    return Curve.from_function(points, elements, degree, arclength)


def circle(radius: float = 1.0, elements: int = 64, degree: int = 1) -> Curve:
    """The circle about the origin, from (radius, 0)."""
    check_positive("radius", radius)
    return _interpolate(
        lambda xp, s: radius * xp.exp(2j * np.pi * s), elements, degree, radius, arclength=False
    )


def ellipse(a: float = 2.0, b: float = 1.0, elements: int = 64, degree: int = 1) -> Curve:
    """(a cos θ, b sin θ)."""
    check_positive("a", a)
    check_positive("b", b)
    return _interpolate(
        lambda xp, s: a * xp.cos(2 * np.pi * s) + 1j * b * xp.sin(2 * np.pi * s),
        *(elements, degree, a, b),
    )


def flower(petals: int = 5, amplitude: float = 0.3, elements: int = 128, degree: int = 1) -> Curve:
    """r = 1 + amplitude · cos(petals · θ)."""
    check_count("petals", petals)
    check_scalar("amplitude", amplitude)
    if not is_traced(amplitude) and abs(amplitude) >= 1:
        raise ValueError(f"amplitude must lie between -1 and 1, not at {amplitude}.")
    return _interpolate(
        lambda xp, s: (1 + amplitude * xp.cos(2 * np.pi * petals * s)) * xp.exp(2j * np.pi * s),
        *(elements, degree, amplitude),
    )


def rounded_rectangle(
    width: float = 2.0,
    height: float = 1.0,
    radius: float = 0.25,
    elements: int = 128,
    degree: int = 1,
) -> Curve:
    """A rectangle about the origin whose corners are quarter circles."""
    sizes = {"width": width, "height": height, "radius": radius}
    for name, size in sizes.items():
        check_positive(name, size)
    if not any(map(is_traced, sizes.values())) and 2 * radius > min(width, height):
        raise ValueError(f"radius must be at most half the shorter side, not {radius}.")

    def z(xp: Any, labels: Any) -> Any:
        sides, arc = [height - 2 * radius, width - 2 * radius] * 2, np.pi * radius / 2
        left = labels * (sum(sides) + 4 * arc)
        point = width / 2 - 0.5j * sides[0]
        for turn, side in enumerate(sides):
            angle = xp.clip(left - side, 0, arc) / radius
            along = 1j * xp.clip(left, 0, side) + radius * (xp.exp(1j * angle) - 1)
            point, left = point + 1j**turn * along, left - side - arc
        return point

    return _interpolate(z, elements, degree, *sizes.values(), arclength=False)


def spiral(turns: float = 3.0, width: float = 0.5, elements: int = 512, degree: int = 1) -> Curve:
    """The outline of a band with round ends along r = 1 + θ / 2π; `width` is less than 1."""
    check_positive("turns", turns)
    check_positive("width", width)
    if not is_traced(width) and width >= 1:
        raise ValueError(f"width must be less than 1, the gap between turns, not {width}.")

    def z(xp: Any, labels: Any) -> Any:
        # Out along one side, round the end, back along the other side, round the start.
        knots = np.array([0, 7, 8, 15, 16]) / 16
        wound = turns * xp.interp(labels, knots, np.array([0.0, 1, 1, 0, 0]))
        around = np.pi * xp.interp(labels, knots, np.array([0.0, 0, 1, 1, 2]))
        outward = 1 + wound - 0.5j / np.pi
        offset = width / 2 * outward / abs(outward) * xp.exp(1j * around)
        return (1 + wound + offset) * xp.exp(2j * np.pi * wound)

    return _interpolate(z, elements, degree, turns, width)


def figure_eight(size: float = 1.0, elements: int = 128, degree: int = 1) -> Curve:
    """size · (cos θ, sin θ cos θ). It crosses itself, so the theorem doesn't cover it."""
    check_positive("size", size)
    return _interpolate(
        lambda xp, s: size * xp.cos(2 * np.pi * s) * (1 + 1j * xp.sin(2 * np.pi * s)),
        *(elements, degree, size),
    )


def bean(elements: int = 128, degree: int = 1) -> Curve:
    """r = 1 + 0.25 cos 2θ + 0.1 sin(3θ + 1) + 0.05 cos θ: smooth, not convex, not symmetric."""

    def z(xp: Any, labels: Any) -> Any:
        angle = 2 * np.pi * labels
        radius = 1 + 0.25 * xp.cos(2 * angle) + 0.1 * xp.sin(3 * angle + 1) + 0.05 * xp.cos(angle)
        return radius * xp.exp(1j * angle)

    return _interpolate(z, elements, degree)


def _open_curve(z: Callable[[Any, Any], Any], elements: int, degree: int, *sizes: Any) -> Curve:
    """z(xp, labels) is complex, and its labels count the elements."""
    check_size(elements, degree)
    xp = namespace(*sizes)
    values = z(xp, np.append(node_labels(np.arange(elements + 1.0), degree), elements))
    return Curve(xp.stack([values.real, values.imag], axis=-1), degree, closed=False)


def film(width: float = 4.0, height: float = 1.0, elements: int = 128, degree: int = 1) -> Curve:
    """An open rectangle on y = 0, from (width / 2, 0) to (−width / 2, 0). Its corners are nodes."""
    check_positive("width", width)
    check_positive("height", height)

    def z(xp: Any, labels: Any) -> Any:
        side = xp.clip(xp.round(elements * height / (width + 2 * height)), 1, (elements - 1) // 2)
        rise = xp.clip(xp.minimum(labels, elements - labels) / side, 0, 1)
        across = xp.clip((labels - side) / (elements - 2 * side), 0, 1)
        return width * (0.5 - across) + 1j * height * rise

    return _open_curve(z, elements, degree, width, height)


def cap(
    radius: float = 1.0, angle: float = np.pi / 2, elements: int = 64, degree: int = 1
) -> Curve:
    """An arc on y = 0 about x = 0, from right to left, that meets that line at `angle` radians."""
    check_positive("radius", radius)
    check_positive("angle", angle)
    if not is_traced(angle) and angle >= np.pi:
        raise ValueError(f"angle is in radians, between 0 and π, and can't be {angle}.")

    def z(xp: Any, labels: Any) -> Any:
        turn = angle * (1 - 2 * labels / elements)
        return radius * (
            xp.sin(turn) + 2j * xp.sin((angle + turn) / 2) * xp.sin((angle - turn) / 2)
        )

    return _open_curve(z, elements, degree, radius, angle)


def sphere(radius: float = 1.0, elements: int = 64, degree: int = 1) -> Curve:
    """The open profile (r, z) of a sphere, from its lower pole to its upper one."""
    check_positive("radius", radius)

    def z(xp: Any, labels: Any) -> Any:
        from_a_pole = np.pi * np.minimum(labels, elements - labels) / elements
        return radius * (np.sin(from_a_pole) - 1j * np.cos(np.pi * labels / elements))

    return _open_curve(z, elements, degree, radius)


def torus(radius: float = 1.0, tube: float = 0.5, elements: int = 64, degree: int = 1) -> Curve:
    """The profile (r, z) of a torus: a circle with the radius `tube` about (radius, 0)."""
    check_positive("radius", radius)
    check_positive("tube", tube)
    if not (is_traced(radius) or is_traced(tube)) and tube >= radius:
        raise ValueError(f"tube must be less than radius, to leave a hole, not {tube}.")
    return _interpolate(
        lambda xp, s: radius + tube * xp.exp(2j * np.pi * s),
        *(elements, degree, radius, tube),
        arclength=False,
    )


@eqx.filter_jit
def _cahn_hoffman(energy: Energy, labels: Any) -> Any:
    nx, ny = jnp.cos(2 * np.pi * labels), jnp.sin(2 * np.pi * labels)
    value, slope = jax.vmap(lambda *n: with_slope(energy, *n))(nx, ny)
    return jnp.stack([value * nx - slope * ny, value * ny + slope * nx], axis=-1)


def _without_ears(own: Profile) -> Any:
    """The polygon of all x with x·n ≤ γ(n)."""
    from scipy.spatial import ConvexHull

    poles = np.stack([own.nx, own.ny], axis=-1) / own.value[:, None]
    kept = poles[np.sort(ConvexHull(poles).vertices)]
    pairs = np.stack([kept, np.roll(kept, -1, axis=0)], axis=1)
    return np.linalg.solve(pairs, np.ones((len(pairs), 2, 1)))[..., 0]


def wulff(energy: Energy, elements: int = 64, degree: int = 2) -> Curve:
    """ξ(θ) = γ n + γ′ t, which has the least energy for its area.

    Where γ + γ″ < 0 that curve has ears. They are cut off, unless the energy is traced.
    """
    own = checked_profile(energy)
    if own is not None and own.is_ill_posed:
        return Curve.from_points(_without_ears(own), elements, degree)
    return Curve.from_function(
        lambda labels: _cahn_hoffman(floats_as_arrays(energy), labels), elements, degree
    )


def voronoi(cells: int = 100, seed: int = 0, elements: int = 4, degree: int = 1) -> Network:
    """Poisson–Voronoi cells of mean area 1 in a periodic square, with `elements` on each edge."""
    cells, degree = check_count("cells", cells, 2), check_count("degree", degree)
    seeds = np.random.default_rng(check_count("seed", seed, 0)).random((cells, 2)) * cells**0.5
    graph, junctions = periodic_voronoi(seeds, cells**0.5)
    counts = check_count("elements", elements) * graph.elements
    points = resampled(graph, graph.unrolled(junctions), counts, degree)
    graph = dataclasses.replace(graph, elements=counts, degree=degree)
    return for_the_user(on_graph(graph, points, Legend.of(None, cells)))
