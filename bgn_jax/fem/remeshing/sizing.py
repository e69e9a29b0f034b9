"""The element length h(s) that suits a curve, for the number of elements that it has.

One share of the elements is spread evenly, and the rest by bend: h is then in proportion to each
feature's own size, however small or shallow it is.
"""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from bgn_jax._tracing import varying_alike
from bgn_jax.fem.remeshing.gaps import nearness_to_a_line, nearness_to_itself
from bgn_jax.fem.remeshing.polygon import AtPoints, OnChords, Polygon, module_of, running_least
from bgn_jax.fem.revolution import Poles

Scalar = Float[Array, ""]

_EVEN_SHARE = 0.35
# A curve that turns by less in all counts as straight.
_LEAST_TURN = 1e-6
# dh/ds is at most this many over the node count, so that meshes of all sizes are alike.
_GRADING_NODES, _STEEPEST = 60, 0.15
# Grading may ask for so many times the elements that there are. Beyond that, corners get fewer.
_BUDGET = 1.5
_MOST_ROUNDS = 32
# In rounding errors of a coordinate: the noise in a chord, and the shortest element.
_NOISE, _FEWEST_DIGITS = 8, 2048


class Surroundings(eqx.Module):
    """What a mesh must heed besides the curve itself."""

    # The x of the axis of a surface of revolution.
    axis: Scalar | None = None
    poles: Poles = eqx.field(default=(False, False), static=True)
    # For each wall, the (a, b, c) for which ax + by + c is the height over it.
    walls: tuple[Float[Array, " 3"], ...] = ()
    # For each end, the angle by which it misses its contact angle at the start.
    misfits: Float[Array, " 2"] | None = None


class Sizing(NamedTuple):
    """h is linear along each chord. `counts` says how many such elements each chord would hold."""

    lengths: AtPoints
    counts: OnChords


def _bend(
    polygon: Polygon, around: Surroundings, s: AtPoints, noise: Scalar, is_start: Array
) -> Array:
    """1 / length, for the finest of the curvatures and of the necks in a gap, √(gap / κ)."""
    shares = polygon.shares()
    kappa = jnp.maximum(polygon.curvatures().norm() - noise / shares**2, 0)
    near = nearness_to_itself(polygon, s)
    for wall in around.walls:
        near = jnp.maximum(near, nearness_to_a_line(polygon, wall, shares.min() / 16))
    bend = jnp.maximum(kappa, jnp.sqrt(kappa * near) / 2)
    if around.axis is not None:
        (r, _), (_, rise) = polygon.points, polygon.chords
        hoop = jnp.abs(rise) / polygon.lengths / jnp.abs((r[1:] + r[:-1]) / 2 - around.axis)
        bend = jnp.maximum(bend, sum(polygon.beside(hoop)) / 2)
    if around.misfits is not None:
        ends = np.array([0, len(s) - 1])
        bend = bend.at[ends].max(jnp.where(is_start, around.misfits / shares[ends], 0))
    return bend


def graded(h: AtPoints, rise: AtPoints, closed: bool) -> AtPoints:
    """The largest function under h that changes no faster than `rise` does."""
    xp = module_of(h)
    ahead, behind = running_least(h - rise), running_least(h + rise, reverse=True)
    if closed:
        ahead = xp.minimum(ahead, ahead[-1] + rise[-1])
        behind = xp.minimum(behind, behind[0] + rise[-1])
    return xp.minimum(ahead + rise, behind - rise)


def counts_of(h: AtPoints, lengths: OnChords) -> OnChords:
    """∫ ds / h, by the logarithmic mean in Carlson's form, which is smooth."""
    xp = module_of(h)
    a, b = xp.sqrt(h[:-1]), xp.sqrt(h[1:])
    return 3 * lengths / ((a + b) * ((a + b) / 4 + xp.sqrt(a * b)))


def wanted_sizing(
    polygon: Polygon, elements: int, around: Surroundings, finest: Scalar, is_start: Array
) -> Sizing:
    """No element is much shorter than `finest` times the size, length / 2π."""
    s, lengths = polygon.distances(), polygon.lengths
    rounding = jnp.finfo(s.dtype).eps * jnp.abs(jnp.stack(polygon.points.components)).max()
    bend = _bend(polygon, around, s, _NOISE * rounding, is_start)
    turn = ((bend[1:] + bend[:-1]) / 2 * lengths).sum() + _LEAST_TURN
    h = 1 / (elements * (_EVEN_SHARE / s[-1] + (1 - _EVEN_SHARE) * bend / turn))
    # Two corners can both stay nodes only if there is room for an element between them.
    room = jnp.minimum(*polygon.beside(lengths)) / _BUDGET
    h = jnp.where(is_start & polygon.corners(len(lengths) // elements), jnp.minimum(h, room), h)
    shortest = jnp.maximum(finest * s[-1] / (2 * np.pi), _FEWEST_DIGITS * rounding)
    shortest = jnp.minimum(shortest, s[-1] / (2 * elements))
    grading = min(_GRADING_NODES / elements, _STEEPEST)
    h = jnp.maximum(graded(h, grading * s, polygon.closed), shortest)

    def total(extra: Scalar) -> Scalar:
        return counts_of(h + extra, lengths).sum() / (_BUDGET * elements)

    def lengthen(state: tuple[Array, ...]) -> tuple[Array, ...]:
        """Newton's rule for 1 / total = 1, which is concave."""
        extra, _, rounds = state
        own, slope = jax.jvp(total, (extra,), (jnp.ones_like(extra),))
        return extra + jnp.maximum(own * (1 - own) / slope, 0), own, rounds + 1

    zero = jnp.zeros_like(turn)
    extra, *_ = jax.lax.while_loop(
        lambda state: (state[1] > 1.02) & (state[2] < _MOST_ROUNDS),
        lengthen,
        varying_alike((zero, zero + np.inf, jnp.int32(0))),
    )
    counts = counts_of(h + extra, lengths)
    scale = counts.sum() / elements
    return Sizing((h + extra) * scale, counts / scale)
