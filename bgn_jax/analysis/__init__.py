"""The paper, executable: reference solutions, errors, the stability probe and studies."""

from bgn_jax.analysis.convergence import converge
from bgn_jax.analysis.errors import curvature_error, matched_errors
from bgn_jax.analysis.exact import exact_flow
from bgn_jax.analysis.geometry import (
    hausdorff_distance,
    is_regular_and_embedded,
    symmetric_difference,
)
from bgn_jax.analysis.norms import adapted_norm
from bgn_jax.analysis.rates import stability_study
from bgn_jax.analysis.semidiscrete import (
    operators,
    semidiscrete_flow,
    semidiscrete_step,
    tangential_velocity,
)
from bgn_jax.analysis.smooth import SmoothCurve
from bgn_jax.analysis.stability import stability_along, stability_factor
from bgn_jax.analysis.verification import verify

__all__ = [
    "SmoothCurve",
    "adapted_norm",
    "converge",
    "curvature_error",
    "exact_flow",
    "hausdorff_distance",
    "is_regular_and_embedded",
    "matched_errors",
    "operators",
    "semidiscrete_flow",
    "semidiscrete_step",
    "stability_along",
    "stability_factor",
    "stability_study",
    "symmetric_difference",
    "tangential_velocity",
    "verify",
]
