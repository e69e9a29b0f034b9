"""Velocity laws, for `flow=`. V is the outward normal velocity."""

from bgn_jax.flows.area_preserving import AreaPreserving
from bgn_jax.flows.axisymmetric import Axisymmetric
from bgn_jax.flows.curve_shortening import CurveShortening
from bgn_jax.flows.normal_velocity import NormalVelocity
from bgn_jax.flows.surface_diffusion import SurfaceDiffusion
from bgn_jax.flows.willmore import Willmore

__all__ = [
    "AreaPreserving",
    "Axisymmetric",
    "CurveShortening",
    "NormalVelocity",
    "SurfaceDiffusion",
    "Willmore",
]
