"""V = κ_ss + κ³ / 2."""

from typing import ClassVar, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool

from bgn_jax.fem.assembly import Geometry, assemble, bending_energy
from bgn_jax.flows.base import Flow, Scalar, Update, solve_fourth_order
from bgn_jax.flows.constraints import Both, length_and_area, multipliers
from bgn_jax.flows.traits import Traits
from bgn_jax.linalg.field import Field, Ghosted, Nodal

# A node is a corner if it turns by more than this, and several times as much as its neighbours.
_CORNER_TURN, _CORNER_CONTRAST = 0.1, 4


class _Corners(NamedTuple):
    """Limits the cubic term to the curvature that the mesh and the step can resolve.

    Where it outweighs κ_ss at one node, a corner would sharpen and turn over. Where κ⁴ τ > 16, the
    system is indefinite. Surface diffusion rounds such a spot off, and the limits cease to act.
    """

    limits_to_mesh: Bool[Array, ""]
    limits_to_step: Bool[Array, ""]
    spacing: Scalar
    # Whether the run remeshes, so that short elements do resolve something.
    is_graded: bool = False

    @classmethod
    def of(cls, x: Ghosted) -> "_Corners":
        geometry, k = assemble(x), x.degree
        # At a corner with the angle θ, this is 2 tan(θ / 2).
        turn = jnp.abs(geometry.mass * geometry.curvature()).T.ravel()
        beside = jnp.maximum(jnp.roll(turn, 1), jnp.roll(turn, -1))
        # κ² / 2 against the diagonal of ∂_ss at an element's end. In P1 a right angle is marginal.
        is_sharp = (turn**2 > 0.95 * 8 * (k * k + k + 1) / (3 * k * (k + 1))).any()
        is_sharp |= (geometry.normal.norm() < geometry.mass / 2).any()
        has_corner = ((turn > _CORNER_TURN) & (turn > _CORNER_CONTRAST * beside)).any()
        return cls(is_sharp, is_sharp | has_corner, geometry.mass.mean())

    @property
    def shortest_step(self) -> Scalar:
        """Each step slides the nodes. Many that are too short to round a corner would tangle it."""
        return jnp.where(self.limits_to_mesh & (not self.is_graded), self.spacing**4 / 50, 0)

    def largest_reaction(self, geometry: Geometry, tau: Scalar) -> Nodal:
        # Nodes crowd where a thin tip retracts, but what they resolve there is a tangle.
        spacing = jnp.maximum(geometry.mass, 0 if self.is_graded else geometry.mass.mean())
        return jnp.minimum(
            jnp.where(self.limits_to_mesh, 0.5 / spacing**2, np.inf),
            jnp.where(self.limits_to_step, jax.lax.rsqrt(tau), np.inf),
        )


class Willmore(Flow):
    """V = κ_ss + κ³ / 2, the gradient flow of the bending energy ½ ∫ κ² ds.

    The cubic term is (κ^m)² κ^{m+1} / 2, with κ^m from the curve that freezes the metric.

    `conserve_length` and `conserve_area` add − λ κ^m and − p, with multipliers that keep them to
    rounding; under `Extrapolated`, to one step's error. With both, the curve is a vesicle.
    """

    conserve_area: bool = eqx.field(default=False, static=True)
    conserve_length: bool = eqx.field(default=False, static=True)
    spatial_order: ClassVar[int] = 4
    # In a run. Each step returns to the first length and area, so an extrapolation can't drift.
    _kept: Both | None = eqx.field(default=None, kw_only=True, repr=False)
    _corners: _Corners | None = eqx.field(default=None, kw_only=True, repr=False)

    @property
    def label(self) -> str:
        if self.conserve_area and self.conserve_length:
            return "vesicle"
        return (
            "willmore"
            + ":conserve-area" * self.conserve_area
            + ":conserve-length" * self.conserve_length
        )

    def falling_energy(self, x: Ghosted) -> Scalar:
        return bending_energy(x)

    def own_traits(self) -> Traits:
        shortest = 0.0 if self._corners is None else self._corners.shortest_step
        return Traits(
            is_known=True, can_vanish=False, shortest_step=shortest, keeps_area=self.conserve_area
        )

    def for_run(self, x: Ghosted) -> Flow:
        return eqx.tree_at(
            lambda own: (own._corners, own._kept),
            self,
            (_Corners.of(jax.lax.stop_gradient(x)), length_and_area(x)),
            is_leaf=lambda part: part is None,
        )

    def steadied(self, remeshes: bool) -> Flow:
        return eqx.tree_at(lambda own: own._corners.is_graded, self, True) if remeshes else self

    def update(self, geometry: Geometry, pull: Field, t: Scalar, tau: Scalar) -> Update:
        reaction = geometry.curvature() ** 2 / 2
        if self._corners is not None:
            reaction = jnp.minimum(reaction, self._corners.largest_reaction(geometry, tau))
        if not (self.conserve_area or self.conserve_length):
            return solve_fourth_order(geometry, pull, tau, reaction)
        zero = jnp.zeros_like(reaction)
        parts = jax.vmap(
            lambda own, speed: solve_fourth_order(geometry, own, tau, reaction, speed)
        )(
            pull.map(lambda part: jnp.stack([part, zero, zero])),
            -jnp.stack([zero, geometry.curvature(), zero + 1]),
        )
        start, stride = geometry.landing or (geometry.coordinates, 1)
        tension, pressure = multipliers(
            start, stride * parts.increment, self._kept, self.conserve_length, self.conserve_area
        )
        return jax.tree.map(lambda part: part[0] + tension * part[1] + pressure * part[2], parts)
