"""V = −κ + mean κ."""

import dataclasses

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from bgn_jax.ends.kinds import EndPair, as_pair
from bgn_jax.energies.anisotropy import Energy
from bgn_jax.fem.assembly import Geometry
from bgn_jax.fem.revolution import volume_normal
from bgn_jax.flows.base import Scalar, Update, WithEnergy, second_order_matrix
from bgn_jax.flows.traits import Traits
from bgn_jax.linalg.backend import solve
from bgn_jax.linalg.field import Field

# A select stacks two arrays in a vectorised loop, which a concatenation does not.
_IS_FIRST = np.array([True, False])[:, None, None]


class AreaPreserving(WithEnergy):
    """V = −κ + mean κ, with the mean taken at the new time. An `energy` weights κ."""

    energy: Energy | None = None
    ends: EndPair | None = eqx.field(default=None, converter=as_pair)

    @property
    def name(self) -> str:
        return "area-preserving"

    def own_traits(self) -> Traits:
        return dataclasses.replace(super().own_traits(), keeps_area=True)

    def update(self, geometry: Geometry, pull: Field, t: Scalar, tau: Scalar) -> Update:
        """Curve shortening with the constant forcing for which (δ·n, 1)_h = 0."""
        normal, matrix = geometry.normal, second_order_matrix(geometry, tau)
        both = jax.vmap(lambda rhs: solve(matrix, rhs))(
            pull.map(lambda a, b: jnp.where(_IS_FIRST, a[None], b[None]), normal)
        )
        free, unit = both.map(lambda part: part[0]), both.map(lambda part: part[1])
        if geometry.axis is not None:
            normal = volume_normal(geometry.coordinates, geometry.axis)
        mean = -normal.dot(free).sum() / normal.dot(unit).sum()
        increment = free + mean * unit
        return Update(increment, mean - geometry.normal_speed(increment, tau))
