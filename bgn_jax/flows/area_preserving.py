"""V = −κ + mean κ."""

import dataclasses

import equinox as eqx

from bgn_jax.ends.kinds import EndPair, as_pair
from bgn_jax.energies.anisotropy import Energy
from bgn_jax.fem.assembly import Geometry
from bgn_jax.flows.base import Scalar
from bgn_jax.flows.systems import Terms, WithTerms
from bgn_jax.flows.traits import Traits


class AreaPreserving(WithTerms):
    """V = −κ + mean κ, with the mean taken at the new time. An `energy` weights κ."""

    energy: Energy | None = None
    ends: EndPair | None = eqx.field(default=None, converter=as_pair)

    @property
    def name(self) -> str:
        return "area-preserving"

    def own_traits(self) -> Traits:
        return dataclasses.replace(super().own_traits(), keeps_area=True)

    def _terms(self, geometry: Geometry, t: Scalar, tau: Scalar) -> Terms:
        return Terms(keeps_area=True)
