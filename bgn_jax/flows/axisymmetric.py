"""A flow of a surface of revolution."""

from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from bgn_jax.ends.bounds import Bounds
from bgn_jax.ends.terms import wetting_energy
from bgn_jax.energies.anisotropy import Energy
from bgn_jax.fem import revolution
from bgn_jax.fem.assembly import Geometry, surface_energy
from bgn_jax.fem.curve import Curve
from bgn_jax.flows.base import Flow, Scalar, Update, WithEnergy
from bgn_jax.linalg.field import Field, Ghosted, Nodal

PREFIX = "axisymmetric:"


class Axisymmetric(Flow):
    """The curve is the profile (r, z) of a surface about the axis r = 0, and the mean curvature
    H = κ + n_r / r takes the place of κ in `flow`.

    So `CurveShortening` becomes mean curvature flow, `AreaPreserving` keeps the volume, and
    `SurfaceDiffusion` is V = Δ H, whose `conserve_area` keeps the volume to rounding.
    """

    flow: WithEnergy
    # In a run, whose coordinates count from the curve's centre: the x of the axis.
    _shift: Scalar | None = eqx.field(repr=False)

    def __init__(self, flow: Flow):
        if not isinstance(flow, WithEnergy):
            raise ValueError(
                f"The flow {flow.label if isinstance(flow, Flow) else flow!r} has no axisymmetric "
                "form. Use an instance of CurveShortening, AreaPreserving, SurfaceDiffusion or "
                "NormalVelocity."
            )
        self.flow, self._shift = flow, None

    def _around(self, flow: Flow) -> "Axisymmetric":
        return eqx.tree_at(lambda own: own.flow, self, flow)

    def axis(self, dtype: np.dtype) -> Scalar:
        return jnp.zeros((), dtype) if self._shift is None else self._shift

    @property
    def spatial_order(self) -> int:  # type: ignore[override]
        return self.flow.spatial_order

    @property
    def energy(self) -> Energy | None:
        return self.flow.energy

    @property
    def label(self) -> str:
        return PREFIX + self.flow.label

    @property
    def needs_classical_scheme(self) -> bool:
        return self.flow.needs_classical_scheme

    @property
    def can_vanish(self) -> bool:
        return self.flow.can_vanish

    @property
    def bounds(self) -> Bounds:
        return Bounds(self.flow.ends, revolves=True)

    def on(self, closed: bool) -> Flow:
        return self._around(self.flow.with_checked_ends(closed))

    def falling_energy(self, x: Ghosted) -> Scalar | None:
        """That of the surface, over 2π."""
        if self.flow.falling_energy(x) is None:
            return None
        ends, axis = self.flow.ends, self.axis(x.dtype)
        own = surface_energy(revolution.weighted_chords(x, axis), self.energy or (lambda n: 1.0))
        return own if ends is None else own + wetting_energy(ends, x, axis)

    def driving_speed(self, x: Ghosted, t: Scalar) -> Nodal | None:
        return self.flow.driving_speed(x, t)

    def speed_scale(self, x: Ghosted, t: Scalar) -> Scalar | None:
        return self.flow.speed_scale(x, t)

    def probe(self, dtype: np.dtype) -> Any:
        return self.flow.probe(dtype)

    def check_law(self, whole: Flow, curve: Curve, t: Any) -> None:
        self.flow.check_law(whole, curve, t)

    def depends_on_time(self, dtype: np.dtype) -> bool:
        return self.flow.depends_on_time(dtype)

    def for_run(self, x: Ghosted, origin: Float[Array, " 2"]) -> Flow:
        flow = self._around(self.flow.for_run(x, origin))
        return eqx.tree_at(lambda own: own._shift, flow, -origin[0], is_leaf=lambda a: a is None)

    def geometry(self, x: Ghosted, quadrature: int | None = None) -> Geometry:
        axis, tensor = self.axis(x.dtype), self.flow.tensor(x.dtype)
        is_weighted = self.spatial_order == 4
        form = revolution.weighted_by_radius if is_weighted else revolution.with_hoop_curvature
        return self.flow.held(form(x, axis, self.bounds.poles, quadrature, tensor))

    def update(self, geometry: Geometry, pull: Field, t: Scalar, tau: Scalar) -> Update:
        return self.flow.update(geometry, pull, t, tau)
