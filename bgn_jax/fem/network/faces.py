"""The cycles of edges and stretches of wall that bound each region.

Edge e has two sides: 2e runs along it, and 2e + 1 against it. Each has its region on the left.
Stretches of wall follow the edges in that numbering, and the corners of walls follow the junctions.
"""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from bgn_jax._checks import namespace
from bgn_jax.fem.network.graph import Graph, following_sides
from bgn_jax.fem.network.measures import bulges, like, summed
from bgn_jax.fem.network.walls import cross

Nodes = Float[Any, "*batch nodes 2"]


class Faces(NamedTuple):
    """The sides of all cycles that close, in order."""

    sides: Int[np.ndarray, " sides"]
    cycle: Int[np.ndarray, " sides"]
    # The vertices at which each side begins and ends, and the shifts in periods that put its cycle
    # in one piece.
    vertices: Int[np.ndarray, "sides 2"]
    wraps: Int[np.ndarray, "sides 2 2"]
    regions: Int[np.ndarray, " cycles"]
    corners: Float[np.ndarray, "corners 2"]
    is_open: Bool[np.ndarray, " regions"]
    boxes: Int[np.ndarray, " regions"]  # the multiple of the box's area that each region adds

    @property
    def firsts(self) -> Int[np.ndarray, " cycles"]:
        return np.flatnonzero(np.diff(self.cycle, prepend=-1))

    @property
    def windings(self) -> Int[np.ndarray, "cycles 2"]:
        lasts = np.flatnonzero(np.diff(self.cycle, append=-1))
        return self.wraps[lasts, 1] - self.wraps[self.firsts, 0]

    def ends(self, graph: Graph, nodes: Nodes) -> Float[Any, "*batch sides 2 2"]:
        xp, batch = namespace(nodes), nodes.shape[:-2]
        corners = xp.broadcast_to(self.corners.astype(nodes.dtype), (*batch, *self.corners.shape))
        vertices = xp.concatenate([nodes[..., : graph.junctions, :], corners], axis=-2)
        own = xp.take(vertices, self.vertices, axis=-2)
        return own + like(self.wraps * graph.box, own)

    def cycle_areas(self, graph: Graph, nodes: Nodes) -> Float[Any, "*batch cycles"]:
        """½ ∮ x × dx. One that winds round the box by W from P adds ½ P × W."""
        xp, ends, count = namespace(nodes), self.ends(graph, nodes), len(self.regions)
        origins = xp.take(ends[..., 0, :], self.firsts, axis=-2)
        ends = ends - xp.take(origins, self.cycle, axis=-2)[..., None, :]
        is_edge = self.sides < 2 * len(graph.ends)
        own = xp.pad(bulges(graph, graph.unrolled(nodes)), [(0, 0)] * (nodes.ndim - 2) + [(0, 1)])
        own = xp.take(own, np.where(is_edge, self.sides // 2, len(graph.ends)), axis=-1)
        own = own * like(1 - 2 * (self.sides % 2), own)
        own = summed(own + cross(ends[..., 0, :], ends[..., 1, :]) / 2, self.cycle, count)
        return own + cross(origins, like(self.windings * graph.box, origins))

    def sums(self, graph: Graph, nodes: Nodes) -> Float[Any, "*batch regions"]:
        own = self.cycle_areas(graph, nodes)
        own = summed(own, self.regions + 1, graph.region_count + 1)[..., 1:]
        return own + like(self.boxes * graph.box.prod(), own)

    def areas(self, graph: Graph, nodes: Nodes) -> Float[Any, "*batch regions"]:
        own = self.sums(graph, nodes)
        return namespace(own).where(like(self.is_open, own) > 0, np.nan, own)


class Stretches(NamedTuple):
    """Of wall, in its direction. A corner at infinity is NaN."""

    ends: Int[np.ndarray, "stretches 2"]
    wall: Int[np.ndarray, " stretches"]
    directions: Float[np.ndarray, "stretches 2"]
    corners: Float[np.ndarray, "corners 2"]


def stretches_of(graph: Graph, junctions: Float[np.ndarray, "junctions 2"]) -> Stretches:
    walls, count = graph.walls, len(graph.walls.table)
    spans = {w: span for w in range(count) if (span := walls.span(w))[0] < span[1]}
    # Corner w ends wall w. Corner count + w begins it, if no other wall does.
    corners, heads = np.full((2 * count, 2), np.nan), graph.junctions + np.arange(count)
    tails, stations = heads + count, {}
    for w, (_, end, following) in spans.items():
        own = np.flatnonzero((graph.on_walls == w).any(1))
        stations[w] = own[np.argsort(junctions[own] @ walls.directions[w])]
        if following >= 0:
            corners[w] = walls.points[w] + end * walls.directions[w]
            if len(own) and following in graph.on_walls[stations[w][-1]]:
                heads[w] = stations[w][-1]
            tails[following] = heads[w]
    ends, numbers = [np.zeros((0, 2), int)], list[int]()
    for w, own in stations.items():
        own = np.hstack([tails[w], own[(own != tails[w]) & (own != heads[w])], heads[w]])
        ends.append(np.stack([own[:-1], own[1:]], axis=1))
        numbers += [w] * (len(own) - 1)
    wall = np.array(numbers, int)
    return Stretches(np.concatenate(ends), wall, walls.directions[wall], corners)


def cycles_of(following: Int[np.ndarray, " sides"]) -> tuple[np.ndarray, np.ndarray]:
    """The sides in the order of their cycles, and the cycle of each of these."""
    left, order, sizes = following.tolist(), list[int](), []
    for side in range(len(left)):
        before = len(order)
        while (after := left[side]) >= 0:
            order.append(side)
            left[side], side = -1, after
        if len(order) > before:
            sizes.append(len(order) - before)
    return np.array(order, int), np.repeat(np.arange(len(sizes)), sizes)


def _changes_of_region(
    graph: Graph, nodes: np.ndarray, following: np.ndarray, heads: np.ndarray, is_gap: np.ndarray
) -> Bool[np.ndarray, " edge_sides"]:
    """Which sides lead out of their region, through a loose end or along an endless wall."""
    labels = graph.regions.ravel()
    after, passes_gap = following[: len(labels)].copy(), is_gap[heads[: len(labels)]]
    while (on_wall := after >= len(labels)).any():
        passes_gap |= on_wall & is_gap[heads[after]]
        after = np.where(on_wall, following[after], after)
    for side in np.flatnonzero((labels != labels[after]) & ~passes_gap):
        x, y = nodes[heads[side]]
        one, other = (
            f"edge {own // 2} has region {labels[own]} on its {('left', 'right')[own % 2]}"
            for own in (side, after[side])
        )
        raise ValueError(
            f"The sides disagree round the junction at ({x:.6g}, {y:.6g}): {one}, but across the "
            f"same face {other}. regions gives (left, right) as seen along each edge, with y up."
        )
    return labels != labels[after]


def traced(graph: Graph, nodes: Float[np.ndarray, "nodes 2"]) -> Faces:
    """Raises ValueError if the regions of two edges disagree."""
    nodes, labels = nodes.astype(float), graph.regions.ravel()
    points, stretches = graph.unrolled(nodes), stretches_of(graph, nodes[: graph.junctions])
    tails = np.concatenate([graph.ends, stretches.ends]).ravel()
    along = stretches.directions[:, None] * np.array([[1], [-1]])
    following = following_sides(
        tails, np.concatenate([graph.leaving(points), along]).reshape(-1, 2)
    )
    heads, is_far = tails[np.arange(len(tails)) ^ 1], np.isnan(stretches.corners[:, 0])
    is_loose = (graph.valences == 1) & (graph.on_walls[:, 0] < 0)
    leaves = _changes_of_region(graph, nodes, following, heads, np.append(is_loose, is_far))

    sides, cycle = cycles_of(following)
    is_edge = sides < len(labels)
    regions = np.full(cycle[-1] + 1, -1)
    regions[cycle[is_edge]] = labels[sides[is_edge]]
    breaks = np.pad(leaves, (0, len(tails) - len(leaves)))[sides] | ~is_edge & (sides % 2 == 1)
    is_broken = (np.bincount(cycle, breaks) > 0)[cycle]
    is_open = np.isin(np.arange(graph.region_count), labels[sides[is_edge & is_broken]])
    kept, cycle = np.unique(cycle[~is_broken], return_inverse=True)
    sides, regions = sides[~is_broken], regions[kept]

    wraps = np.concatenate([graph.wraps, np.zeros((len(along), 2, 2), int)]).reshape(-1, 2)
    steps = wraps[sides ^ 1] - wraps[sides]
    begins = np.cumsum(steps, axis=0) - steps
    begins -= begins[np.flatnonzero(np.diff(cycle, prepend=-1))][cycle]
    vertices, shifts = (
        np.stack([tails[sides], heads[sides]], 1),
        np.stack([begins, begins + steps], 1),
    )
    corners, boxes = np.nan_to_num(stretches.corners), np.zeros(graph.region_count, int)
    faces = Faces(sides, cycle, vertices, shifts, regions, corners, is_open, boxes)
    return _with_the_outside(graph, nodes, faces)


def without_edges(graph: Graph, region: int) -> Faces:
    """One region fills the box or the walls."""
    own, is_left = stretches_of(graph, np.zeros((0, 2))), np.arange(graph.region_count) == region
    ends = own.ends if np.isfinite(own.corners[own.ends]).all() else own.ends[:0]
    order = cycles_of(np.argsort(ends[:, 0])[np.sort(ends[:, 0]).searchsorted(ends[:, 1])])[0]
    regions, wraps = np.full(min(len(ends), 1), region), np.zeros((len(ends), 2, 2), int)
    is_open, boxes = is_left & (graph.period is None and not len(ends)), is_left.astype(int)
    return Faces(
        2 * order,
        0 * order,
        ends[order],
        wraps,
        regions,
        np.nan_to_num(own.corners),
        is_open,
        boxes,
    )


def _with_the_outside(graph: Graph, nodes: np.ndarray, faces: Faces) -> Faces:
    """A region round all others fills the box or the walls, or else is open."""
    sums, has_edges = (
        faces.sums(graph, nodes),
        np.isin(np.arange(graph.region_count), graph.regions),
    )
    if graph.period is not None:
        boxes = -np.floor(sums / graph.box.prod() - 1e-13)
        return faces._replace(boxes=np.where(has_edges, boxes, 0).astype(int))
    is_frame = np.bincount(faces.cycle, faces.sides < 2 * len(graph.ends)) == 0
    is_outside = (sums < 0) & ~faces.is_open
    if is_frame.any() and is_outside.any():
        return faces._replace(regions=np.where(is_frame, is_outside.argmax(), faces.regions))
    return faces._replace(is_open=faces.is_open | is_outside)
