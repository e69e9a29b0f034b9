"""V = κ_ss + κ³ / 2."""

from typing import ClassVar

from bgn_jax.fem.assembly import Geometry
from bgn_jax.flows.base import Flow, Scalar, Update, solve_fourth_order
from bgn_jax.linalg.field import Field


class Willmore(Flow):
    """V = κ_ss + κ³ / 2, the gradient flow of the bending energy ½ ∫ κ² ds.

    The cubic term is (κ^m)² κ^{m+1} / 2, with κ^m from the curve that freezes the metric.
    """

    spatial_order: ClassVar[int] = 4

    @property
    def label(self) -> str:
        return "willmore"

    def update(self, geometry: Geometry, pull: Field, t: Scalar, tau: Scalar) -> Update:
        return solve_fourth_order(geometry, pull, tau, reaction=geometry.curvature() ** 2 / 2)
