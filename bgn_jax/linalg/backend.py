"""The differentiable solve, and the choice between its back ends."""

import functools
import os
import warnings
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax.ad_checkpoint import checkpoint_name
from jaxtyping import Array

from bgn_jax._host import cpu_devices
from bgn_jax.linalg import native
from bgn_jax.linalg.either import either
from bgn_jax.linalg.field import Field
from bgn_jax.linalg.portable import chain, rolled, unrolled
from bgn_jax.linalg.system import RingMatrix, multiply, projected

# A checkpoint policy that saves this name repeats the assembly, but not the solve.
SOLUTION_NAME = "bgn_ring_solution"
_REMEDY = "Install a C++17 compiler (GCC or Clang) and reinstall bgn-jax"


@functools.cache
def _default_backend() -> str:
    if not cpu_devices():
        return "accelerator"
    try:
        native.load()
    except OSError as error:
        warnings.warn(
            f"bgn-jax runs on its slower portable back end: the native kernel can't be loaded "
            f"({error}). {_REMEDY}, or set BGN_JAX_BACKEND=portable to silence this.",
            stacklevel=2,
        )
        return "portable"
    return "native"


def active_backend() -> str:
    """The back end for a CPU: "native", "portable", or "accelerator", which other devices use."""
    wanted = os.environ.get("BGN_JAX_BACKEND", "")
    if wanted == "native":
        try:
            native.load()
        except OSError as error:
            raise ValueError(
                f"BGN_JAX_BACKEND=native, but the native kernel can't be loaded ({error}). "
                f"{_REMEDY}, or unset the variable."
            ) from error
    elif wanted not in ("", "portable", "accelerator"):
        raise ValueError(
            f"BGN_JAX_BACKEND must be 'native' or 'portable' (or 'accelerator', which runs the "
            f"GPU's code on a CPU), not {wanted!r}."
        )
    return wanted or _default_backend()


def on_backend(on_native: Callable[..., Any], on_portable: Callable[..., Any], *args: Any) -> Any:
    """Calls the form of a function that suits the active back end and the device."""
    if active_backend() != "native":
        return on_portable(*args)
    return either(on_native, on_portable, *args)


def on_device(on_cpu: Callable[..., Any], on_accelerator: Callable[..., Any], *args: Any) -> Any:
    """Calls the one of two forms in plain JAX that suits the device."""
    if active_backend() == "accelerator":
        return on_accelerator(*args)
    return either(on_cpu, on_accelerator, *args)


def is_on_cpu() -> Array:
    """A flag that the compiler sees as a constant."""
    return on_device(lambda: jnp.bool(True), lambda: jnp.bool(False))


def _solve_portably(matrix: RingMatrix, rhs: Field) -> Field:
    if matrix.ends is not None:
        return chain.solve(_solve_portably, matrix, rhs)
    return on_device(rolled.solve, unrolled.solve, matrix, rhs)


def _linear_solve(matrix: RingMatrix, rhs: Field) -> Field:
    def apply_inverse(_: object, b: Field) -> Field:
        return on_backend(native.solve, _solve_portably, matrix, b)

    return jax.lax.custom_linear_solve(
        functools.partial(multiply, matrix), rhs, apply_inverse, symmetric=True
    )


def solve(matrix: RingMatrix, rhs: Field) -> Field:
    """Solves matrix · u = Π rhs. Derivatives of every order are further solves with this matrix."""
    return _solve(matrix, projected(matrix, rhs))


@jax.custom_jvp
def _solve(matrix: RingMatrix, rhs: Field) -> Field:
    return _linear_solve(matrix, rhs)


@_solve.defjvp
def _solve_jvp(primals: tuple, tangents: tuple) -> tuple[Field, Field]:
    """du = K⁻¹(d rhs − dK u), as in `custom_linear_solve`, but with a name on u."""
    (matrix, rhs), (matrix_tangent, rhs_tangent) = primals, tangents
    u = _solve(matrix, rhs).map(lambda part: checkpoint_name(part, SOLUTION_NAME))
    _, product_tangent = jax.jvp(lambda matrix: multiply(matrix, u), (matrix,), (matrix_tangent,))
    return u, _linear_solve(matrix, rhs_tangent - product_tangent)
