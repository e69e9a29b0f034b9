"""The paper's matched errors."""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import ArrayLike, Float

from bgn_jax.analysis.measures.spaces import Space, Vector, element_space
from bgn_jax.analysis.reference import fourier
from bgn_jax.analysis.reference.smooth import SmoothCurve, check_smooth
from bgn_jax.fem.curve import Curve, check_closed
from bgn_jax.fem.mesh import mesh_breaks
from bgn_jax.fem.reference import gauss


class ErrorNorms(NamedTuple):
    """Norms on [0, 1). `w1inf` is max |e| + max |e′|, with the maxima over sample points."""

    l2: float
    linf: float
    h1: float
    w1inf: float


class MatchedErrors(NamedTuple):
    """x_h − x in the material label ρ; x̂ − X̂ and x̂_h − X̂ in ξ = χ(ρ), where χ is that of x."""

    spatial: ErrorNorms
    temporal: ErrorNorms
    total: ErrorNorms


def _norms(value: np.ndarray, slope: np.ndarray, weights: Vector) -> ErrorNorms:
    size, steepness = np.linalg.norm(value, axis=1), np.linalg.norm(slope, axis=1)
    l2, seminorm = np.sqrt(weights @ size**2), np.sqrt(weights @ steepness**2)
    linf = size.max()
    return ErrorNorms(*map(float, (l2, linf, np.hypot(l2, seminorm), linf + steepness.max())))


def temporal_errors(x: SmoothCurve, exact: SmoothCurve) -> ErrorNorms:
    """Norms of x̂ − X̂."""
    xi = fourier.grid(8 * x.modes)
    labels = x.chi_inverse(xi)
    slope = x.length() * x.frame(labels).tangent - exact(xi, 1)
    return _norms(x(labels) - exact(xi), slope, np.full(len(xi), 1 / len(xi)))


def matched_errors(
    curve: Curve,
    x: SmoothCurve,
    exact: SmoothCurve,
    breaks: Float[ArrayLike, " breaks"] | None = None,
) -> MatchedErrors:
    """The errors of x_h^m, given the time-semidiscrete x^m and X̂(t_m).

    `breaks` is the material mesh on which the initial curve was interpolated, if not uniform.
    """
    check_closed(curve, "The matched error")
    check_smooth(x)
    check_smooth(exact)
    fourier.require_float64(curve.nodes)
    return MatchedErrors(
        spatial_errors(curve, x, breaks),
        temporal_errors(x, exact),
        total_errors(curve, x, exact, breaks),
    )


def _sampled(curve: Curve, modes: int, breaks: Any) -> tuple[Space, np.ndarray, np.ndarray]:
    """A rule that suits so many modes, with the curve's values and slopes at its points."""
    # The derivative's error peaks at the element ends, so they join the rule with weight 0.
    points, weights = gauss(curve.degree + 2 + modes // curve.elements)
    rule = np.concatenate([[0], points, [1]]), np.pad(weights, 1)
    space = element_space(mesh_breaks(curve.elements, curve.degree, breaks), curve.degree, rule)
    nodes = np.asarray(curve.nodes)
    return space, space.value @ nodes, space.slope @ (nodes - nodes[0])


def spatial_errors(curve: Curve, x: SmoothCurve, breaks: Any) -> ErrorNorms:
    space, value, slope = _sampled(curve, x.modes, breaks)
    return _norms(value - x(space.labels), slope - x(space.labels, 1), space.weights)


def total_errors(curve: Curve, x: SmoothCurve, exact: SmoothCurve, breaks: Any) -> ErrorNorms:
    space, value, slope = _sampled(curve, x.modes, breaks)
    xi, stretch = x.chi(space.labels), np.linalg.norm(x(space.labels, 1), axis=1) / x.length()
    return _norms(
        value - exact(xi), slope / stretch[:, None] - exact(xi, 1), space.weights * stretch
    )


def curvature_error(x: SmoothCurve, exact: SmoothCurve, sigma: float = 1.75) -> float:
    """‖κ̂ − κ̂_exact‖_{H^σ}, with the weights (1 + (2πn)²)^σ. The paper takes 3/2 < σ < 2."""
    check_smooth(x)
    check_smooth(exact)
    own, other = (y.curvature(y.chi_inverse(x.grid)) for y in (x, exact))
    power = np.abs(fourier.coefficients(own - other)) ** 2
    power[1:] *= 2
    return float(np.sqrt(power @ (1 + (2 * np.pi * np.arange(len(power))) ** 2) ** sigma))
