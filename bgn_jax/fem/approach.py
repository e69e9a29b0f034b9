"""Where a polygon comes closest to itself.

Runs of consecutive edges form a binary tree. Two runs need no closer look if their boxes are
further apart than the best pair so far, or if they join up and all their edges point into one
quadrant. `kernel/approach.h` is the native form of this search.
"""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from bgn_jax._tracing import varying_alike, with_automatic_sharding
from bgn_jax.linalg import native
from bgn_jax.linalg.backend import active_backend, on_backend, on_device

Polygon = Float[Array, "points 2"]
Indices = Int[Array, "*pairs"]

_APART, _CROSSED, _NONFINITE = range(3)
_PAIRS_AT_ONCE = 128
# Up to here an accelerator tests all pairs, in a loop during which the host does not wait.
_MOST_POINTS_FOR_ALL_PAIRS = 2048
_NODES_AT_ONCE = 32


def _cross(a: Array, b: Array) -> Array:
    return a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]


def _dot(a: Array, b: Array) -> Array:
    # A GPU would store the result of a reduction for every pair.
    return a[..., 0] * b[..., 0] + a[..., 1] * b[..., 1]


def _ends(points: Polygon, edge: Indices) -> tuple[Array, Array]:
    return points[edge], points[(edge + 1) % len(points)]


def distance_to_edge(points: Polygon, node: Indices, edge: Indices) -> Float[Array, "*pairs"]:
    """From a node to an edge. Its derivative is one-sided, not 0 or NaN, where they touch."""
    point, (start, end) = points[node], _ends(points, edge)
    along, length = _dot(point - start, end - start), _dot(end - start, end - start)
    to_start, to_end = (_dot(point - own, point - own) for own in (start, end))
    corner = jnp.where(along <= 0, to_start, to_end)
    past_an_end = ((along <= 0) | (along >= length)) & (corner > 0)
    root = jnp.sqrt(jnp.where(past_an_end, corner, jnp.where(length > 0, length, 1)))
    side = _cross(end - start, point - start) / root
    return jnp.where(past_an_end, root, jnp.where(side < 0, -side, side))


def _straddles(points: Polygon, edge: Indices, line: Indices) -> Bool[Array, "*pairs"]:
    start, end = _ends(points, line)
    first, second = (jnp.sign(_cross(end - start, p - start)) for p in _ends(points, edge))
    return first * second < 0


def _is_edge(edge: Indices, count: int, closed: bool) -> Bool[Array, "*pairs"]:
    return (edge < count - 1) | closed


def _squared_lengths(points: Polygon) -> Float[Array, " points"]:
    return ((jnp.roll(points, -1, axis=0) - points) ** 2).sum(-1)


def _tree(
    points: Polygon, levels: int, closed: bool
) -> tuple[Float[Array, "runs 4"], Int[Array, " runs"]]:
    """A heap, in which run i joins the runs 2i and 2i + 1.

    A run has the least x, y, −x and −y, and a bit d if no edge runs against direction d · 45°.
    """
    following = jnp.roll(points, -1, axis=0)
    boxes = jnp.hstack([jnp.minimum(points, following), -jnp.maximum(points, following)])
    x, y = (following - points).T
    along = jnp.stack([x, x + y, y, y - x], axis=-1)
    bits = 1 << np.arange(8, dtype=np.int32)[None]
    sides = jnp.where(jnp.hstack([along, -along]) >= 0, bits, 0).sum(-1, dtype=jnp.int32)
    if not closed:
        boxes, sides = boxes[:-1], sides[:-1]
    room = (2**levels, 2**levels - len(boxes))

    def join(_: Array, heap: tuple[Array, Array]) -> tuple[Array, Array]:
        boxes, sides = heap
        return (
            boxes.at[: room[0]].set(jnp.minimum(boxes[::2], boxes[1::2])),
            sides.at[: room[0]].set(sides[::2] & sides[1::2]),
        )

    leaves = (
        jnp.pad(boxes, (room, (0, 0)), constant_values=np.inf),
        jnp.pad(sides, room, constant_values=0xFF),
    )
    return jax.lax.fori_loop(0, levels, join, leaves)


class _Search(NamedTuple):
    stack: Int[Array, "room 2"]  # pairs a ≤ b of runs on one level, the deepest on top
    height: Int[Array, ""]
    least: Float[Array, ""]
    found: Int[Array, " 3"]


def _test_edges(points: Polygon, i: Indices, j: Indices, real: Array, search: _Search) -> _Search:
    count = len(points)
    nodes, edges = jnp.stack([i, i + 1, j, j + 1]) % count, jnp.stack([j, j, i, i])
    apart = (nodes != edges) & (nodes != (edges + 1) % count) & real[None]
    crosses = apart.all(0) & _straddles(points, i, j) & _straddles(points, j, i)
    crossed = crosses.any()
    counts = apart & (crosses | ~crossed)[None]
    distances = jnp.where(counts, distance_to_edge(points, nodes, edges), np.inf).ravel()
    best = distances.argmin()
    better = crossed | (distances[best] < search.least)
    found = jnp.stack([nodes.ravel()[best], edges.ravel()[best], crossed.astype(jnp.int32)])
    return search._replace(
        least=jnp.where(better, distances[best], search.least),
        found=jnp.where(better, found, search.found),
    )


@functools.partial(jax.jit, static_argnames="closed")
def _search_the_tree(points: Polygon, closed: bool) -> Int[Array, " 3"]:
    count, levels = len(points), math.ceil(math.log2(len(points)))
    width = min(_PAIRS_AT_ONCE, 2**levels)
    boxes, sides = _tree(points, levels, closed)
    halves = np.array([[[0, 0], [0, 1], [1, 0], [1, 1]]], np.int32)

    def visit(search: _Search) -> _Search:
        base = jnp.maximum(search.height - width, 0)
        pairs = jax.lax.dynamic_slice_in_dim(search.stack, base, width)
        a, b = pairs.T
        shared = sides[a] & sides[b]
        straight = (b - a <= 1) & (shared & (shared >> 2 | shared << 6) != 0)
        gaps = jnp.maximum(boxes[a] + jnp.roll(boxes[b], 2, axis=1), 0)
        near = jnp.sqrt((gaps**2).sum(-1)) < search.least
        real = (base + jnp.arange(width, dtype=jnp.int32) < search.height) & near & ~straight
        i, j = (jnp.clip(run - 2**levels, 0, count - 1) for run in (a, b))
        search = _test_edges(points, i, j, real & (a >= 2**levels), search)

        children = (2 * pairs[:, None] + halves).reshape(-1, 2)
        kept = jnp.repeat(real & (a < 2**levels), 4) & (children[:, 0] <= children[:, 1])
        ranks = jnp.cumsum(kept, dtype=jnp.int32)
        places = jnp.where(kept, base + ranks - 1, len(search.stack))
        stack = search.stack.at[places].set(children, mode="drop")
        return search._replace(stack=stack, height=base + ranks[-1])

    lengths = _squared_lengths(points)[: count - (not closed)]
    node, finite = lengths.argmin().astype(jnp.int32), jnp.isfinite(lengths).all()
    edge, kind = (node + 1) % count, jnp.where(finite, _APART, _NONFINITE).astype(jnp.int32)
    is_edge = _is_edge(edge, count, closed)
    node, edge = jnp.where(is_edge, node, edge), jnp.where(is_edge, edge, node - 1)
    start = _Search(
        jnp.ones((4 * width * (levels + 1), 2), jnp.int32),
        jnp.int32(1),
        distance_to_edge(points, node, edge),
        jnp.stack([node, edge, kind]),
    )
    return jax.lax.while_loop(
        lambda s: (s.height > 0) & (s.found[2] == _APART), visit, varying_alike(start)
    ).found


def _search_all_pairs(points: Polygon, closed: bool) -> Int[Array, " 3"]:
    count = len(points)
    edge = jnp.arange(count, dtype=jnp.int32)

    def crosses(own: Indices) -> Bool[Array, " edges"]:
        own = own[None]
        is_apart = (own != edge) & ((own + 1) % count != edge) & (own != (edge + 1) % count)
        is_apart &= _is_edge(own, count, closed) & _is_edge(edge, count, closed)
        return is_apart & _straddles(points, own, edge) & _straddles(points, edge, own)

    def nearest_edge(node: Indices) -> tuple[Array, Array]:
        distances = distance_to_edge(points, node[None], edge)
        # An edge that crosses one of the node's own ranks below all others.
        crossed = crosses(node) | crosses((node - 1) % count)
        ranks = jnp.where(crossed, -1 / jnp.abs(distances), distances)
        is_apart = (node != edge) & (node != (edge + 1) % count) & _is_edge(edge, count, closed)
        ranks = jnp.where(is_apart, ranks, np.inf)
        return ranks.min(), ranks.argmin().astype(jnp.int32)

    ranks, edges = jax.lax.map(nearest_edge, edge, batch_size=_NODES_AT_ONCE)
    node = ranks.argmin().astype(jnp.int32)
    finite = jnp.isfinite(_squared_lengths(points)).all()
    kind = jnp.where(finite, (ranks[node] < 0).astype(jnp.int32), _NONFINITE)
    return jnp.stack([node, edges[node], kind])


def _for(closed: bool, *searches: Callable[..., Array]) -> list[Callable[..., Array]]:
    return [functools.partial(search, closed=closed) for search in searches]


def _search_portably(points: Polygon, closed: bool) -> Int[Array, " 3"]:
    if len(points) > _MOST_POINTS_FOR_ALL_PAIRS:
        return _search_the_tree(points, closed=closed)
    by_tree, by_pairs = _for(closed, _search_the_tree, _search_all_pairs)
    return on_device(by_tree, by_pairs, points)


def _search_natively(points: Polygon, closed: bool) -> Int[Array, " 3"]:
    result = jax.ShapeDtypeStruct((3,), jnp.int32)
    target = "bgn_closest_approach" if closed else "bgn_closest_approach_open"
    return native.call(target, [points.ravel()], [result])[0]


@with_automatic_sharding
@functools.partial(jax.jit, static_argnums=(1, 2))
def _clearance(points: Polygon, closed: bool, backend: str) -> Float[Array, ""]:
    """`backend` gives each back end its own compiled program."""
    natively, portably = _for(closed, _search_natively, _search_portably)
    node, edge, kind = on_backend(natively, portably, jax.lax.stop_gradient(points))
    return distance_to_edge(points, node, edge) * jnp.array([1, -1, np.nan], points.dtype)[kind]


def clearance(points: Polygon, closed: bool = True) -> Float[Array, ""]:
    """The least distance from a node to an edge that doesn't end at it, if the polygon is simple.

    If two edges cross, it is minus the least distance from an end of one to the other. So it
    passes smoothly through 0 as a node passes through an edge.
    """
    return _clearance(points, closed, active_backend())
