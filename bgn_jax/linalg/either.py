"""One operation with a form for a CPU and one for other devices, chosen when it is compiled.

`jax.lax.platform_dependent` would trace both, and the portable forms take longest to trace.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir

from bgn_jax._host import default_device
from bgn_jax.linalg.results import Results

_either = Primitive("bgn_either")
_either.multiple_results = True


class _Transpose(NamedTuple):
    """Of an operation that is linear in all but its first operands."""

    forms: tuple[Callable[..., Any], ...]
    results: Results
    fixed: int


def _flat(f: Callable[..., Any], args: Any) -> Callable[..., Any]:
    inputs = jax.tree.structure(args)
    return lambda *leaves: jax.tree.leaves(f(*jax.tree.unflatten(inputs, leaves)))


def _bind(forms: Sequence[Callable[..., Any]], args: Any, like: Any, transpose: Any) -> Any:
    results, outputs = jax.tree.flatten(like)
    flat = tuple(_flat(own, args) for own in forms)
    found = _either.bind(
        *jax.tree.leaves(args), forms=flat, results=Results.like(results), transpose=transpose
    )
    return jax.tree.unflatten(outputs, found)


def either(on_cpu: Callable[..., Any], elsewhere: Callable[..., Any], *args: Any) -> Any:
    """Both give the same pytree, and close over no traced value. The second has the derivatives."""
    return _bind((on_cpu, elsewhere), args, jax.eval_shape(on_cpu, *args), None)


def linear_either(
    tangent: Callable[[Any, Any], Any],
    adjoint: Callable[[Any, Any], Any],
    f: Callable[[Any], Any],
    point: Any,
    change: Any,
) -> Any:
    """Df(point) · change. A CPU takes it from `tangent`, and its transpose from `adjoint`."""

    def forward(point: Any, change: Any) -> Any:
        return jax.jvp(f, (point,), (change,))[1]

    def backward(point: Any, cotangent: Any) -> Any:
        return jax.vjp(f, point)[1](cotangent)[0]

    like, leaves = jax.eval_shape(tangent, point, change), jax.tree.leaves(point)
    forms = tuple(_flat(own, (point, like)) for own in (adjoint, backward))
    transpose = _Transpose(forms, Results.like(leaves), len(leaves))
    return _bind((tangent, forward), (point, change), like, transpose)


def _batch(operands: Any, axes: Any, *, forms: Any, results: Results, transpose: Any) -> Any:
    if transpose is not None:
        # With every linear operand mapped, the transpose needs no sum of its own.
        fixed, count = transpose.fixed, len(results.members)
        linear = jax.vmap(lambda *own: own[fixed:], tuple(axes))(*operands)
        operands, axes = [*operands[:fixed], *linear], (*axes[:fixed], *[0] * len(linear))
        back = (*axes[:fixed], *[0] * count)
        transpose = _Transpose(
            tuple(jax.vmap(form, back) for form in transpose.forms),
            transpose.results.batched([*operands[:fixed], *linear[:1] * count], back),
            fixed,
        )
    mapped = tuple(jax.vmap(form, tuple(axes)) for form in forms)
    results = results.batched(operands, axes)
    found = _either.bind(*operands, forms=mapped, results=results, transpose=transpose)
    return found, [0] * len(found)


def _transposed(
    cotangents: Any, *operands: Any, forms: Any, results: Results, transpose: _Transpose
) -> list[Any]:
    fixed = transpose.fixed
    found = _either.bind(
        *operands[:fixed],
        *map(ad.instantiate_zeros, cotangents),
        forms=transpose.forms,
        results=transpose.results,
        transpose=_Transpose(forms, results, fixed),
    )
    pairs = zip(operands[fixed:], found, strict=True)
    return [None] * fixed + [own if ad.is_undefined_primal(a) else None for a, own in pairs]


def _jvp(primals: Any, tangents: Any, *, forms: Any, **_: Any) -> Any:
    # A caller's own rule does not suffice: JAX drops it from a loop for a second derivative.
    return jax.jvp(forms[1], list(primals), list(map(ad.instantiate_zeros, tangents)))


def _lowering(index: int) -> Any:
    def evaluate(*operands: Any, forms: Any, **_: Any) -> Any:
        return list(map(jnp.asarray, forms[index](*operands)))

    return mlir.lower_fun(evaluate, multiple_results=True)


_either.def_impl(lambda *operands, forms, **_: forms[default_device().platform != "cpu"](*operands))
_either.def_abstract_eval(lambda *operands, results, **_: results.types(operands))
ad.primitive_jvps[_either] = _jvp
ad.primitive_transposes[_either] = _transposed
batching.primitive_batchers[_either] = _batch
mlir.register_lowering(_either, _lowering(0), platform="cpu")
mlir.register_lowering(_either, _lowering(1))
