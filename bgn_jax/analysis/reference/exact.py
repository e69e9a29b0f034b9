"""The exact flow, from the equations for curvature and length. It uses no finite elements."""

from collections.abc import Sequence
from typing import overload

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from scipy.integrate import solve_ivp

from bgn_jax._checks import namespace
from bgn_jax.analysis.reference import fourier
from bgn_jax.analysis.reference.smooth import SmoothCurve, check_before_extinction, check_smooth

# κ̂ on the grid; then the length, the marked point's tangent angle, and the marked point.
State = Float[Array, " grid+4"]


@jax.jit
def _rates(state: State) -> State:
    """κ_t = κ_ss + κ³ + T κ_s with T = α(0) + ℓ ∫₀^ξ (κ² − mean κ²), and ℓ_t = −∫ κ² ds."""
    kappa, length, angle = state[:-4], state[-4], state[-3]
    count = len(kappa)
    kappa_s, kappa_ss = (fourier.resample(kappa, count, n) / length**n for n in (1, 2))
    ell = jnp.diag(kappa**2) - fourier.resample(np.eye(count), count, 2) / length**2
    alpha = jax.scipy.linalg.solve(ell, -3 * kappa * kappa_s, assume_a="pos")[0]
    stretch = length * fourier.resample(kappa**2, count, -1)
    cos, sin = jnp.cos(angle), jnp.sin(angle)
    marked = [
        -length * jnp.mean(kappa**2),
        kappa_s[0] + kappa[0] * alpha,
        alpha * cos - kappa[0] * sin,
        alpha * sin + kappa[0] * cos,
    ]
    transport = (alpha + stretch - stretch[0]) * kappa_s
    return jnp.concatenate([kappa_ss + kappa**3 + transport, jnp.stack(marked)])


def _curve(state: np.ndarray) -> np.ndarray:
    """Integrates the curvature twice from the marked point."""
    kappa, (length, angle), start = state[:-4], state[-4:-2], state[-2:]
    count = len(kappa)
    swing = length * fourier.resample(kappa, count, -1)
    turns = np.round(length * kappa.mean() / (2 * np.pi))
    angles = angle + 2 * np.pi * turns * fourier.grid(count) + swing - swing[0]
    points = length * fourier.resample(np.stack([np.cos(angles), np.sin(angles)], -1), count, -1)
    return start + points - points[0]


@overload
def exact_flow(x: SmoothCurve, t: float) -> SmoothCurve: ...
@overload
def exact_flow(x: SmoothCurve, t: Sequence[float] | np.ndarray) -> list[SmoothCurve]: ...
def exact_flow(
    x: SmoothCurve, t: float | Sequence[float] | np.ndarray
) -> SmoothCurve | list[SmoothCurve]:
    """X̂(·, t) under curve shortening, in normalised arclength; a list for several times.

    The marked point moves with the limiting BGN velocity −κ n + α t.
    """
    check_smooth(x)
    if namespace(x.points, t) is jnp:
        raise ValueError("exact_flow can't be traced. Differentiate semidiscrete_step instead.")
    times = np.atleast_1d(np.asarray(t, float))
    check_before_extinction(x, times)
    # In units of the curve's size, so that one tolerance suits every scale.
    size, origin = x.length() / (2 * np.pi), x(0.0)
    frame = x.frame(x.chi_inverse(x.grid))
    angle = np.arctan2(frame.tangent[0, 1], frame.tangent[0, 0])
    diffusion = np.pad(fourier.resample(np.eye(len(x.grid)), len(x.grid), 2), (0, 4))
    run = solve_ivp(
        lambda _, state: np.asarray(_rates(state)),
        (0, times.max() / size**2),
        np.concatenate([size * frame.curvature, [2 * np.pi, angle, 0, 0]]),
        method="LSODA",
        # The implicit solver needs only the stiff part of the Jacobian.
        jac=lambda _, state: diffusion / state[-4] ** 2,
        rtol=1e-12,
        atol=1e-12,
        dense_output=True,
    )
    if not run.success:
        raise ValueError(
            f"The exact flow became singular at t = {run.t[-1] * size**2:g}. Choose an earlier "
            "time, or more modes."
        )
    curves = [
        SmoothCurve(origin + size * _curve(run.sol(time / size**2)))
        .with_modes(x.modes)
        .warn_if_unresolved()
        for time in times
    ]
    return curves if np.ndim(t) else curves[0]
