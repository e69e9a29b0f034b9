"""Gives a border the same vertices in both of the rings that share it."""

import numpy as np
import shapely
from jaxtyping import Float, Int

from bgn_jax.fem.network.joining import clusters

Points = Float[np.ndarray, "points 2"]

# Of the whole source's size, and of the smallest ring's.
_OF_ALL, _OF_A_RING = 1e-7, 1e-2
# Two decimals show rounding only among many points: a few may have been chosen so.
_MOST_DECIMALS, _MANY = 9, 64


def default_distance(rings: np.ndarray) -> float:
    """What rounding may have put between a vertex and a border that it lay on."""
    points, bounds = shapely.get_coordinates(rings), shapely.bounds(rings)
    reach, close = np.abs(points).max(), _OF_ALL * np.ptp(points, axis=0).max()
    if (points.astype(np.float32) == points).all() and (points * 256 % 1).any():
        close = max(close, 2 * np.finfo(np.float32).eps * reach)
    for decimals in range(_MOST_DECIMALS + 1):
        if np.abs(points - points.round(decimals)).max() <= 4 * np.spacing(reach):
            is_rounded = decimals > 2 or (
                decimals == 2 and len(points) > _MANY and (points * 4 % 1).any()
            )
            close = max(close, 1.5 * 10.0**-decimals * is_rounded)
            break
    smallest = (bounds[:, 2:] - bounds[:, :2]).max(1).min()
    return float(max(min(close, _OF_A_RING * smallest), 8 * np.spacing(reach)))


def _lone_segments(points: Points, ring: Int[np.ndarray, " points"]) -> Int[np.ndarray, " lone"]:
    """The first points of those that no ring repeats. The others are joined already."""
    first = np.flatnonzero((np.diff(ring) == 0) & np.diff(points, axis=0).any(1))
    numbers = np.unique((points + 0.0).view(complex).ravel(), return_inverse=True)[1]
    keys = np.sort(np.stack([numbers[first], numbers[first + 1]], axis=1)) @ [len(points), 1]
    _, key, counts = np.unique(keys, return_inverse=True, return_counts=True)
    return first[counts[key] == 1]


def _merged(points: Points, ring: Int[np.ndarray, " points"], close: float) -> Points:
    """Vertices of different rings that are close become one. A ring alone stays as it is."""
    (labels, firsts), lone = clusters(points, close), _lone_segments(points, ring)
    is_shared = np.bincount(labels, ring != ring[firsts][labels]) > 0
    is_shared &= np.bincount(labels[np.append(lone, lone + 1)], minlength=len(firsts)) > 0
    return np.where(is_shared[labels, None], points[firsts][labels], points)


def snapped(rings: np.ndarray, close: float) -> tuple[Points, Int[np.ndarray, " points"]]:
    """The points of each ring in turn, with others' that lie on it, and the ring of each."""
    points, ring = shapely.get_coordinates(rings, return_index=True)
    points = _merged(points, ring, close)
    first = _lone_segments(points, ring)
    loose = np.union1d(first, first + 1)
    ends = np.stack([points[first], points[first + 1]], axis=1)
    tree = shapely.STRtree(shapely.linestrings(ends))
    vertex, segment = tree.query(shapely.points(points[loose]), "dwithin", close)
    vertex, (start, stop) = loose[vertex], ends[segment].swapaxes(0, 1)
    along = ((points[vertex] - start) * (stop - start)).sum(1) / ((stop - start) ** 2).sum(1)
    is_new = (ring[vertex] != ring[first[segment]]) & (along > 0) & (along < 1)
    is_new &= (points[vertex] != start).any(1) & (points[vertex] != stop).any(1)
    after = np.append(np.arange(len(points)), first[segment[is_new]])
    order = np.lexsort((np.append(np.zeros(len(points)), along[is_new]), after))
    return np.concatenate([points, points[vertex[is_new]]])[order], ring[after[order]]
