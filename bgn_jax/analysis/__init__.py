"""The paper, executable: reference solutions, errors, the stability probe and studies."""

from bgn_jax.analysis.claims.verification import verify
from bgn_jax.analysis.measures.errors import curvature_error, matched_errors
from bgn_jax.analysis.measures.geometry import (
    hausdorff_distance,
    is_regular_and_embedded,
    symmetric_difference,
)
from bgn_jax.analysis.measures.norms import adapted_norm
from bgn_jax.analysis.probe.stability import stability_along, stability_factor
from bgn_jax.analysis.reference.exact import exact_flow
from bgn_jax.analysis.reference.semidiscrete import (
    operators,
    semidiscrete_flow,
    semidiscrete_step,
    tangential_velocity,
)
from bgn_jax.analysis.reference.smooth import SmoothCurve
from bgn_jax.analysis.studies.convergence import converge
from bgn_jax.analysis.studies.rates import stability_study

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
