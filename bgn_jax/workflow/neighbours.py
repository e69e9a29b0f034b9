"""Finds outlines that touch or have run into each other, although each evolves alone."""

import numpy as np
import shapely

from bgn_jax.fem.curve import polyline
from bgn_jax.fem.points import as_line
from bgn_jax.integrate.solution import Solution
from bgn_jax.io.outline import Outline

_MOST_LOOKS = 8
# Of an outline's size.
_CLOSE = 1e-6


def first_neighbours(outlines: list[Outline]) -> tuple[int, int] | None:
    """Two closed ones on one page that share a stretch of border, and lie on its two sides."""
    rings = np.full(len(outlines), None)
    for i, own in enumerate(outlines):
        if own.closed and len(own.points) > 2 and np.isfinite(own.points).all():
            rings[i] = shapely.linestrings(as_line(own.points, True))
    close = _CLOSE * np.nan_to_num(shapely.length(rings))
    for i, j in shapely.STRtree(rings).query(rings, "dwithin", close).T.tolist():
        if i < j and outlines[i].properties.get("page") == outlines[j].properties.get("page"):
            a, b = (shapely.make_valid(shapely.Polygon(rings[own])) for own in (i, j))
            shared = rings[i] & shapely.buffer(rings[j], close[i], quad_segs=1)
            if shared.length > 100 * close[i] and (a & b).area < 0.01 * min(a.area, b.area):
                return i, j
    return None


def _touching(solutions: list[Solution], t: float) -> set[tuple[int, int]]:
    """Each as its latest frame shows it."""
    lines = []
    for own in solutions:
        curve = own.curves[max(int(np.searchsorted(own.ts, t, "right")) - 1, 0)]
        is_gone = t > own.t
        lines.append(
            None if is_gone else shapely.linestrings(as_line(polyline(curve), curve.closed))
        )
    pairs = shapely.STRtree(lines).query(lines, "intersects")
    return {(i, j) for i, j in pairs.T.tolist() if i < j}


def first_collision(solutions: list[Solution]) -> tuple[int, int, float] | None:
    """Two that began apart, and a saved time at which they cross. They must share their times."""
    if len(solutions) < 2 or len({float(own.t_end) for own in solutions}) > 1:
        return None
    first, *later = np.unique(max(solutions, key=lambda own: own.t).ts).tolist()
    at_start = _touching(solutions, first)
    for t in later[:: -max(len(later) // _MOST_LOOKS, 1)][::-1]:
        if new := _touching(solutions, t) - at_start:
            return *min(new), t
    return None
