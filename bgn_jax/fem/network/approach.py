"""Where a network comes closest to itself, from all pairs of its segments."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from bgn_jax.fem.approach import distance_to_edge
from bgn_jax.fem.network.graph import Graph
from bgn_jax.fem.network.walls import cross

_SEGMENTS_AT_ONCE = 32


def clearance(graph: Graph, nodes: Float[Array, "nodes 2"]) -> Float[Array, ""]:
    """As `fem.approach.clearance`, for the polygons through the nodes, and for the walls."""
    first = np.delete(np.arange(graph.starts[-1]), graph.end_rows[:, 1])
    rows, nodes = np.stack([first, first + 1], axis=1), jnp.asarray(nodes)
    segments = jnp.asarray(graph.unrolled(nodes))[rows]
    names, box = jnp.asarray(graph.sources[rows]), graph.box.astype(nodes.dtype)

    def rank(segments: Array, one: Array, other: Array) -> tuple[Array, Array]:
        """The distance between two segments, and whether they cross."""
        a, b = segments[one], segments[other]
        if graph.period is not None:
            b = b - (box * jnp.round((b - a).mean(0) / box))[None]
        points, is_own = jnp.concatenate([a, b]), names[one][:, None] == names[other][None]
        distances = distance_to_edge(points, jnp.arange(4), jnp.array([2, 2, 0, 0]))
        is_shared = jnp.concatenate([is_own.any(1), is_own.any(0)])
        sides = [
            jnp.sign(cross((p[1] - p[0])[None], q - p[:1])).prod() for p, q in ((a, b), (b, a))
        ]
        crosses = (sides[0] < 0) & (sides[1] < 0) & ~is_own.any()
        # Along a straight edge the signs are rounding.
        crosses &= jnp.hypot(*(a - b).sum(0)) < jnp.hypot(*(a[1] - a[0])) + jnp.hypot(
            *(b[1] - b[0])
        )
        return jnp.where(is_shared, np.inf, distances).min(), crosses

    def nearest(one: Array) -> tuple[Array, Array]:
        fixed = jax.lax.stop_gradient(segments)
        distances, crosses = jax.vmap(rank, (None, None, 0))(fixed, one, jnp.arange(len(rows)))
        ranks = jnp.where(crosses, -1 / distances, distances)
        return ranks.min(), ranks.argmin()

    ranks, others = jax.lax.map(nearest, jnp.arange(len(rows)), batch_size=_SEGMENTS_AT_ONCE)
    gap, crosses = rank(segments, ranks.argmin(), others[ranks.argmin()])
    gaps = [jnp.where(crosses, -gap, gap), jnp.hypot(*(segments[:, 1] - segments[:, 0]).T).min()]
    for wall, line in enumerate(zip(*graph.walls.lines, strict=True)):
        through, direction = (own.astype(nodes.dtype)[None] for own in line)
        others = np.delete(np.arange(len(nodes)), np.flatnonzero((graph.on_walls == wall).any(1)))
        gaps.append(cross(direction, nodes[others] - through).min(initial=np.inf))
    return jnp.stack(gaps).min()
