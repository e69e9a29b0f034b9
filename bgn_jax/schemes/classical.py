"""The paper's scheme."""

from bgn_jax._checks import overrides
from bgn_jax.flows.base import Flow, Scalar, Update
from bgn_jax.linalg.field import Ghosted
from bgn_jax.schemes.base import Scheme
from bgn_jax.schemes.fused import can_fuse, fused_update


class Classical(Scheme):
    """The BGN step, first order: with metric and normal frozen at x^m,

    ((x^{m+1} − x^m)·n, χ)_h = τ (V(κ^{m+1}), χ)_h,   (κ^{m+1} n, φ)_h = a(x^{m+1}, φ).
    """

    @property
    def label(self) -> str:
        return "classical"

    def check_flow(self, flow: Flow) -> None:
        """Every flow has a classical step."""

    def update(self, flow: Flow, x: Ghosted, t: Scalar, tau: Scalar) -> Update:
        geometry = self.geometry(flow, x)
        if can_fuse(flow, x.degree) and not overrides(self, "geometry"):
            return fused_update(flow, geometry, t, tau)
        return flow.update(geometry, geometry.pull(), t, tau)
