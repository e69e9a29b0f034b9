"""Multipliers that keep a curve's length and area through a step, to rounding."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from bgn_jax._tracing import varying_alike
from bgn_jax.fem.assembly import velocities, weighted_normal
from bgn_jax.linalg.field import Field, Ghosted, element_offsets, with_ghosts, without_ghosts

_ITERATIONS = 4

# A length and an area, or their multipliers.
Both = Float[Array, " 2"]


def length_and_area(x: Ghosted) -> Both:
    doubled = without_ghosts(x).dot(weighted_normal(element_offsets(x))).sum()
    return jnp.stack([velocities(x).norm().sum(), doubled / 2])


def _drift(x: Ghosted, kept: Both, keeps_area: bool) -> Both:
    """Near a circle, only a huge tension could take back the rounding in length² / area."""
    drift = length_and_area(x) - kept
    if not keeps_area:
        return drift
    (longer, larger), (length, area) = jax.lax.stop_gradient((drift, kept))
    excess = jnp.nan_to_num(longer - larger * length / (2 * area))
    rounding = 4 * jnp.finfo(x.dtype).eps * length
    return drift.at[0].add(-jnp.clip(excess, -rounding, rounding))


def multipliers(
    x: Ghosted, moves: Field, kept: Both | None, keeps_length: bool, keeps_area: bool
) -> Both:
    """The (λ, p) for which x + δ₀ + λ δ₁ + p δ₂ has the length and area `kept`, or NaN.

    `moves` has the three δ along its first axis. By default `kept` is that of x. A multiplier that
    is not needed is 0.
    """
    ghosted = jax.vmap(with_ghosts)(moves)
    start, changes = velocities(x), jax.vmap(velocities)(ghosted)
    normal = weighted_normal(element_offsets(x))
    turns = jax.vmap(lambda move: weighted_normal(element_offsets(move)))(ghosted)
    length, eps = start.norm().sum(), jnp.finfo(x.dtype).eps
    drift = 0 if kept is None else _drift(x, kept, keeps_area)

    def misses(own: Both, curved: Array | float = 1.0) -> Both:
        """In length and area, without cancellation; with `curved` = 0, to first order in δ."""

        def combined(parts: Field) -> Field:
            return parts.map(lambda part: part[0] + own[0] * part[1] + own[1] * part[2])

        change, move = combined(changes), combined(moves)
        end = start + curved * change
        longer = change.dot(start + end) / (end.norm() + start.norm())
        larger = move.dot(normal + curved / 2 * combined(turns))
        return drift + jnp.stack([longer.sum(), larger.sum()])

    def improve(own: Both, curved: Array) -> tuple[Both, None]:
        miss_of = functools.partial(misses, curved=curved)
        (longer, larger), slopes = miss_of(own), jax.jacfwd(miss_of)(own)
        if not keeps_length:
            return own.at[1].add(-larger / slopes[1, 1]), None
        if keeps_area:
            # p restores the area, and λ then moves along a direction that keeps it.
            push, share = -larger / slopes[1, 1], slopes[0, 1] / slopes[1, 1]
            way = jnp.stack([jnp.ones_like(push), -slopes[1, 0] / slopes[1, 1]])
        else:
            push = share = jnp.zeros_like(longer)
            way = jnp.stack([jnp.ones_like(push), push])

        def slope_along(own: Both) -> Array:
            both = jax.jvp(miss_of, (own,), (way,))[1]
            return both[0] - share * both[1]

        # Near a circle the length has almost no slope along that direction, so take the root of
        # a parabola. On a circle nothing can change the length, and λ stays.
        slope, bend = jax.jvp(slope_along, (own,), (way,))
        miss, scale = longer - share * larger, slopes[0, 0]
        squared = (slope / scale) ** 2 - 2 * (bend / scale) * (miss / scale)
        root = jnp.where(squared > 0, jnp.sqrt(jnp.where(squared > 0, squared, 1)), 0)
        divisor = slope / scale + jnp.where(slope / scale < 0, -root, root)
        distance = -2 * (miss / scale) * divisor / (divisor**2 + eps**1.5)
        return own.at[1].add(push) + distance * way, None

    # δ₀ alone is large in a long step, even at rest, and Newton's rule would leave from there to
    # a far root or to none. So the first round solves the constraints linearised at x.
    first, _ = varying_alike((jnp.zeros(2, x.dtype), moves))
    found, _ = jax.lax.scan(improve, first, jnp.array([0] + [1] * _ITERATIONS, x.dtype))
    relative = jnp.abs(misses(found)) / jnp.stack([length, length**2])
    is_met = ((relative <= eps**0.5) | ~np.array([keeps_length, keeps_area])).all()
    return jnp.where(is_met, found, np.nan)
