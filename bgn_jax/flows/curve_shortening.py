"""V = −κ + f(x, t)."""

from typing import Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from bgn_jax._checks import namespace
from bgn_jax.ends.kinds import EndPair, Wall, as_pair
from bgn_jax.energies.anisotropy import Energy
from bgn_jax.fem.assembly import Geometry
from bgn_jax.flows.base import Scalar
from bgn_jax.flows.systems import Terms, WithTerms
from bgn_jax.flows.traits import Forcing, Point, Traits
from bgn_jax.flows.units import Units
from bgn_jax.linalg.field import Ghosted, Nodal, without_ghosts


def _force(forcing: Forcing, x: Point, t: Scalar) -> Scalar:
    value = jnp.asarray(forcing(x, t), x.dtype)
    if value.size != 1:
        raise ValueError(
            f"forcing must map one point and a time to one number, not to an array of "
            f"shape {value.shape}. It is the outward normal speed."
        )
    return value.reshape(())


class CurveShortening(WithTerms):
    """V = −κ + f(x, t). An `energy` weights κ.

    `forcing` maps one point (2,) and a time to a number. It is a function, or an equinox Module
    whose parameters get gradients. It is evaluated on the curve that freezes the metric.
    """

    forcing: Forcing | None = None
    energy: Energy | None = None
    ends: EndPair | None = eqx.field(default=None, converter=as_pair)

    def __check_init__(self) -> None:
        if self.forcing is not None and not callable(self.forcing):
            raise ValueError(
                "forcing must be a function of a point and a time. "
                "For a constant c, pass lambda x, t: c."
            )

    @property
    def name(self) -> str:
        return "curve-shortening" if self.forcing is None else "curve-shortening:forced"

    def own_traits(self) -> Traits:
        is_plain = self.forcing is None and self.energy is None
        is_the_papers = is_plain and self.ends is None
        return Traits(
            is_known=True,
            energy=self.energy,
            forcing=self.forcing,
            can_vanish=not self.is_pinned,
            can_rest=self.forcing is not None or self.ends is not None,
            keeps_simple=is_the_papers,
            heals_itself=is_the_papers,
            is_the_papers=is_the_papers,
            area_loss=self._total_turn() if is_plain else None,
        )

    def _total_turn(self) -> Any:
        """∫ κ ds: on a wall, the sum of the contact angles, if the ends take them at once."""
        if self.ends is None:
            return 2 * np.pi
        walls = [end for end in self.ends if isinstance(end, Wall)]
        if len(walls) < 2:
            return None
        xp = namespace(walls)
        first, last = (xp.where(xp.isinf(wall.mobility), wall.angle, np.nan) for wall in walls)
        return first + last

    def falling_energy(self, x: Ghosted) -> Scalar | None:
        return super().falling_energy(x) if self.forcing is None else None

    def in_units(self, units: Units) -> Self:
        forcing, flow = self.forcing, super().in_units(units)
        if forcing is None:
            return flow

        def scaled(x: Point, t: Scalar) -> Scalar:
            return _force(forcing, units.placed(x), units.time * t) * (units.time / units.length)

        return eqx.tree_at(lambda own: own.forcing, flow, scaled)

    def forcing_at_nodes(self, geometry: Geometry, t: Scalar) -> Nodal:
        forcing = self.forcing
        if forcing is None:
            return jnp.zeros_like(geometry.mass)
        points = jnp.stack(without_ghosts(geometry.coordinates).components, axis=-1)
        return jax.vmap(jax.vmap(lambda x: _force(forcing, x, t)))(points)

    def _terms(self, geometry: Geometry, t: Scalar, tau: Scalar) -> Terms:
        return Terms(force=None if self.forcing is None else self.forcing_at_nodes(geometry, t))
