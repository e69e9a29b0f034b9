"""V = −κ + mean κ."""

import jax
import jax.numpy as jnp

from bgn_jax.energies.anisotropy import Energy
from bgn_jax.fem.assembly import Geometry
from bgn_jax.flows.base import Scalar, Update, WithEnergy, second_order_matrix
from bgn_jax.linalg.backend import solve
from bgn_jax.linalg.field import Field


class AreaPreserving(WithEnergy):
    """V = −κ + mean κ, with the mean taken at the new time. An `energy` weights κ."""

    energy: Energy | None = None

    @property
    def name(self) -> str:
        return "area-preserving"

    def update(self, geometry: Geometry, pull: Field, t: Scalar, tau: Scalar) -> Update:
        """Curve shortening with the constant forcing for which (δ·n, 1)_h = 0."""
        normal, matrix = geometry.normal, second_order_matrix(geometry, tau)
        both = jax.vmap(lambda rhs: solve(matrix, rhs))(
            pull.map(lambda *pair: jnp.stack(pair), normal)
        )
        free, unit = both.map(lambda part: part[0]), both.map(lambda part: part[1])
        mean = -normal.dot(free).sum() / normal.dot(unit).sum()
        increment = free + mean * unit
        return Update(increment, mean - geometry.normal_speed(increment, tau))
