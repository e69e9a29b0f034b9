"""A call through XLA's FFI that devices can share.

XLA knows nothing of the axes of a `jax.ffi.ffi_call`, so it would gather a sharded batch, and
every device would solve all of it.
"""

import functools
import itertools
import operator
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import Primitive
from jax.extend.mlir import ir
from jax.interpreters import batching, mlir
from jaxtyping import Array

from bgn_jax.linalg.results import Results

_call = Primitive("bgn_custom_call")
_call.multiple_results = True


def custom_call(
    target: str, operands: Sequence[Any], like: Sequence[Any], shared: int, form: int | None
) -> Any:
    """Results with the shapes and dtypes of `like`. Under `vmap`, all get leading batch axes.

    If a `vmap` maps none of the first `shared` operands, their new axis has the size 1. A `form`
    reaches the handler as an attribute.
    """
    return _call.bind(
        *operands, target=target, results=Results.like(like), shared=shared, form=form
    )


def _batch(operands: Any, axes: Any, *, results: Results, shared: int, **rest: Any) -> Any:
    single = shared if all(axis is None for axis in axes[:shared]) else 0
    mapped: Any = jax.vmap(lambda *own: own, tuple(axes[single:]))(*operands[single:])
    moved = [*(jnp.expand_dims(own, 0) for own in operands[:single]), *mapped]
    results = results.batched(moved[shared:], [0] * len(moved[shared:]))
    found = _call.bind(*moved, results=results, shared=shared, **rest)
    return found, [0] * len(found)


def _sharding_rule(operands: Sequence[Any], results: Sequence[Any], batch_rank: int) -> str:
    """In Shardy's notation: all share their first axes, and each other axis is one of its own."""
    names = itertools.chain("ijklmnopqrstuvwxyz", (f"z_{i}" for i in itertools.count(1)))
    sizes = {next(names): size for size in results[0].shape[:batch_rank]}
    batch = list(sizes)

    def axes(array: Any) -> str:
        own = {next(names): size for size in array.shape[batch_rank:]}
        sizes.update(own)
        return f"[{', '.join([*batch, *own])}]"

    mapping = "->".join(f"({', '.join(map(axes, side))})" for side in (operands, results))
    listed = ", ".join(f"{name}={size}" for name, size in sizes.items())
    return f"#sdy.op_sharding_rule<{mapping} {{{listed}}}, custom>"


def _lower(
    context: Any, *operands: Any, target: str, results: Results, form: int | None, **_: Any
) -> Any:
    whole = map(operator.eq, context.avals_in[0].shape, results.batch_shape)
    attributes: dict[str, Any] = {}
    if rank := len(list(itertools.takewhile(bool, whole))):
        rule = _sharding_rule(context.avals_in, context.avals_out, rank)
        attributes = {
            "sdy.sharding_rule": ir.Attribute.parse(rule),
            "mhlo.frontend_attributes": ir.DictAttr.get(
                {"num_batch_dims": ir.StringAttr.get(str(rank))}
            ),
        }
    given = {} if form is None else {"form": np.int32(form)}
    return jax.ffi.ffi_lowering(target, extra_attributes=attributes)(context, *operands, **given)


def _evaluate(*operands: Array, **parameters: Any) -> Any:
    with jax.disable_jit(False):
        return jax.jit(functools.partial(_call.bind, **parameters))(*operands)


_call.def_impl(_evaluate)
_call.def_abstract_eval(lambda *operands, results, shared, **_: results.types(operands[shared:]))
batching.primitive_batchers[_call] = _batch
mlir.register_lowering(_call, _lower, platform="cpu")
