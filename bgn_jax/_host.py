"""Work on the host, in NumPy, where JAX would first compile a program for each new shape."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from bgn_jax._checks import is_traced

_PROBE = np.int32(0)


def is_tracing(*values: Any) -> bool:
    """Whether a value is traced, or the call is under `jit`, where even constants come out so."""
    return any(map(is_traced, jax.tree.leaves(values))) or is_traced(jax.device_put(_PROBE))


def cpu_devices() -> list[Any]:
    """This process's. There are none if JAX_PLATFORMS leaves out the CPU."""
    jax.local_devices()
    try:
        return jax.local_devices(backend="cpu")
    except RuntimeError:
        return []


def chosen_device() -> Any:
    """That of `jax.default_device`, or None."""
    chosen = jax.config.jax_default_device  # type: ignore[attr-defined]
    return jax.local_devices(backend=chosen)[0] if isinstance(chosen, str) else chosen


def default_device() -> Any:
    """Where JAX computes on values that are not committed to a device."""
    return chosen_device() or jax.local_devices()[0]


def is_on_host(array: Any) -> bool:
    """Whether NumPy can read it at no cost, and JAX would compute in its precision on one CPU."""
    if is_traced(array) or array.dtype != jax.dtypes.canonicalize_dtype(array.dtype):
        return False
    if isinstance(array, np.ndarray):
        return default_device().platform == "cpu"
    device, *others = array.devices()
    return device.platform == "cpu" and not others


def as_jax_array(value: Any) -> jax.Array:
    """`jnp.asarray`, which would compile a copy for each shape."""
    if (
        isinstance(value, np.ndarray)
        and value.dtype in (np.float32, np.float64)
        and not is_tracing()
    ):
        return jax.device_put(np.array(value))
    return jnp.asarray(value)


def placed_like(array: Any, values: Any) -> Any:
    """Results as the JAX arrays that a computation on `array` would have given."""
    is_committed = getattr(array, "committed", False)
    return jax.device_put(values, next(iter(array.devices())) if is_committed else None)


def indexed(array: Any, index: Any) -> Any:
    """array[index]."""
    parts = index if isinstance(index, tuple) else (index,)
    is_basic = all(part is ... or type(part) in (int, slice) for part in parts)
    if isinstance(array, np.ndarray) or not is_basic or not is_on_host(array):
        return array[index]
    return placed_like(array, np.asarray(array)[index])
