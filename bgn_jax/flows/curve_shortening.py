"""V = −κ + f(x, t)."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from bgn_jax._checks import namespace
from bgn_jax._tracing import uses_argument
from bgn_jax.ends.kinds import Pair, Wall, as_pair
from bgn_jax.energies.anisotropy import Energy
from bgn_jax.fem.assembly import Geometry
from bgn_jax.flows.base import Flow, Scalar, Update, WithEnergy, second_order_matrix
from bgn_jax.linalg.backend import solve
from bgn_jax.linalg.field import Field, Ghosted, Nodal, without_ghosts


class CurveShortening(WithEnergy):
    """V = −κ + f(x, t). An `energy` weights κ.

    `forcing` maps one point (2,) and a time to a number. It is a function, or an equinox Module
    whose parameters get gradients. It is evaluated on the curve that freezes the metric.
    """

    forcing: Callable[[Float[Array, " 2"], Scalar], ArrayLike] | None = None
    energy: Energy | None = None
    ends: Pair | None = eqx.field(default=None, converter=as_pair)

    def __check_init__(self) -> None:
        if self.forcing is not None and not callable(self.forcing):
            raise ValueError(
                "forcing must be a function of a point and a time. "
                "For a constant c, pass lambda x, t: c."
            )

    @property
    def name(self) -> str:
        return "curve-shortening" if self.forcing is None else "curve-shortening:forced"

    @property
    def follows_area_law(self) -> bool:
        return self.forcing is None and self.energy is None and self.ends is None

    @property
    def area_loss_on_a_wall(self) -> Scalar | None:
        """The sum of the contact angles, if the ends take them at once."""
        walls = [end for end in self.ends or () if isinstance(end, Wall)]
        if len(walls) < 2 or self.forcing is not None or self.energy is not None:
            return None
        xp = namespace(walls)
        first, last = (xp.where(xp.isinf(wall.mobility), wall.angle, np.nan) for wall in walls)
        return first + last

    @property
    def can_vanish(self) -> bool:
        return not self.is_pinned

    def falling_energy(self, x: Ghosted) -> Scalar | None:
        return super().falling_energy(x) if self.forcing is None else None

    def probe(self, dtype: np.dtype) -> Any:
        point = jnp.zeros(2, dtype)
        return super().probe(dtype), None if self.forcing is None else self.forcing(point, point[0])

    def depends_on_time(self, dtype: np.dtype) -> bool:
        example = np.zeros(2, dtype), np.zeros((), dtype)
        return self.forcing is not None and uses_argument(self.forcing, example, 1)

    def for_run(self, x: Ghosted, origin: Float[Array, " 2"]) -> Flow:
        forcing, flow = self.forcing, super().for_run(x, origin)
        if forcing is None:
            return flow
        return eqx.tree_at(lambda own: own.forcing, flow, lambda x, t: forcing(x + origin, t))

    def driving_speed(self, x: Ghosted, t: Scalar) -> Nodal | None:
        forcing = self.forcing
        if forcing is None:
            return None

        def at_point(x: Array) -> Array:
            value = jnp.asarray(forcing(x, t), x.dtype)
            if value.size != 1:
                raise ValueError(
                    f"forcing must map one point and a time to one number, not to an array of "
                    f"shape {value.shape}. It is the outward normal speed."
                )
            return value.reshape(())

        points = jnp.stack(without_ghosts(x).components, axis=-1)
        return jax.vmap(jax.vmap(at_point))(points)

    def forcing_at_nodes(self, geometry: Geometry, t: Scalar) -> Nodal:
        force = self.driving_speed(geometry.coordinates, t)
        return jnp.zeros_like(geometry.mass) if force is None else force

    def update(self, geometry: Geometry, pull: Field, t: Scalar, tau: Scalar) -> Update:
        """(a + b / τ)(δ, φ) = pull(φ) + (f n, φ)_h, and κ_i = f_i − δ_i·ω_i / τ."""
        force = self.forcing_at_nodes(geometry, t)
        if self.forcing is not None:
            pull = pull + force * geometry.normal
        increment = solve(second_order_matrix(geometry, tau), pull)
        return Update(increment, force - geometry.normal_speed(increment, tau))
