"""The one linear system that most flows solve in a step, and the terms by which they differ."""

import abc

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from bgn_jax.fem.assembly import Geometry
from bgn_jax.fem.revolution import volume_normal
from bgn_jax.flows.base import Scalar, Update, WithEnergy, second_order_matrix, solve_fourth_order
from bgn_jax.linalg.backend import solve
from bgn_jax.linalg.field import Field, Nodal

# A select stacks two arrays in a vectorised loop, which a concatenation does not.
_IS_FIRST = np.array([True, False])[:, None, None]

# The increment, and κ or the multiplier p in the shape (1, 1).
Unknowns = tuple[Field, Array]


class Terms(eqx.Module):
    """V = m (f + p − κ), with the constant p that keeps the area, or 0. Or V = κ_ss.

    The first is (a + b / τm)(δ, φ) = pull(φ) + ((f + p) n, φ)_h.
    """

    mobility: Nodal | None = None
    force: Nodal | None = None
    keeps_area: bool = eqx.field(default=False, static=True)
    is_fourth_order: bool = eqx.field(default=False, static=True)

    def solve(self, geometry: Geometry, pull: Field, tau: Scalar) -> Unknowns:
        if self.is_fourth_order:
            increment, curvature = solve_fourth_order(geometry, pull, tau)
            return increment, curvature
        normal, matrix = geometry.normal, second_order_matrix(geometry, tau, self.mobility)
        pull = pull if self.force is None else pull + self.force * normal
        if not self.keeps_area:
            return solve(matrix, pull), jnp.zeros((1, 1), pull.dtype)
        both = jax.vmap(lambda rhs: solve(matrix, rhs))(
            pull.map(lambda a, b: jnp.where(_IS_FIRST, a[None], b[None]), normal)
        )
        free, unit = both.map(lambda part: part[0]), both.map(lambda part: part[1])
        if geometry.axis is not None:
            normal = volume_normal(geometry.coordinates, geometry.axis)
        multiplier = -normal.dot(free).sum() / normal.dot(unit).sum()
        return free + multiplier * unit, multiplier.reshape(1, 1)

    def as_update(self, geometry: Geometry, tau: Scalar, unknowns: Unknowns) -> Update:
        """κ_i = f_i + p − δ_i·ω_i / τm_i, where it is no unknown."""
        increment, other = unknowns
        if self.is_fourth_order:
            return Update(increment, other)
        force = other if self.force is None else other + self.force
        pace = tau if self.mobility is None else tau * self.mobility
        return Update(increment, force - geometry.normal_speed(increment, pace))


class WithTerms(WithEnergy):
    """A flow whose step is that of its `Terms`."""

    @abc.abstractmethod
    def _terms(self, geometry: Geometry, t: Scalar, tau: Scalar) -> Terms:
        """On the curve that freezes the metric, at its time."""

    def update(self, geometry: Geometry, pull: Field, t: Scalar, tau: Scalar) -> Update:
        terms = self._terms(geometry, t, tau)
        return terms.as_update(geometry, tau, terms.solve(geometry, pull, tau))
