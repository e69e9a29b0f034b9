"""The Voronoi diagram of points on a torus."""

import numpy as np
from jaxtyping import Float

from bgn_jax.fem.network.graph import Graph
from bgn_jax.fem.network.walls import Walls, cross

# In mean distances between seeds. No empty circle is that large, in any sample that fits in memory.
_MARGIN = 8


def _with_copies(seeds: np.ndarray, side: float) -> tuple[np.ndarray, np.ndarray]:
    """The seed and the shift in periods of each point near the box."""
    margin = min(_MARGIN * side / len(seeds) ** 0.5, 2 * side)
    reach = np.arange(-2, 3) if margin > side else np.arange(-1, 2)
    shifts = np.stack(np.meshgrid(reach, reach), axis=-1).reshape(-1, 2)
    shift, seed = np.nonzero(
        (np.abs(seeds + side * (shifts[:, None] - 0.5)) < side / 2 + margin).all(-1)
    )
    return seed, shifts[shift]


def periodic_voronoi(
    seeds: Float[np.ndarray, "cells 2"], side: float
) -> tuple[Graph, Float[np.ndarray, "junctions 2"]]:
    """Each edge is one element. Region i is the cell of seed i."""
    from scipy.spatial import Delaunay

    seed, shifts = _with_copies(seeds, side)
    mesh = Delaunay(seeds[seed] + side * shifts)
    corners, across = mesh.simplices, mesh.neighbors
    # Of all copies of a triangle, the one counts whose least corner is not shifted.
    code = 25 * seed + 5 * shifts[:, 0] + shifts[:, 1]
    ordered = np.take_along_axis(corners, np.argsort(code[corners], axis=1), axis=1)
    offsets = shifts[ordered[:, 0]]
    keys = np.hstack([seed[ordered], (shifts[ordered[:, 1:]] - offsets[:, None]).reshape(-1, 4)])
    kinds, own = (
        np.unique(keys, axis=0, return_inverse=True)[1].ravel(),
        np.flatnonzero(~offsets.any(1)),
    )
    junction = np.full(len(keys), -1)
    junction[kinds[own]] = np.arange(len(own))
    junction = junction[kinds]

    origin = mesh.points[corners[own, 0]]
    a, b = (mesh.points[corners[own, i]] - origin for i in (1, 2))
    turned = a * (b * b).sum(1, keepdims=True) - b * (a * a).sum(1, keepdims=True)
    centres = origin + turned[:, ::-1] * [-1, 1] / (2 * cross(a, b))[:, None]
    moved = np.floor(centres / side).astype(int)
    centres -= side * moved

    # SciPy's triangles run counterclockwise, and neighbour i lies opposite corner i.
    right, left = (corners[own][:, np.roll(np.arange(3), -i)].ravel() for i in (1, 2))
    ends = np.stack([np.repeat(np.arange(len(own)), 3), junction[across[own].ravel()]], axis=1)
    wrap = offsets[across[own].ravel()] + moved[ends[:, 1]] - moved[ends[:, 0]]
    is_kept = code[left] < code[right]
    ends, wraps = ends[is_kept], np.stack([0 * wrap, wrap], axis=1)[is_kept]
    graph = Graph(
        1,
        np.ones(len(ends), int),
        ends,
        wraps,
        np.stack([seed[left], seed[right]], axis=1)[is_kept],
        len(seeds),
        Walls((), np.zeros((0, 6))),
        np.full((len(own), 2), -1),
        (side, side),
    )
    return graph, centres
