"""Bare lists of points, which don't say whether they are closed, or even in order."""

import numpy as np

from bgn_jax.fem.points import Points, is_simple
from bgn_jax.io.notices import tell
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


def _turns_gently(points: Points) -> bool:
    """As a star polygon or a curve of many loops does, and points in a random order do not."""
    edges = np.diff(points @ [1, 1j])
    turns = np.angle(edges[1:] * edges[:-1].conj())
    return bool(np.abs(turns).mean() < 1 or turns.std() < 0.5)


def _is_out_of_order(points: Points, may_be_meant: bool) -> bool:
    if len(points) < _FEWEST_SCANNED or not np.abs(points).max() < 1e100:
        return False
    points = points.astype(float)
    is_scanned = _is_scanned(*points.T) or _is_scanned(*points.T[::-1])
    is_shuffled = not is_scanned and len(points) >= _FEWEST_SHUFFLED and _is_shuffled(points)
    if not (is_scanned or is_shuffled) or is_simple(points):
        return False
    if is_shuffled and (may_be_meant or _turns_gently(points)):
        tell("The outline crosses itself often. If its points are shuffled, give them in order.")
        return False
    return True


def _repeats_its_start(points: Points) -> bool:
    """To rounding, as sin 2π repeats 0."""
    if len(points) <= 3:
        return False
    with np.errstate(all="ignore"):
        return bool(np.abs(points[-1] - points[0]).max() <= 1e-14 * np.abs(points).max())


def outline_of_list(
    points: Points, closed: bool, name: str = "", is_array: bool = False
) -> Outline:
    """Unless all are to be `closed`, only a list that repeats its first point is a ring.

    The rows of a table get sorted by accident, and those of an array hardly do.
    """
    if closed and _is_out_of_order(points, is_array):
        return unusable(
            "The points are not in order round the outline, as if they were sorted or listed row "
            "by row. Give them in order, or give the mask image.",
            name,
        )
    return Outline(points, name, closed=closed or _repeats_its_start(points))


def split_at_nan(points: Points) -> list[Points]:
    """A row of NaN separates outlines."""
    cuts = np.flatnonzero(np.isnan(points).all(axis=1))
    if not len(cuts):
        return [points]
    bounds = zip([0, *(cuts + 1)], [*cuts, len(points)], strict=True)
    return [points[start:stop] for start, stop in bounds if stop > start]
