"""The second-order scheme of Jiang, Su and Zhang."""

from bgn_jax._checks import overrides
from bgn_jax.fem.assembly import displaced
from bgn_jax.flows.base import Flow, Scalar, Update
from bgn_jax.linalg.field import Ghosted
from bgn_jax.schemes.base import Scheme
from bgn_jax.schemes.classical import Classical


class PredictorCorrector(Scheme):
    """A classical half step gives the midpoint curve. On its geometry, the BGN equations hold
    for (x^m + x^{m+1}) / 2 and (κ^m + κ^{m+1}) / 2; that mean is the curvature returned.
    """

    @property
    def label(self) -> str:
        return "predictor-corrector"

    @property
    def error_order(self) -> int:
        return 2

    def damped(self) -> Scheme:
        return self if overrides(self, "update") else Classical(quadrature=self.quadrature)

    def update(self, flow: Flow, x: Ghosted, t: Scalar, tau: Scalar) -> Update:
        start = self.geometry(flow, x)
        predicted = flow.update(start, start.pull(), t, tau / 2).increment
        midpoint = self.geometry(flow, displaced(x, predicted))._replace(landing=(x, 2))
        # The mean of both time levels solves a half step from x^m on the midpoint geometry.
        half, curvature = flow.update(midpoint, midpoint.pull(x), t + tau / 2, tau / 2)
        return Update(2 * half, curvature)
