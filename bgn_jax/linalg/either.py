"""One operation with a native and a portable form, chosen when it is compiled for a device.

`jax.lax.platform_dependent` would trace both, and the portable forms take longest to trace.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir

_either = Primitive("bgn_either")
_either.multiple_results = True


def either(on_cpu: Callable[..., Any], elsewhere: Callable[..., Any], *args: Any) -> Any:
    """Both give the same pytree, and close over no traced value. The second has the derivatives."""
    leaves, inputs = jax.tree.flatten(args)
    results, outputs = jax.tree.flatten(jax.eval_shape(on_cpu, *args))

    def flat(f: Callable[..., Any]) -> Callable[..., Any]:
        return lambda *leaves: jax.tree.leaves(f(*jax.tree.unflatten(inputs, leaves)))

    shapes = tuple((own.shape, own.dtype) for own in results)
    found = _either.bind(*leaves, forms=(flat(on_cpu), flat(elsewhere)), shapes=shapes)
    return jax.tree.unflatten(outputs, found)


def _batch(operands: Any, axes: Any, *, forms: Any, shapes: Any) -> Any:
    size = next(a.shape[axis] for a, axis in zip(operands, axes, strict=True) if axis is not None)
    results = _either.bind(
        *operands,
        forms=tuple(jax.vmap(form, tuple(axes)) for form in forms),
        shapes=tuple(((size, *shape), dtype) for shape, dtype in shapes),
    )
    return results, [0] * len(results)


def _jvp(primals: Any, tangents: Any, *, forms: Any, **_: Any) -> Any:
    # A caller's own rule does not suffice: JAX drops it from a loop for a second derivative.
    return jax.jvp(forms[1], list(primals), list(map(ad.instantiate_zeros, tangents)))


def _lowering(index: int) -> Any:
    def evaluate(*operands: Any, forms: Any, shapes: Any) -> Any:
        return list(map(jnp.asarray, forms[index](*operands)))

    return mlir.lower_fun(evaluate, multiple_results=True)


_either.def_impl(lambda *operands, forms, **_: forms[jax.default_backend() != "cpu"](*operands))
_either.def_abstract_eval(lambda *_, shapes, **__: [jax.core.ShapedArray(*own) for own in shapes])
ad.primitive_jvps[_either] = _jvp
batching.primitive_batchers[_either] = _batch
mlir.register_lowering(_either, _lowering(0), platform="cpu")
mlir.register_lowering(_either, _lowering(1))
