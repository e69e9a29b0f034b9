"""The stability probe: the operator norm of the derivative of a step."""

import dataclasses
from typing import Any

import jax
import numpy as np
from jaxtyping import ArrayLike, Float

from bgn_jax._checks import check_count, check_positive
from bgn_jax.analysis.measures.norms import check_norm, element_norm, smooth_norm
from bgn_jax.analysis.measures.spaces import Vector
from bgn_jax.analysis.probe import linearized
from bgn_jax.analysis.probe.linearized import StepFunction
from bgn_jax.analysis.probe.operator_norm import (
    DensePencil,
    MatrixFreePencil,
    Pencil,
    operator_norm,
)
from bgn_jax.analysis.reference import fourier
from bgn_jax.analysis.reference.semidiscrete import operators, semidiscrete_step, step_points
from bgn_jax.analysis.reference.smooth import SmoothCurve, check_before_extinction, check_smooth
from bgn_jax.fem.mesh import mesh_breaks
from bgn_jax.fem.reference import node_labels
from bgn_jax.schemes.step import step as classical_step

_MAX_DENSE_UNKNOWNS = 1600
# Of the rate, in units of 1 / size², where size is length / 2π.
_RATE_TOLERANCE = 1e-3


@dataclasses.dataclass(frozen=True)
class Probe:
    """‖DF‖ from the norm at x to the norm at `image`, and the perturbation that attains it.

    `direction` has norm 1, and is given at `labels`. If the eigensolver has not `converged`,
    `factor` is only a lower bound.
    """

    factor: float
    tau: float
    direction: Float[np.ndarray, "labels 2"]
    labels: Float[np.ndarray, " labels"]
    converged: bool
    image: SmoothCurve

    @property
    def rate(self) -> float:
        """The C of 1 + Cτ."""
        return (self.factor - 1) / self.tau


@jax.jit
def _semidiscrete_derivative(points: Any, tau: Any, directions: Any) -> Any:
    def along(e: Any) -> Any:
        return jax.jvp(lambda p: step_points(p, tau), (points,), (e.reshape(-1, 2),))[1].ravel()

    return jax.vmap(along, 1, 1)(directions)


def _smooth_directions(x: SmoothCurve, top: int) -> np.ndarray:
    """Columns u n + (L⁻¹ D u) t and u t, for wave numbers up to `top`, at x's own labels."""
    frame, ops = x.frame(), operators(x)
    waves = fourier.real_basis(x.grid, top)
    induced = np.linalg.solve(ops.L, np.asarray(ops.D) @ waves)
    normal, tangent = frame.normal[..., None], frame.tangent[..., None]
    fields = [normal * waves[:, None] + tangent * induced[:, None], tangent * waves[:, None]]
    return fourier.resample(np.concatenate(fields, -1), len(x.points)).reshape(x.points.size, -1)


def _probe_semidiscrete(x: SmoothCurve, tau: float, norm: str, tolerance: float) -> Probe:
    # A perturbation times the frame must stay inside the modes, or truncation would act on it.
    image, top = semidiscrete_step(x, tau), min(x.modes // 4, 48)
    fine = x.with_modes(x.modes + 2 * top)
    directions, count = _smooth_directions(fine, top), len(fine.points)
    moved = np.asarray(_semidiscrete_derivative(fine.points, tau, directions))
    before, after = smooth_norm(x, norm, count), smooth_norm(image, norm, count)
    pencil = DensePencil((*before.parts(directions), *after.parts(moved)))
    factor, mixture, converged = operator_norm(pencil, norm, tolerance)
    direction = (directions @ mixture).reshape(-1, 2)
    return Probe(factor, tau, direction, fourier.grid(count), converged, image)


def _fitted_image(
    x: SmoothCurve, labels: Vector, increment: np.ndarray, degree: int
) -> SmoothCurve:
    """x plus the smooth part of a step's nodal increment."""
    top = min(x.modes // 2, len(labels) // degree // 3)
    fit = np.linalg.lstsq(fourier.real_basis(labels, top), increment)[0]
    return SmoothCurve(
        np.asarray(x.points) + fourier.real_basis(fourier.grid(x.modes + 1), top) @ fit
    )


def _finite(array: Any) -> np.ndarray:
    if not np.isfinite(array).all():
        raise ValueError("The step or its derivative gave NaN on this curve. Check the step.")
    return np.asarray(array)


def stability_factor(
    x: SmoothCurve,
    tau: float,
    elements: int | None = None,
    degree: int = 1,
    norm: str = "adapted",
    *,
    step: StepFunction | None = None,
    breaks: Float[ArrayLike, " breaks"] | None = None,
    matrix_free: bool | None = None,
    max_restarts: int = 200,
) -> Probe:
    """The operator norm of DF_{h,τ}(I_h x), or of DF_τ(x) without `elements` and `breaks`.

    Args:
        norm: "adapted", "adapted-hilbert" or "h1"; see `adapted_norm`. It is taken at x before
            the step and at F_τ(x) after it.
        step: a differentiable (Curve, tau) -> Curve in place of the paper's. The norm after it
            is taken at the smooth fit of its own result.
        matrix_free: use JVPs, VJPs and Lanczos iteration in place of `jax.jacfwd`. By default,
            above 800 nodes.
        max_restarts: of the Lanczos iteration.
    """
    check_smooth(x)
    check_positive("The time step tau", tau)
    check_norm(norm)
    tau = float(tau)
    tolerance = _RATE_TOLERANCE * min(tau / (x.length() / (2 * np.pi)) ** 2, 0.01)
    if elements is None and breaks is None:
        if step is not None or matrix_free:
            raise ValueError("step= and matrix_free= act on a mesh: give elements= too.")
        return _probe_semidiscrete(x, tau, norm, tolerance)

    ends = mesh_breaks(elements, degree, breaks)
    labels, curve = node_labels(ends, degree), x.interpolate(None, degree, ends)
    at = (step or classical_step, curve, np.asarray(tau))
    if step is None:
        image = semidiscrete_step(x, tau)
    else:
        increment = _finite(linearized.advance(*at).nodes) - np.asarray(curve.nodes)
        image = _fitted_image(x, labels, increment, degree)
    before, after = (element_norm(y, norm, ends, degree) for y in (x, image))
    size = curve.nodes.size
    pencil: Pencil
    if size > _MAX_DENSE_UNKNOWNS if matrix_free is None else matrix_free:
        # Mostly smooth, like the usual maximiser, with enough noise to reach every other.
        random = np.random.default_rng(0)
        start = fourier.real_basis(labels, 4) @ random.normal(size=(9, 2))
        pencil = MatrixFreePencil(
            lambda e: _finite(linearized.forward(*at, e)),
            lambda e: _finite(linearized.backward(*at, e)),
            (before, after),
            start.ravel() + random.normal(size=size) / size,
            tolerance,
            check_count("max_restarts", max_restarts),
        )
    else:
        jacobian = _finite(linearized.jacobian(*at))
        pencil = DensePencil((*before.parts(np.eye(size)), *after.parts(jacobian)))
    factor, direction, converged = operator_norm(pencil, norm, tolerance)
    return Probe(factor, tau, direction.reshape(-1, 2), labels, converged, image)


def stability_along(
    x: SmoothCurve,
    t_end: float,
    steps: int,
    **options: Any,
) -> list[Probe]:
    """`stability_factor`, with its options, for each step x^m -> x^{m+1} up to `t_end`."""
    check_smooth(x)
    check_before_extinction(x, t_end)
    probes = []
    for _ in range(check_count("steps", steps)):
        probes.append(stability_factor(x, t_end / steps, **options))
        x = probes[-1].image
    return probes
