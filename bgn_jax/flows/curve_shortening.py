"""V = −κ + f(x, t)."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from bgn_jax.fem.assembly import Geometry
from bgn_jax.flows.base import Flow, Scalar, Update, second_order_matrix
from bgn_jax.linalg.backend import solve
from bgn_jax.linalg.field import Field, Nodal, without_ghosts


class CurveShortening(Flow):
    """V = −κ + f(x, t).

    `forcing` maps one point (2,) and a time to a number. It is a function, or an equinox Module
    whose parameters get gradients. It is evaluated on the curve that freezes the metric.
    """

    forcing: Callable[[Float[Array, " 2"], Scalar], ArrayLike] | None = None

    def __check_init__(self) -> None:
        if self.forcing is not None and not callable(self.forcing):
            raise ValueError(
                "forcing must be a function of a point and a time. "
                "For a constant c, pass lambda x, t: c."
            )

    @property
    def label(self) -> str:
        return "curve-shortening" if self.forcing is None else "curve-shortening:forced"

    @property
    def follows_area_law(self) -> bool:
        return self.forcing is None

    def forcing_at_nodes(self, geometry: Geometry, t: Scalar) -> Nodal:
        forcing = self.forcing
        if forcing is None:
            return jnp.zeros_like(geometry.mass)

        def at_point(x: Array) -> Array:
            value = jnp.asarray(forcing(x, t), x.dtype)
            if value.size != 1:
                raise ValueError(
                    f"forcing must map one point and a time to one number, not to an array of "
                    f"shape {value.shape}. It is the outward normal speed."
                )
            return value.reshape(())

        points = jnp.stack(without_ghosts(geometry.coordinates).components, axis=-1)
        return jax.vmap(jax.vmap(at_point))(points)

    def update(self, geometry: Geometry, pull: Field, t: Scalar, tau: Scalar) -> Update:
        """(a + b / τ)(δ, φ) = pull(φ) + (f n, φ)_h, and κ_i = f_i − δ_i·ω_i / τ."""
        force = self.forcing_at_nodes(geometry, t)
        if self.forcing is not None:
            pull = pull + force * geometry.normal
        increment = solve(second_order_matrix(geometry, tau), pull)
        return Update(increment, force - geometry.normal_speed(increment, tau))
