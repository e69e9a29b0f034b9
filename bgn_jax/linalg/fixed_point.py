"""A fixed-point iteration with implicit derivatives, in both modes."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array

from bgn_jax._tracing import varying_alike
from bgn_jax.linalg.field import Field

_MAX_ITERATIONS = 200

# The value, its last two relative changes, and the iteration count.
_State = tuple[Field, Array, Array, Array]


def _largest(u: Field) -> Array:
    return jnp.abs(jnp.stack(u.components)).max()


def _iterate(f: Callable[[Field], Field], start: Field) -> Field:
    eps = jnp.finfo(start.dtype).eps

    def settled(change: Array, previous: Array) -> Array:
        # Rounding sets a floor that depends on the conditioning, so stagnation counts too.
        return (change <= 4 * eps) | ((change >= previous) & (change <= jnp.sqrt(eps)))

    def unfinished(state: _State) -> Array:
        _, change, previous, count = state
        return ~settled(change, previous) & ~jnp.isnan(change) & (count < _MAX_ITERATIONS)

    def improve(state: _State) -> _State:
        old, previous, _, count = state
        new = f(old)
        size = jnp.maximum(_largest(new), jnp.finfo(new.dtype).tiny)
        return new, _largest(new - old) / size, previous, count + 1

    far = jnp.asarray(jnp.inf, start.dtype)
    value, change, previous, _ = jax.lax.while_loop(
        unfinished, improve, varying_alike((start, far, far, jnp.int32(0)))
    )
    return value.map(lambda part: jnp.where(settled(change, previous), part, jnp.nan))


def fixed_point(f: Callable[[Field], Field], start: Field) -> Field:
    """The u with u = f(u), to rounding, for a contraction f. NaN if it does not converge."""

    def solve_linear(residual: Callable[[Field], Field], b: Field) -> Field:
        return _iterate(lambda u: b + (u - residual(u)), b)

    return jax.lax.custom_root(
        lambda u: u - f(u),
        start,
        lambda _, guess: _iterate(f, guess),
        lambda residual, b: jax.lax.custom_linear_solve(residual, b, solve_linear, solve_linear),
    )
