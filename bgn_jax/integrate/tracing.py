"""What the time loops need of JAX's transformations."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array

from bgn_jax._checks import is_traced


def hoisted(f: Callable[..., Any], *example: Any) -> Callable[..., Any]:
    """f as a pytree of the traced values that it closes over, which a derivative rule must see."""
    arrays, rest = eqx.partition(eqx.filter_closure_convert(f, *example), is_traced)
    return jax.tree_util.Partial(lambda arrays, *args: eqx.combine(arrays, rest)(*args), arrays)


@jax.custom_batching.custom_vmap
def any_member(flag: Array) -> Array:
    """One answer for a whole batch. A loop bound that differs by member would cost a select of
    every array at every step.
    """
    return flag


@any_member.def_vmap
def _any_member_of_batch(size: int, batched: list[bool], flags: Array) -> tuple[Array, bool]:
    return any_member(flags.any()), False


def differentiable_if(condition: Array, values: Any) -> Any:
    """The values. Otherwise their derivative is selected away, even where it is NaN."""

    def gate(value: Array) -> Array:
        if not eqx.is_inexact_array(value):
            return value
        return jnp.where(condition, value, jax.lax.stop_gradient(value))

    return jax.tree.map(gate, values)


def batched_like(inputs: Any, values: Any) -> Any:
    """The values, batched under `vmap` if any input is.

    JAX needs that of a function with a derivative rule whose tangent depends on those inputs.
    """
    flag = jnp.stack([jnp.any(jnp.ravel(a)[:1]) for a in jax.tree.leaves(inputs)]).any()
    return jax.tree.map(lambda value: jnp.where(flag, value, value), values)


def variation(value: Array) -> Array:
    """0, with the derivatives of `value`."""
    return value - jax.lax.stop_gradient(value)
