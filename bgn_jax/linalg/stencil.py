"""Sums of neighbours along the last axis, with a transpose that is fast on a CPU.

JAX transposes a slice to a pad. XLA fuses that with its producers into a scalar loop, which
then takes half the time of a gradient. A stencil transposes to a copy and another stencil.
"""

import functools
from typing import Any

import jax
import jax.numpy as jnp
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir
from jaxtyping import Array

Taps = tuple[int, ...]

_primitive = Primitive("bgn_stencil")


def stencil(a: Array, *taps: int) -> Array:
    """Σ_j taps[j] · a[..., i + j], for each i where all terms exist."""
    return _primitive.bind(a, taps=taps)


def _evaluate(a: Array, *, taps: Taps) -> Array:
    size = a.shape[-1] - len(taps) + 1
    return functools.reduce(jnp.add, (c * a[..., j : j + size] for j, c in enumerate(taps) if c))


def _shape(a: Any, *, taps: Taps) -> Any:
    return a.update(shape=(*a.shape[:-1], a.shape[-1] - len(taps) + 1))


def _transpose(cotangent: Array, _: Any, *, taps: Taps) -> list[Array]:
    # The barriers keep XLA from making a pad of this again.
    zeros = jnp.zeros_like(cotangent, shape=(*cotangent.shape[:-1], len(taps) - 1))
    zeros = jax.lax.optimization_barrier(zeros)
    padded = jax.lax.optimization_barrier(jnp.concatenate([zeros, cotangent, zeros], axis=-1))
    return [stencil(padded, *reversed(taps))]


def _batch(arrays: tuple[Array], axes: tuple[int], *, taps: Taps) -> tuple[Array, int]:
    return stencil(jnp.moveaxis(arrays[0], axes[0], 0), *taps), 0


_primitive.def_impl(_evaluate)
_primitive.def_abstract_eval(_shape)
ad.deflinear2(_primitive, _transpose)
batching.primitive_batchers[_primitive] = _batch
mlir.register_lowering(_primitive, mlir.lower_fun(_evaluate, multiple_results=False))
