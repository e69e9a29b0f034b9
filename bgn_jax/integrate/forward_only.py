"""An identity that turns reverse-mode differentiation into a clear error."""

from typing import Any

from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir
from jaxtyping import Array

_primitive = Primitive("bgn_forward_only")


def _refuse(*_: Any) -> Any:
    raise ValueError(
        "solve(tol=...) has forward-mode derivatives only (jax.jvp, jax.jacfwd), since its "
        "number of steps is not known in advance. For jax.grad or jax.jacrev use steps=."
    )


_primitive.def_impl(lambda x: x)
_primitive.def_abstract_eval(lambda x: x)
ad.deflinear2(_primitive, _refuse)
batching.defvectorized(_primitive)
mlir.register_lowering(_primitive, lambda _, x: [x])


def forward_only(x: Array) -> Array:
    return _primitive.bind(x)
