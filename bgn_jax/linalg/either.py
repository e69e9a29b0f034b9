"""One operation with a form for a CPU and one for other devices, chosen when it is compiled.

`jax.lax.platform_dependent` would trace both, and the portable forms take longest to trace.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir

from bgn_jax._host import default_device
from bgn_jax.linalg.results import Results

_either = Primitive("bgn_either")
_either.multiple_results = True


def either(on_cpu: Callable[..., Any], elsewhere: Callable[..., Any], *args: Any) -> Any:
    """Both give the same pytree, and close over no traced value. The second has the derivatives."""
    leaves, inputs = jax.tree.flatten(args)
    results, outputs = jax.tree.flatten(jax.eval_shape(on_cpu, *args))

    def flat(f: Callable[..., Any]) -> Callable[..., Any]:
        return lambda *leaves: jax.tree.leaves(f(*jax.tree.unflatten(inputs, leaves)))

    forms = (flat(on_cpu), flat(elsewhere))
    found = _either.bind(*leaves, forms=forms, results=Results.like(results))
    return jax.tree.unflatten(outputs, found)


def _batch(operands: Any, axes: Any, *, forms: Any, results: Results) -> Any:
    mapped = tuple(jax.vmap(form, tuple(axes)) for form in forms)
    found = _either.bind(*operands, forms=mapped, results=results.batched(operands, axes))
    return found, [0] * len(found)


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
batching.primitive_batchers[_either] = _batch
mlir.register_lowering(_either, _lowering(0), platform="cpu")
mlir.register_lowering(_either, _lowering(1))
