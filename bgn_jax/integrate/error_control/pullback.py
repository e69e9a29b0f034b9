"""Reverse mode for a function that JAX can only differentiate forward.

`jax.custom_vjp` would give up forward mode. Here the derivative is one linear primitive, which
runs as the function's own forward mode and transposes to a given pullback.
"""

from collections.abc import Callable, Sequence
from typing import Any

import jax
from jax.custom_derivatives import SymbolicZero
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir
from jaxtyping import Array

from bgn_jax._tracing import batched_like
from bgn_jax.linalg.results import Results

Arrays = list[Array]
# From the inputs and a cotangent of the outputs to that of each input; anything for an integer.
Pullback = Callable[[Arrays, Arrays], Sequence[Any]]

# Its operands are `fixed` arrays and then those in which it is linear. Its parameters `apply` and
# `transpose` take one list of both kinds, and have derivatives of their own.
_linear = Primitive("bgn_linear")
_linear.multiple_results = True


def with_pullback(
    values: Arrays, f: Callable[[Arrays], Arrays], pullback: Pullback, inputs: Arrays
) -> Arrays:
    """`values`, which equal f(inputs), with the derivatives of f in both modes and to any order.

    f and `pullback` close over no traced value, and run only for a derivative.
    """

    @jax.custom_jvp
    def attached(values: Arrays, inputs: Arrays) -> Arrays:
        return batched_like(inputs, values)

    def rule(primals: tuple[Arrays, Arrays], tangents: tuple[Arrays, Arrays]) -> Any:
        values, inputs = primals
        moving = [i for i, t in enumerate(tangents[1]) if not isinstance(t, SymbolicZero)]
        apply, transpose = _derivative(f, pullback, len(inputs), moving)
        return attached(values, inputs), _linear.bind(
            *inputs,
            *(tangents[1][i] for i in moving),
            fixed=len(inputs),
            apply=apply,
            transpose=transpose,
            results=Results.like(values),
        )

    attached.defjvp(rule, symbolic_zeros=True)
    return attached(jax.lax.stop_gradient(values), inputs)


def _derivative(
    f: Callable[[Arrays], Arrays], pullback: Pullback, fixed: int, moving: list[int]
) -> tuple[Callable[[Arrays], Arrays], Callable[[Arrays], Arrays]]:
    """(p, v) → Df(p) v and (p, w) → Df(p)ᵀ w. Their pullbacks use that D²f is symmetric."""

    def along(g: Callable[[Arrays], Any], p: Arrays, v: Arrays) -> Any:
        def moved(*values: Array) -> Any:
            replaced = dict(zip(moving, values, strict=True))
            return g([replaced.get(i, own) for i, own in enumerate(p)])

        return jax.jvp(moved, [p[i] for i in moving], v)[1]

    def apply(both: Arrays) -> Arrays:
        return along(f, both[:fixed], both[fixed:])

    def transpose(both: Arrays) -> Arrays:
        cotangents = pullback(both[:fixed], both[fixed:])
        return [cotangents[i] for i in moving]

    def hessian_product(p: Arrays, v: Arrays, w: Arrays) -> list[Any]:
        return along(lambda p: list(pullback(p, w)), p, v)

    def apply_back(both: Arrays, w: Arrays) -> list[Any]:
        return hessian_product(both[:fixed], both[fixed:], w) + transpose(both[:fixed] + w)

    def transpose_back(both: Arrays, v: Arrays) -> list[Any]:
        return hessian_product(both[:fixed], v, both[fixed:]) + apply(both[:fixed] + v)

    def reversible(g: Callable[[Arrays], Arrays], back: Pullback) -> Callable[[Arrays], Arrays]:
        return lambda both: with_pullback(g(jax.lax.stop_gradient(both)), g, back, both)

    return reversible(apply, apply_back), reversible(transpose, transpose_back)


def _evaluate(*operands: Array, apply: Any, **_: Any) -> Arrays:
    return apply(list(operands))


def _jvp(primals: Any, tangents: Any, *, apply: Any, **_: Any) -> Any:
    return jax.jvp(apply, [list(primals)], [list(map(ad.instantiate_zeros, tangents))])


def _transpose(cotangents: Any, *operands: Any, fixed: int, transpose: Any, **_: Any) -> list[Any]:
    found = transpose([*operands[:fixed], *map(ad.instantiate_zeros, cotangents)])
    pairs = zip(operands[fixed:], found, strict=True)
    return [None] * fixed + [own if ad.is_undefined_primal(v) else None for v, own in pairs]


def _batch(
    operands: Any, axes: Any, *, fixed: int, apply: Any, transpose: Any, results: Any
) -> Any:
    linear = jax.vmap(lambda *own: own[fixed:], tuple(axes))(*operands)
    operands, axes = [*operands[:fixed], *linear], [*axes[:fixed], *[0] * len(linear)]

    def mapped(g: Callable[[Arrays], Arrays]) -> Callable[[Arrays], Arrays]:
        # Shared inputs stay shared, so the columns of a Jacobian cost one run between them.
        return lambda both: jax.vmap(g, ([*axes[:fixed], *[0] * (len(both) - fixed)],))(both)

    found = _linear.bind(
        *operands,
        fixed=fixed,
        apply=mapped(apply),
        transpose=mapped(transpose),
        results=results.batched(operands, axes),
    )
    return found, [0] * len(found)


_linear.def_impl(_evaluate)
_linear.def_abstract_eval(lambda *operands, results, **_: results.types(operands))
ad.primitive_jvps[_linear] = _jvp
ad.primitive_transposes[_linear] = _transpose
batching.primitive_batchers[_linear] = _batch
mlir.register_lowering(_linear, mlir.lower_fun(_evaluate, multiple_results=True))
