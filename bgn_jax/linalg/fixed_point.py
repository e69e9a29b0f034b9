"""A fixed-point iteration with implicit derivatives, in both modes."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array

_MAX_ITERATIONS = 200


def _iterate(f: Callable[[Array], Array], start: Array) -> Array:
    eps = jnp.finfo(start.dtype).eps

    def settled(change: Array, previous: Array) -> Array:
        # Rounding sets a floor that depends on the conditioning, so stagnation counts too.
        return (change <= 4 * eps) | ((change >= previous) & (change <= jnp.sqrt(eps)))

    def unfinished(state: tuple[Array, ...]) -> Array:
        _, change, previous, count = state
        return ~settled(change, previous) & ~jnp.isnan(change) & (count < _MAX_ITERATIONS)

    def improve(state: tuple[Array, ...]) -> tuple[Array, ...]:
        old, previous, _, count = state
        new = f(old)
        size = jnp.maximum(jnp.abs(new).max(), jnp.finfo(new.dtype).tiny)
        return new, jnp.abs(new - old).max() / size, previous, count + 1

    far = jnp.full_like(start, jnp.inf, shape=())
    value, change, previous, _ = jax.lax.while_loop(
        unfinished, improve, (start, far, far, jnp.int32(0))
    )
    return jnp.where(settled(change, previous), value, jnp.nan)


def fixed_point(f: Callable[[Array], Array], start: Array) -> Array:
    """The u with u = f(u), to rounding, for a contraction f. NaN if it does not converge."""

    def solve_linear(residual: Callable[[Array], Array], b: Array) -> Array:
        return _iterate(lambda u: b + (u - residual(u)), b)

    return jax.lax.custom_root(
        lambda u: u - f(u),
        start,
        lambda _, guess: _iterate(f, guess),
        lambda residual, b: jax.lax.custom_linear_solve(residual, b, solve_linear, solve_linear),
    )
