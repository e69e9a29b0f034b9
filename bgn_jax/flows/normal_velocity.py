"""V = F(κ, x, n, t)."""

from typing import Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from bgn_jax._checks import one_number
from bgn_jax.ends.kinds import EndPair, as_pair
from bgn_jax.energies.anisotropy import Energy
from bgn_jax.energies.families import CUSTOM
from bgn_jax.fem.assembly import Geometry, averaged
from bgn_jax.flows.base import Scalar
from bgn_jax.flows.laws import linearised
from bgn_jax.flows.systems import Terms, WithTerms
from bgn_jax.flows.traits import Law, Point, Traits
from bgn_jax.flows.units import Units
from bgn_jax.linalg.field import Ghosted

# The least −F_κ in a run that remeshes, over h |F|.
_DAMPING = 0.5


def affine(kappa: Scalar, x: Point, n: Point, t: Scalar) -> Scalar:
    return -jnp.cbrt(kappa)


class NormalVelocity(WithTerms):
    """V = law(κ, x, n, t), at one point x (2,) with its unit normal n (2,).

    The law is a function, or an equinox Module whose parameters get gradients. It must not rise
    with κ. With an `energy`, κ is the weighted curvature. A step is linear, by Newton's rule:
    V = F(κ^m) + F_κ(κ^m) (κ^{m+1} − κ^m), with x, n and t from the curve that freezes the metric.
    """

    law: Law
    energy: Energy | None = None
    ends: EndPair | None = eqx.field(default=None, converter=as_pair)
    _damps: bool = eqx.field(default=False, kw_only=True, repr=False)

    def __check_init__(self) -> None:
        if not callable(self.law):
            raise ValueError(
                "law must be a function of (kappa, x, n, t), such as lambda kappa, x, n, t: -kappa."
            )

    @property
    def name(self) -> str:
        return "affine" if self.law is affine else f"normal-velocity:{CUSTOM}"

    def own_traits(self) -> Traits:
        return Traits(True, self.energy, law=self.law, can_vanish=not self.is_pinned)

    def falling_energy(self, x: Ghosted) -> None:
        return None

    def in_units(self, units: Units) -> Self:
        law = self.law

        def scaled(kappa: Scalar, x: Point, n: Point, t: Scalar) -> Scalar:
            speed = law(kappa * (units.energy / units.length), units.placed(x), n, units.time * t)
            return one_number("A law", speed, x.dtype) * (units.time / units.length)

        return eqx.tree_at(lambda flow: flow.law, super().in_units(units), scaled)

    def steadied(self, remeshes: bool) -> Self:
        flow = super().steadied(remeshes)
        return eqx.tree_at(lambda own: own._damps, flow, True) if remeshes else flow

    def _terms(self, geometry: Geometry, t: Scalar, tau: Scalar) -> Terms:
        """m = −F_κ and f = κ^m + F / m."""
        kappa, speed, mobility = linearised(self.law, geometry, t)
        # Any m > 0 is consistent. Below this one, rounding would swamp the stiffness.
        least = jax.lax.stop_gradient(jnp.finfo(tau.dtype).eps ** 0.5 * geometry.mass**2 / tau)
        mobility = jnp.where(mobility < -least, np.nan, jnp.maximum(mobility, least))
        if self._damps:
            # A law with little κ in it leaves wiggles of the mesh's size, which would draw nodes.
            added = jnp.maximum(_DAMPING * geometry.mass * jnp.abs(speed) - mobility, 0)
            speed += added * (averaged(kappa, geometry.closed) - kappa)
            mobility += added
        return Terms(mobility, kappa + speed / mobility)
