"""Finds outlines that have run into each other, although each evolved alone."""

import numpy as np
import shapely

from bgn_jax.fem.curve import polyline
from bgn_jax.fem.points import as_line
from bgn_jax.integrate.solution import Solution

_MOST_LOOKS = 8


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
