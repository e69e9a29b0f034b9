"""Checks of arguments, shared by all layers. A traced value passes: it can't be read."""

import numbers
from collections.abc import Callable, Collection
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np


def is_traced(value: Any) -> bool:
    return isinstance(value, jax.core.Tracer)


def namespace(*values: Any) -> Any:
    """jax.numpy if a value is traced, and otherwise NumPy, which compiles nothing."""
    return jnp if any(map(is_traced, jax.tree.leaves(values))) else np


def overrides(instance: Any, *methods: str) -> bool:
    """Whether a class of the user's gives the instance one of these methods."""
    foreign = [own for own in type(instance).__mro__ if not own.__module__.startswith("bgn_jax.")]
    return any(name in vars(own) for own in foreign for name in methods)


def check_count(name: str, value: Any, minimum: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < minimum:
        raise ValueError(f"{name} must be an integer of at least {minimum}, not {value!r}.")
    return int(value)


def check_flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool):
        raise ValueError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def as_float(value: Any) -> Any:
    """For a parameter. An integer would be compiled in, and get no gradient."""
    return float(value) if type(value) is int else value


def check_scalar(name: str, value: Any) -> None:
    if np.ndim(value) != 0:
        raise ValueError(
            f"{name} must be one number, not an array of shape {np.shape(value)}. "
            "For many values use jax.vmap or bgn_jax.sweep."
        )
    if not is_traced(value):
        number = np.asarray(value)
        if number.dtype.kind not in "iuf" or not np.isfinite(number):
            raise ValueError(f"{name} must be a finite number, not {value!r}.")


def check_positive(name: str, value: Any) -> None:
    check_scalar(name, value)
    if not is_traced(value) and not np.asarray(value) > 0:
        raise ValueError(f"{name} must be positive, not {value}.")


def named_numbers(
    listed: str, known: Collection[str], number: Callable[[str], Any]
) -> dict[str, Any] | None:
    """Of a list NAME=NUMBER,...; None if it is none, or a name is unknown."""
    try:
        items = [item.split("=") for item in listed.split(",") if item]
        given = {name.strip(): number(text) for name, text in items}
    except ValueError:
        return None
    return given if set(given) <= set(known) else None


def one_number(name: str, value: Any, dtype: Any) -> jax.Array:
    """What a user's function gave at one point."""
    if value is None or np.size(value := jnp.asarray(value)) != 1 or value.dtype.kind == "c":
        found = "None" if value is None else f"{value.dtype} of shape {value.shape}"
        raise ValueError(f"{name} must give one real number at one point, not {found}.")
    return value.reshape(()).astype(dtype)
