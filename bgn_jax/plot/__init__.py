"""Figures. Each function takes matplotlib axes, or makes new ones, and returns them."""

from bgn_jax.plot.animation import save_gif
from bgn_jax.plot.curves import curve, diagnostics, evolution
from bgn_jax.plot.grains import mean_area, sides
from bgn_jax.plot.studies import (
    convergence,
    perturbation,
    rate_against_tau,
    rate_against_time,
    rate_map,
    verification,
)

__all__ = [
    "convergence",
    "curve",
    "diagnostics",
    "evolution",
    "mean_area",
    "perturbation",
    "rate_against_tau",
    "rate_against_time",
    "rate_map",
    "save_gif",
    "sides",
    "verification",
]
