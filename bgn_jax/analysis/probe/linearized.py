"""Derivatives of a step function, by automatic differentiation, on flattened nodes."""

import functools
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
from jaxtyping import Array, Float

from bgn_jax._host import is_tracing
from bgn_jax.fem.curve import Curve

StepFunction = Callable[[Curve, Any], Curve]


def compiled_quickly(f: Callable[..., Any]) -> Callable[..., Any]:
    """`filter_jit` for a program that runs a few times, and would take longer to optimise."""
    quick = eqx.filter_jit(f, compiler_options={"xla_backend_optimization_level": 0})  # type: ignore[call-overload]
    return functools.wraps(f)(lambda *args: f(*args) if is_tracing(args) else quick(*args))


def _flattened(step: StepFunction, curve: Curve, tau: Any) -> Callable[[Array], Array]:
    def advance(nodes: Array) -> Array:
        new = step(Curve(nodes.reshape(-1, 2), curve.degree), tau)
        if not isinstance(new, Curve) or new.nodes.shape != curve.nodes.shape:
            raise ValueError("step must map (Curve, tau) to a Curve with as many nodes.")
        return new.nodes.ravel()

    return advance


@compiled_quickly
def advance(step: StepFunction, curve: Curve, tau: Any) -> Curve:
    return Curve(_flattened(step, curve, tau)(curve.nodes.ravel()).reshape(-1, 2), curve.degree)


@compiled_quickly
def jacobian(step: StepFunction, curve: Curve, tau: Any) -> Float[Array, "n n"]:
    return jax.jacfwd(_flattened(step, curve, tau))(curve.nodes.ravel())


@eqx.filter_jit
def forward(step: StepFunction, curve: Curve, tau: Any, e: Any) -> Float[Array, " n"]:
    """DF e."""
    return jax.jvp(_flattened(step, curve, tau), (curve.nodes.ravel(),), (e,))[1]


@compiled_quickly
def forward_each(step: StepFunction, curve: Curve, tau: Any, columns: Any) -> Float[Array, "n m"]:
    return jax.vmap(lambda e: forward(step, curve, tau, e), 1, 1)(columns)


@eqx.filter_jit
def backward(step: StepFunction, curve: Curve, tau: Any, e: Any) -> Float[Array, " n"]:
    """DFᵀ e."""
    return jax.vjp(_flattened(step, curve, tau), curve.nodes.ravel())[1](e)[0]
