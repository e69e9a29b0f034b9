"""The paper's claims about the time-semidiscrete step."""

from collections.abc import Callable, Iterator

import numpy as np
from scipy import linalg

from bgn_jax.analysis.claims.findings import Finding, at_most, order_at_least
from bgn_jax.analysis.measures.errors import curvature_error, temporal_errors
from bgn_jax.analysis.reference import fourier
from bgn_jax.analysis.reference.semidiscrete import operators, semidiscrete_step
from bgn_jax.analysis.reference.smooth import SmoothCurve

# Two derivatives of a curve that is resolved to 1e-9 are good to about this.
_IDENTITY_TOLERANCE = 1e-6


def first_order(
    t_end: float, exact: list[SmoothCurve], trajectory: Callable[[int], list[SmoothCurve]]
) -> Iterator[Finding]:
    """`exact` is the flow at equally spaced times from 0 to `t_end`."""
    counts, errors = [4 * (len(exact) - 1), 8 * (len(exact) - 1)], []
    for steps in counts:
        levels = trajectory(steps)[:: steps // (len(exact) - 1)]
        terms = [
            (curvature_error(y, z), abs(y.length() - z.length()), temporal_errors(y, z).w1inf)
            for y, z in zip(levels[1:], exact[1:], strict=True)
        ]
        errors.append(np.max(terms, axis=0))
    for name, error in zip(("H^σ curvature", "length", "C¹"), np.transpose(errors), strict=True):
        taus = [t_end / steps for steps in counts]
        yield order_at_least(f"{name} error ≤ Cτ", "up:eq:first-order", "τ", 1, error, taus)


def continuous_stability(factor: Callable[[float], float], tau: float) -> Iterator[Finding]:
    taus = [tau / 5, tau / 25]
    growth = [factor(tau) - 1 for tau in taus]
    yield order_at_least("‖DF_τ‖ ≤ 1 + Cτ", "un:eq:continuous-stability", "τ", 1, growth, taus)


def step_identities(x: SmoothCurve, tau: float) -> Iterator[Finding]:
    x = x.with_modes(2 * x.modes)
    new, labels = semidiscrete_step(x, tau), x.grid
    speed, tangent, normal, curvature = x.frame()
    v_normal = ((new(labels) - x(labels)) * normal).sum(1) / tau
    moved = new(labels, 1) / speed[:, None]  # t + τ ∂_s v
    along, across = (moved * tangent).sum(1), (moved * normal).sum(1)
    stretch = np.linalg.norm(moved, axis=1)
    miss = np.abs(new.curvature(labels) + v_normal * along / stretch**3).max()
    relative = miss / np.abs(curvature).max()
    yield at_most(
        "curvature identity", "time:exact-curvature", "residual", _IDENTITY_TOLERANCE, relative
    )
    change = np.mean(speed * (tau * curvature * v_normal + across**2 / (stretch + along)))
    relative = abs((new.length() - x.length()) / change - 1)
    yield at_most("length identity", "time:exact-length", "residual", _IDENTITY_TOLERANCE, relative)


def operator_signs(x: SmoothCurve) -> Iterator[Finding]:
    ops, waves = operators(x), fourier.real_basis(x.grid, x.modes // 4)
    ell, k, s = (waves.T * ops.weights @ np.asarray(m) @ waves for m in (ops.L, ops.K, ops.S))
    label, bound = "time:operator-bounds", 1e-8
    yield at_most("S self-adjoint", label, "asymmetry", bound, abs(s - s.T).max() / abs(s).max())
    yield at_most("S ≥ 0", label, "max −S / L", bound, linalg.eigvalsh(-s, ell)[-1])
    yield at_most("K ≤ 0", label, "max K / L", bound, linalg.eigvalsh(k, ell)[-1])
