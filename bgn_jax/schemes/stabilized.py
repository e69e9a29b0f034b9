"""The stabilised scheme of Bai and Li, for comparison."""

from typing import ClassVar

from bgn_jax.flows.base import Flow, Scalar, Update
from bgn_jax.linalg.field import Ghosted
from bgn_jax.schemes.base import Scheme


class Stabilized(Scheme):
    """The classical step with a(x^m, φ) cancelled on the part of φ that is tangential at the
    nodes. Then a(v, φ) = 0 for such φ, and the nodes stop sliding as τ → 0.
    """

    only_curve_shortening: ClassVar[bool] = True

    @property
    def label(self) -> str:
        return "stabilized"

    def update(self, flow: Flow, x: Ghosted, t: Scalar, tau: Scalar) -> Update:
        geometry = self.geometry(flow, x)
        normal_pull = -geometry.curvature() * geometry.normal
        return flow.update(geometry, normal_pull, t, tau)
