"""Richardson extrapolation of the classical step."""

import math

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array

from bgn_jax._checks import check_count, overrides
from bgn_jax.fem.assembly import displaced
from bgn_jax.flows.base import Flow, Scalar, Update
from bgn_jax.linalg.field import Ghosted, select, without_ghosts
from bgn_jax.schemes.base import Estimate, Scheme
from bgn_jax.schemes.classical import Classical


def _weight(substeps: int, used: range) -> float:
    """The Lagrange weight of the run with `substeps` in the extrapolation to step size 0."""
    if substeps not in used:
        return 0.0
    return math.prod(substeps / (substeps - other) for other in used if other != substeps)


class Extrapolated(Scheme):
    """Order p = 2, 3 or 4: Σ_n c_n (n classical steps of τ / n), for n = 1..p.

    The same sum without n = 1 has order p − 1, and the difference is the error estimate.
    """

    order: int = eqx.field(static=True)

    def __check_init__(self) -> None:
        if check_count("order", self.order, 2) > 4:
            raise ValueError(f"order must be 2, 3 or 4, not {self.order}.")

    @property
    def label(self) -> str:
        return f"extrapolated:{self.order}"

    @property
    def error_order(self) -> int:
        return self.order - 1

    @property
    def accuracy(self) -> int:
        return self.order

    def damped(self) -> Scheme:
        return self if overrides(self, "update") else Classical(quadrature=self.quadrature)

    @property
    def weights(self) -> tuple[tuple[float, ...], tuple[float, ...]]:
        """The c_n, and those of the error estimate."""
        runs = range(1, self.order + 1)
        return (
            tuple(_weight(n, runs) for n in runs),
            tuple(_weight(n, runs) - _weight(n, runs[1:]) for n in runs),
        )

    def _extrapolate(
        self, flow: Flow, x: Ghosted, t: Scalar, tau: Scalar
    ) -> tuple[Update, Estimate]:
        # All substeps share one loop, so the classical step is compiled once.
        table = jnp.array(
            [
                (n, j, (j == n - 1) * weight, (j == n - 1) * error_weight)
                for n, (weight, error_weight) in enumerate(zip(*self.weights, strict=True), 1)
                for j in range(n)
            ],
            x.dtype,
        )
        zero = without_ghosts(x).map(jnp.zeros_like)
        classical = Classical(quadrature=self.quadrature)

        def substep(sums: tuple, row: Array) -> tuple[tuple, None]:
            moved, increment, curvature, error = sums
            n, j, weight, error_weight = row
            moved = select(j == 0, zero, moved)
            update = classical.update(flow, displaced(x, moved), t + j * tau / n, tau / n)
            moved = moved + update.increment
            return (
                moved,
                increment + weight * moved,
                curvature + weight * update.curvature,
                error + error_weight * moved,
            ), None

        start = (zero, zero, zero.components[0], zero)
        finest, increment, curvature, error = jax.lax.scan(substep, start, table)[0]
        # On a circle at rest a long classical step scales one mode by −2/3. The sum amplifies it.
        return Update(increment, curvature), Estimate(increment, error, damped=finest)

    def update(self, flow: Flow, x: Ghosted, t: Scalar, tau: Scalar) -> Update:
        return self._extrapolate(flow, x, t, tau)[0]

    def estimate(self, flow: Flow, x: Ghosted, t: Scalar, tau: Scalar) -> Estimate:
        if overrides(self, "update"):
            return super().estimate(flow, x, t, tau)
        return self._extrapolate(flow, x, t, tau)[1]
