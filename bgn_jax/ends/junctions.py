"""The conditions at a network's junctions, as the map from the unknowns there to the edges' ends.

Edges share their position at a junction. Young's law, Σ σ_e t_e = 0, then needs no term. A wall
adds those of `terms`, for each edge that ends on it.
"""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from bgn_jax.fem.network.graph import Graph
from bgn_jax.linalg.joined import Joints

_SIGNS = np.array([[1], [-1]])


def _positions(graph: Graph) -> Joints:
    freedoms = 2 * graph.is_free + graph.slides
    ends, first = graph.ends.T, np.cumsum(freedoms) - freedoms
    along = np.vstack([graph.walls.directions, np.ones(2)])[graph.on_walls[ends, 0]]
    index = np.concatenate([first[ends], (first + graph.is_free)[ends]])
    factor = np.concatenate([along[..., c] * (freedoms[ends] > 0) for c in range(2)])
    return Joints(np.arange(4), index, factor, np.ones(freedoms.sum()))


def _potentials(graph: Graph) -> Joints:
    """Σ ±μ_e = 0 at a free junction: the ith of its d ends has ±μ = q_i − q_{i−1}, q_0 = q_d = 0.

    Nothing flows through any other junction, where each μ is therefore free.
    """
    ends = graph.ends.T
    order = np.argsort(ends.ravel(), kind="stable")
    junction = ends.ravel()[order]
    is_shared = graph.is_free[junction]
    has_own = ~is_shared | (np.diff(junction, append=-1) == 0)
    has_earlier = is_shared & (np.diff(junction, prepend=-1) == 0)
    earlier = np.cumsum(has_own) - has_own - 1
    terms = np.stack([earlier + 1, earlier, has_own, -1 * has_earlier])
    index, factor = terms[:, np.argsort(order)].reshape(2, 2, *ends.shape)
    factor, count = (factor * _SIGNS).reshape(4, -1), has_own.sum()
    return Joints(np.array([4, 5, 4, 5]), index.reshape(4, -1), factor, -np.ones(count))


def _pressures(graph: Graph) -> Joints:
    """An edge feels that on its left less that on its right. The outside has none."""
    sides = graph.regions.T
    return Joints(np.array([4, 4]), sides, _SIGNS * (sides >= 0), -np.ones(graph.region_count))


def joints_of(graph: Graph, dtype: Any, is_fourth_order: bool, has_pressures: bool) -> Joints:
    parts = [_positions(graph)]
    if is_fourth_order or has_pressures:
        own = _potentials(graph) if is_fourth_order else _pressures(graph)
        parts.append(own._replace(index=own.index + len(parts[0].signs)))
    port, index, factor, signs = map(np.concatenate, zip(*parts, strict=True))
    index, signs = np.where(factor == 0, 0, index), signs if len(signs) else np.ones(1)
    return Joints(
        port.astype(np.int32), index.astype(np.int32), *(a.astype(dtype) for a in (factor, signs))
    )


class WallTerms(NamedTuple):
    """For both ends of each edge, and for each wall."""

    direction: Float[Any, "2 2 edges"]  # of the wall that an end slides on, or 0
    wetting: Float[Any, "2 edges"]  # the force along it
    drag: Float[Any, "2 edges"]
    points: Float[Any, "walls 2"]
    directions: Float[Any, "walls 2"]

    @classmethod
    def of(cls, graph: Graph, dtype: Any) -> "WallTerms | None":
        if not graph.walls.given:
            return None
        ends = graph.ends.T
        own, slides = graph.walls.table[graph.on_walls[ends, 0]], graph.slides[ends]
        wetting = np.where(own[..., 4] == np.pi / 2, 0, np.cos(own[..., 4]))
        parts = np.moveaxis(own[..., 2:4], -1, 0) * slides, _SIGNS * wetting, 1 / own[..., 5]
        return cls(*(part.astype(dtype) for part in (*parts, *graph.walls.lines)))
