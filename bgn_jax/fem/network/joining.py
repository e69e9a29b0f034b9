"""Finds a network's junctions from the ends of its edges."""

from typing import Any

import numpy as np
from jaxtyping import Float, Int

from bgn_jax.fem.network.graph import Graph
from bgn_jax.fem.network.walls import Walls

# Of the network's size: ends this close are one point, and an end this close lies on a wall.
_SAME_POINT, _ON_A_WALL = 1e-9, 1e-7


def clusters(
    points: Float[np.ndarray, "points 2"], close: float, period: Any = None
) -> tuple[Int[np.ndarray, " points"], Int[np.ndarray, " clusters"]]:
    """The cluster of each point, and the first point of each cluster, which rise."""
    from scipy import sparse, spatial

    if period is not None:
        points = points % period % period  # A tiny negative number rounds up to the period.
    tree = spatial.cKDTree(points, boxsize=period, balanced_tree=False, compact_nodes=False)
    pairs, count = tree.query_pairs(close, output_type="ndarray"), len(points)
    near = sparse.coo_array((np.ones(len(pairs), bool), pairs.T), (count, count))
    labels = sparse.csgraph.connected_components(near, directed=False)[1].astype(int)
    return labels, np.unique(labels, return_index=True)[1]


def checked_period(period: Any) -> tuple[float, float] | None:
    if period is None:
        return None
    try:
        width, height = np.broadcast_to(np.asarray(period, float), 2)
    except (TypeError, ValueError):
        width = height = np.nan
    if not (0 < width < np.inf and 0 < height < np.inf):
        raise ValueError(f"period must be the width and the height of the box, not {period!r}.")
    return float(width), float(height)


def checked_regions(regions: Any, edges: int) -> Int[np.ndarray, "edges 2"]:
    try:
        given = np.asarray(regions, float)
    except (TypeError, ValueError):
        given = np.zeros(0)
    if given.shape != (edges, 2):
        raise ValueError(
            f"regions must give a pair (left, right) for each of the {edges} edges, with −1 for "
            f"the outside, and so have the shape ({edges}, 2)."
        )
    for edge in np.flatnonzero(
        ~((given >= -1) & (given < 2**31) & (given == given.round())).all(1)
    ):
        raise ValueError(
            f"Edge {edge} has the regions {given[edge].tolist()}. Number them from 0, with −1 for "
            "the outside."
        )
    return given.astype(int)


def joined(
    points: Float[np.ndarray, "unrolled 2"],
    sizes: Int[np.ndarray, " edges"],
    degree: int,
    regions: Int[np.ndarray, "edges 2"],
    region_count: int,
    walls: Any = (),
    period: tuple[float, float] | None = None,
) -> Graph:
    """The graph of edges that have so many of the points each, in turn."""
    eps, points = np.finfo(points.dtype).eps, points.astype(float)
    last = np.cumsum(sizes) - 1
    ends = points[np.stack([last - sizes + 1, last], axis=1).ravel()]
    size, rounding = np.ptp(ends if len(ends) > 64 else points, axis=0).max(), 4 * eps
    rounding *= max(np.abs(ends).max(), size, *(period or ()))
    steps = np.hypot(*np.diff(points, axis=0).T)
    shortest = np.minimum(steps[last - sizes + 1], steps[last - 1]).min()
    close = min(max(_SAME_POINT * size, rounding), shortest / 4)
    labels, firsts = clusters(ends, close, period)
    wraps = np.zeros(ends.shape) if period is None else (ends - ends[firsts][labels]) / period
    near = max(_ON_A_WALL * size, rounding)
    walls = Walls.around(walls, points, near)
    if period is not None and walls.given:
        raise ValueError("A network has walls or a period, not both. Leave one of them out.")
    return Graph(
        degree,
        (sizes - 1) // degree,
        labels.reshape(-1, 2),
        wraps.round().astype(int).reshape(-1, 2, 2),
        regions,
        region_count,
        walls,
        walls.under(ends[firsts], min(near, shortest / 4)),
        period,
    )
