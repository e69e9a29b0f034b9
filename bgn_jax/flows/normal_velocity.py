"""V = F(κ, x, n, t)."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from bgn_jax._checks import is_traced, one_number
from bgn_jax._tracing import uses_argument
from bgn_jax.ends.kinds import Pair, as_pair
from bgn_jax.energies.anisotropy import Energy
from bgn_jax.energies.families import CUSTOM
from bgn_jax.fem.assembly import Geometry, assemble
from bgn_jax.fem.curve import Curve, coordinates_of
from bgn_jax.flows.base import Flow, Scalar, Update, WithEnergy, second_order_matrix
from bgn_jax.linalg.backend import solve
from bgn_jax.linalg.field import Field, Ghosted, Nodal, without_ghosts

Point = Float[Array, " 2"]
Law = Callable[[Scalar, Point, Point, Scalar], ArrayLike]


def affine(kappa: Scalar, x: Point, n: Point, t: Scalar) -> Scalar:
    return -jnp.cbrt(kappa)


class NormalVelocity(WithEnergy):
    """V = law(κ, x, n, t), at one point x (2,) with its unit normal n (2,).

    The law is a function, or an equinox Module whose parameters get gradients. It must not rise
    with κ. With an `energy`, κ is the weighted curvature. A step is linear, by Newton's rule:
    V = F(κ^m) + F_κ(κ^m) (κ^{m+1} − κ^m), with x, n and t from the curve that freezes the metric.
    """

    law: Law
    energy: Energy | None = None
    ends: Pair | None = eqx.field(default=None, converter=as_pair)

    def __check_init__(self) -> None:
        if not callable(self.law):
            raise ValueError(
                "law must be a function of (kappa, x, n, t), such as lambda kappa, x, n, t: -kappa."
            )

    @property
    def name(self) -> str:
        return "affine" if self.law is affine else f"normal-velocity:{CUSTOM}"

    @property
    def can_vanish(self) -> bool:
        return not self.is_pinned

    def falling_energy(self, x: Ghosted) -> None:
        return None

    def _example(self, dtype: np.dtype) -> tuple[Any, ...]:
        return tuple(np.ones(shape, dtype) for shape in ((), 2, 2, ()))

    def probe(self, dtype: np.dtype) -> Any:
        return super().probe(dtype), self.law(*map(jnp.asarray, self._example(dtype)))

    def depends_on_time(self, dtype: np.dtype) -> bool:
        return uses_argument(self.law, self._example(dtype), 3)

    def for_run(self, x: Ghosted, origin: Point) -> Flow:
        law = self.law

        def placed(kappa: Scalar, x: Point, n: Point, t: Scalar) -> ArrayLike:
            return law(kappa, x + origin, n, t)

        # A law that ignores x must be seen to.
        own = placed if uses_argument(law, self._example(x.dtype), 1) else law
        return eqx.tree_at(lambda flow: flow.law, super().for_run(x, origin), own)

    def _speed(self, kappa: Nodal, geometry: Geometry, t: Scalar) -> Nodal:
        def at_point(kappa: Scalar, x: Point, n: Point) -> Scalar:
            return one_number("A law", self.law(kappa, x, n, t), x.dtype)

        vectors = without_ghosts(geometry.coordinates), geometry.unit_normal()
        return jax.vmap(jax.vmap(at_point))(kappa, *(jnp.stack(v.components, -1) for v in vectors))

    def _linearised(self, geometry: Geometry, t: Scalar) -> tuple[Nodal, Nodal, Nodal]:
        """A κ, F there, and −F_κ. The κ avoids 0, where a power has no finite derivatives."""
        kappa = geometry.curvature()
        least = jnp.finfo(kappa.dtype).eps / jax.lax.stop_gradient(geometry.mass)
        kappa = jnp.where(jnp.abs(kappa) < least, least, kappa)
        down = -jnp.ones_like(kappa)
        speed, mobility = jax.jvp(lambda own: self._speed(own, geometry, t), (kappa,), (down,))
        return kappa, speed, mobility

    def driving_speed(self, x: Ghosted, t: Scalar) -> Nodal | None:
        """The law at the curve's mean curvature, if it depends on the place or the time."""
        if not any(uses_argument(self.law, self._example(x.dtype), i) for i in (1, 3)):
            return None
        geometry = assemble(x)
        return self._speed(
            jnp.full_like(geometry.mass, 2 * np.pi / geometry.mass.sum()), geometry, t
        )

    def speed_scale(self, x: Ghosted, t: Scalar) -> Scalar:
        geometry = assemble(x)
        weight = super().speed_scale(x, t)
        sharpest = (1 if weight is None else weight) / geometry.mass.mean()
        speeds = self._speed(jnp.full_like(geometry.mass, sharpest), geometry, t)
        return jnp.fmax(jnp.abs(speeds).max() * geometry.mass.mean(), 1)

    def check_law(self, whole: Flow, curve: Curve, t: Any) -> None:
        found = _at_start(self, whole, curve, t)
        if any(map(is_traced, found)) or not np.isfinite(found[0]).all():
            return
        kappa, speed, mobility = map(np.asarray, found)
        if (bad := ~np.isfinite(speed)).any():
            raise ValueError(
                f"The law is not finite at κ = {kappa[bad][0]:.3g}, on the initial curve. A power "
                "of a negative number is NaN: write jnp.cbrt(kappa), or sign times a power of abs."
            )
        if (bad := mobility < 0).any():
            raise ValueError(
                f"The law rises with κ, at κ = {kappa[bad][0]:.3g}. That is a backward heat "
                "equation, which has no stable solution. V points outward and κ is positive on a "
                "circle, so curve shortening is -kappa."
            )

    def update(self, geometry: Geometry, pull: Field, t: Scalar, tau: Scalar) -> Update:
        """With m = −F_κ: (a + b / τm)(δ, φ) = pull(φ) + ((κ^m + F / m) n, φ)_h."""
        kappa, speed, mobility = self._linearised(geometry, t)
        # Any m > 0 is consistent. Below this one, rounding would swamp the stiffness.
        least = jax.lax.stop_gradient(jnp.finfo(tau.dtype).eps ** 0.5 * geometry.mass**2 / tau)
        mobility = jnp.where(mobility < -least, np.nan, jnp.maximum(mobility, least))
        force = kappa + speed / mobility
        matrix = second_order_matrix(geometry, tau, mobility)
        increment = solve(matrix, pull + force * geometry.normal)
        return Update(increment, force - geometry.normal_speed(increment, tau * mobility))


@eqx.filter_jit
def _at_start(flow: NormalVelocity, whole: Flow, curve: Curve, t: Scalar) -> tuple[Nodal, ...]:
    return jax.lax.stop_gradient(flow._linearised(whole.geometry(coordinates_of(curve)), t))
