"""How near each point of a polygon is to another part of it, or to a wall."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from bgn_jax.fem.remeshing.polygon import AtPoints, Polygon

# All pairs of so many points are tested. They follow the mesh, which is fine where a gap is narrow.
_PROBES = 96
# Parts face each other if the way along the curve is this many times the gap.
_DETOUR = 3


def nearness_to_itself(polygon: Polygon, distances: AtPoints) -> AtPoints:
    """1 / gap, less what parts that merely follow each other would give."""
    count = len(polygon.lengths)
    probes = np.linspace(0, count, min(_PROBES, count) + 1).round().astype(np.int32)
    (x, y), s = polygon.points.map(lambda part: part[probes]), distances[probes]
    dx, dy, ds = (jnp.diff(own)[:, None] for own in (x, y, s))
    px, py = x[None] - x[:-1, None], y[None] - y[:-1, None]
    tiny = jnp.finfo(s.dtype).tiny
    along = jnp.clip((px * dx + py * dy) / (dx * dx + dy * dy + tiny), 0, 1)
    gap = jnp.sqrt((px - along * dx) ** 2 + (py - along * dy) ** 2)
    way = jnp.abs(s[None] - s[:-1, None] - along * ds)
    way = jnp.minimum(way, s[-1] - way) if polygon.closed else way
    # Where parts touch or cross, a finer mesh would not keep them apart.
    gap = jnp.maximum(gap, ds / count)
    near = jnp.where(way > ds / 2, jnp.maximum(1 / gap - _DETOUR / way, 0), 0).max(0)
    index = np.arange(count + 1)
    left = np.minimum(np.searchsorted(probes, index, "right") - 1, len(probes) - 2)
    share = ((index - probes[left]) / np.diff(probes)[left]).astype(s.dtype)
    return (1 - share) * near[left] + share * near[left + 1]


def nearness_to_a_line(polygon: Polygon, line: Float[Array, " 3"], least: Array) -> AtPoints:
    """1 / height in a valley, less that of the lower hill beside it.

    So it is 0 on the slope to an end that stands on the line. The height is `line`·(x, y, 1).
    """
    x, y = polygon.points
    height = jnp.maximum(jnp.abs(line[0] * x + line[1] * y + line[2]), least)
    hill = jnp.minimum(jax.lax.cummax(height), jax.lax.cummax(height, reverse=True))
    return 1 / height - 1 / hill
