"""Finds a place where paths cross, or where one has reached a line."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import shapely

from bgn_jax.topology.paths import FIXED, Line, Path, as_complex, as_rows, cross, nearest_share


class Spot(NamedTuple):
    """A share of the way along an edge."""

    edge: int
    share: float

    def on(self, trace: np.ndarray) -> np.ndarray:
        return trace[self.edge] + self.share * (trace[self.edge + 1] - trace[self.edge])


class Crossing(NamedTuple):
    """Of two paths, or of one with itself, and then in their order along it."""

    first: Spot
    second: Spot


class Landing(NamedTuple):
    """A point of a path has reached a line."""

    line: int
    point: int


Touch = Crossing | Landing


def edges_of(path: Path) -> np.ndarray:
    trace = as_rows(path.trace)
    return shapely.linestrings(np.stack([trace[:-1], trace[1:]], 1))


def _crossing(trace: np.ndarray, i: int, j: int) -> Crossing:
    def nearest_to(point: complex) -> Crossing:
        shares = nearest_share(trace[[i, j]], trace[[i + 1, j + 1]], point).tolist()
        return Crossing(Spot(i, shares[0]), Spot(j, shares[1]))

    (p, q), (r, s) = trace[i : i + 2], trace[j : j + 2]
    above, below = cross(s - r, p - r), cross(s - r, q - r)
    if above * below < 0:
        return nearest_to(p + (q - p) * above / (above - below))
    # One only ends on the other, or they are parallel.
    found = map(nearest_to, (p, q, r, s))
    return min(found, key=lambda own: abs(own.first.on(trace) - own.second.on(trace)))


def crossed_edges(path: Path) -> np.ndarray:
    """The pairs i < j of its edges that meet, and don't follow each other."""
    edges = edges_of(path)
    i, j = shapely.STRtree(edges).query(edges, "intersects")
    is_apart = (j > i + 1) & ((j - i < len(edges) - 1) | (not path.closed))
    return np.stack([i[is_apart], j[is_apart]], 1)


def self_crossing(path: Path) -> Crossing | None:
    if path.geometry().is_simple or not len(pairs := crossed_edges(path)):
        return None
    return _crossing(path.trace, *pairs[0].tolist())


def spot_nearest_to(path: Path, point: complex) -> Spot:
    trace = path.trace
    shares = nearest_share(trace[:-1], trace[1:], point)
    edge = int(np.abs(point - trace[:-1] - shares * np.diff(trace)).argmin())
    return Spot(edge, float(shares[edge]))


def closest_points(a: shapely.Geometry, b: shapely.Geometry) -> np.ndarray:
    """Of the functions in shapely, this one uses the index of a prepared line."""
    shapely.prepare(a)
    return as_complex(shapely.get_coordinates(shapely.shortest_line(a, b)))


def crossing_of(a: Path, b: Path) -> Crossing:
    """Where they cross, or else where they are closest."""
    on_a, on_b = closest_points(a.geometry(), b.geometry())
    return Crossing(spot_nearest_to(a, on_a), spot_nearest_to(b, on_b))


def is_on_the_left(path: Path, point: complex) -> bool:
    trace, spot = path.trace, spot_nearest_to(path, point)
    (edge, share), tangents = spot, np.exp(1j * np.angle(np.diff(trace)))
    # Beyond a corner, either edge alone may give the wrong side.
    beside = edge + (share == 1) - (share == 0)
    beside = beside % len(tangents) if path.closed else np.clip(beside, 0, len(tangents) - 1)
    return bool(cross(tangents[edge] + tangents[beside], point - spot.on(trace)) > 0)


def exempt_ends(ends: tuple[int, int] | None, line: int) -> list[int]:
    """The points of a chain that may lie on this line."""
    return [i for i, own in zip((0, -1), ends or (), strict=False) if own in (line, FIXED)]


def necks(path: Path, line: int) -> np.ndarray:
    """Each point's distance from the axis where that is least nearby, and otherwise infinity."""
    r = path.points.real
    padded = np.pad(r, 1, "wrap" if path.closed else "edge")
    radii = np.where((r <= padded[:-2]) & (r <= padded[2:]), r, np.inf)
    radii[exempt_ends(path.ends, line)] = np.inf
    return radii


def landing(path: Path, lines: Sequence[Line], neck: float) -> Landing | None:
    """A neck of this radius counts as closed."""
    for number, line in enumerate(lines):
        heights = necks(path, number) - neck if line.is_axis else line.height(path.points)
        heights[exempt_ends(path.ends, number)] = np.inf
        if heights.min() <= 0:
            return Landing(number, int(heights.argmin()))
    return None
