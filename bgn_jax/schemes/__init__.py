"""One-step methods, for `scheme=`."""

from bgn_jax.schemes.classical import Classical
from bgn_jax.schemes.deturck import DeTurck
from bgn_jax.schemes.dziuk import Dziuk
from bgn_jax.schemes.extrapolated import Extrapolated
from bgn_jax.schemes.from_step import FromStep
from bgn_jax.schemes.predictor_corrector import PredictorCorrector
from bgn_jax.schemes.stabilized import Stabilized

__all__ = [
    "Classical",
    "DeTurck",
    "Dziuk",
    "Extrapolated",
    "FromStep",
    "PredictorCorrector",
    "Stabilized",
]
