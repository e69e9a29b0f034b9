"""Bare lists of points, which don't say whether they are closed, or even in order."""

import numpy as np

from bgn_jax.fem.points import Points, is_simple
from bgn_jax.io.outline import Outline, unusable

_FEWEST_SCANNED, _FEWEST_SHUFFLED = 8, 20
_POINTS_TRIED = 32


def _is_scanned(rows: np.ndarray, places: np.ndarray) -> bool:
    """Whether the points go row by row, and back to the start of each."""
    down, along = np.diff(rows), np.diff(places)
    within, between = along[down == 0], along[down != 0]
    if down.min() < 0 < down.max() or len(between) < 2 or len(within) < len(between):
        return False
    way = np.sign(within[0])
    return bool((np.sign(within) == way).all() and (np.sign(between) == -way).mean() > 0.6)


def _is_shuffled(points: Points) -> bool:
    """Whether most points are much nearer to another one than to the next."""
    edges = np.hypot(*np.diff(points, axis=0).T)
    typical = np.percentile(edges, 60)
    if typical <= np.ptp(points, axis=0).max() / 20 or edges.std() < edges.mean() / 5:
        return False
    # A few points tell. A tree from SciPy would take longer to import than a command to run.
    gaps = (np.hypot(*(points - own).T) for own in points[:: len(points) // _POINTS_TRIED + 1])
    return bool(typical > 4 * np.median([own[own > 0].min() for own in gaps]))


def _is_out_of_order(points: Points) -> bool:
    if len(points) < _FEWEST_SCANNED or not np.abs(points).max() < 1e100:
        return False
    points = points.astype(float)
    is_suspect = _is_scanned(*points.T) or _is_scanned(*points.T[::-1])
    is_suspect = is_suspect or (len(points) >= _FEWEST_SHUFFLED and _is_shuffled(points))
    return is_suspect and not is_simple(points)


def outline_of_list(points: Points, closed: bool, name: str = "") -> Outline:
    """Unless all are to be `closed`, only a list that repeats its first point is a ring."""
    if closed and _is_out_of_order(points):
        return unusable(
            "The points are not in order round the outline, as if they were sorted or listed row "
            "by row. Give them in order, or give the mask image.",
            name,
        )
    return Outline(
        points, name, closed=closed or (len(points) > 3 and bool((points[0] == points[-1]).all()))
    )


def split_at_nan(points: Points) -> list[Points]:
    """A row of NaN separates outlines."""
    cuts = np.flatnonzero(np.isnan(points).all(axis=1))
    if not len(cuts):
        return [points]
    bounds = zip([0, *(cuts + 1)], [*cuts, len(points)], strict=True)
    return [points[start:stop] for start, stop in bounds if stop > start]
