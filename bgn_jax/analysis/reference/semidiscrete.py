"""The operators L, D, K and S, and the time-semidiscrete step F_τ."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import lu_factor, lu_solve
from jaxtyping import Array, ArrayLike, Float

from bgn_jax._checks import check_count, check_positive, is_traced
from bgn_jax.analysis.reference import fourier
from bgn_jax.analysis.reference.smooth import (
    Labels,
    SmoothCurve,
    check_before_extinction,
    check_smooth,
)

Matrix = Float[Array, "grid grid"]


class Operators(NamedTuple):
    """Matrices that act on values at `labels`; ∫ f ds is `weights @ f`.

    L = −∂_s² + κ²,   D = ∂_s κ + 2 κ ∂_s,   K = D L⁻¹ D,   S = L + K.
    """

    L: Matrix
    D: Matrix
    K: Matrix
    S: Matrix
    labels: Float[np.ndarray, " grid"]
    weights: Float[Array, " grid"]


def l_and_d(speed: Any, curvature: Any) -> tuple[Matrix, Matrix]:
    d_ds = fourier.differentiation_matrix(len(speed)) / speed[:, None]
    # κ ∂_s + ∂_s ∘ κ is D, in the form that stays skew-adjoint on the grid.
    return jnp.diag(curvature**2) - d_ds @ d_ds, (curvature[:, None] + curvature[None]) * d_ds


def operators(x: SmoothCurve) -> Operators:
    """The paper's scalar operators for the curvature of x, on `x.grid`."""
    check_smooth(x)
    frame = x.frame()
    ell, d = l_and_d(frame.speed, frame.curvature)
    k = d @ jnp.linalg.solve(ell, d)
    return Operators(ell, d, k, ell + k, x.grid, frame.speed / len(x.grid))


def tangential_velocity(x: SmoothCurve, labels: Labels) -> Any:
    """The limiting tangential velocity α, with −∂_s² α + κ² α = −3 κ ∂_s κ."""
    check_smooth(x)
    frame = x.frame()
    ell, d = l_and_d(frame.speed, frame.curvature)
    return fourier.evaluate(-jnp.linalg.solve(ell, d @ frame.curvature), labels)


@jax.jit
def step_points(points: Array, tau: Any) -> Array:
    """F_τ on `SmoothCurve.points`, without checks."""
    speed, tangent, normal, curvature = SmoothCurve(points).frame()

    def d_ds(u: Array) -> Array:
        return fourier.resample(u, len(u), 1) / speed

    def equations(v: Array) -> Array:
        """(I + τ L) v_n + τ D v_t and L v_t − D v_n, whose Schur complement is I + τ S."""
        v_n, v_t = v.reshape(2, -1)
        l_n, l_t = (curvature**2 * u - d_ds(d_ds(u)) for u in (v_n, v_t))
        d_n, d_t = (curvature * d_ds(u) + d_ds(curvature * u) for u in (v_n, v_t))
        return jnp.concatenate([v_n + tau * (l_n + d_t), l_t - d_n])

    # Derivatives go through `equations`, so each costs a few FFTs and no matrix product.
    ell, d = l_and_d(speed, curvature)
    matrix = jnp.block([[jnp.eye(len(speed)) + tau * ell, tau * d], [-d, ell]])
    factors = lu_factor(jax.lax.stop_gradient(matrix))
    v_normal, v_tangent = jax.lax.custom_linear_solve(
        equations,
        jnp.concatenate([-curvature, jnp.zeros_like(curvature)]),
        lambda _, b: lu_solve(factors, b),
        lambda _, b: lu_solve(factors, b, trans=1),
    ).reshape(2, -1)
    velocity = v_normal[:, None] * normal + v_tangent[:, None] * tangent
    # Dropping the grid's top third of modes keeps aliasing from growing over many steps.
    return points + tau * fourier.resample(velocity, len(points))


def semidiscrete_step(x: SmoothCurve, tau: ArrayLike) -> SmoothCurve:
    """F_τ(x) = x + τ (v_n n + v_t t) in material labels, where

    v_n = −(I + τ S)⁻¹ κ,   v_t = L⁻¹ D v_n.
    """
    check_smooth(x)
    check_positive("The time step tau", tau)
    new = SmoothCurve(step_points(x.points, tau if is_traced(tau) else np.asarray(tau, float)))
    return new.warn_if_unresolved()


def semidiscrete_flow(x: SmoothCurve, t_end: float, steps: int) -> list[SmoothCurve]:
    """x⁰, ..., x^M with τ = t_end / M."""
    check_smooth(x)
    check_positive("t_end", t_end)
    check_before_extinction(x, t_end)
    curves = [x]
    for _ in range(check_count("steps", steps)):
        curves.append(semidiscrete_step(curves[-1], t_end / steps))
    return curves
