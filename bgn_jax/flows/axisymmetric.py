"""A flow of a surface of revolution."""

import equinox as eqx
import jax.numpy as jnp
import numpy as np

from bgn_jax.ends.bounds import Bounds
from bgn_jax.ends.terms import wetting_energy
from bgn_jax.energies.anisotropy import Energy
from bgn_jax.fem import revolution
from bgn_jax.fem.assembly import Geometry, surface_energy
from bgn_jax.flows.base import Flow, Scalar, Update, WithEnergy
from bgn_jax.flows.traits import Traits
from bgn_jax.flows.units import Units
from bgn_jax.linalg.field import Field, Ghosted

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

    def own_traits(self) -> Traits:
        """Nothing that is known of a planar curve carries over."""
        own = self.flow.traits
        functions = own.energy, own.forcing, own.law
        return Traits(
            own.is_known,
            *functions,
            own.needs_classical_scheme,
            own.can_vanish,
            keeps_area=own.keeps_area,
        )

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

    def in_units(self, units: Units) -> Flow:
        flow, shift = self._around(self.flow.in_units(units)), -units.origin[0] / units.length
        return eqx.tree_at(lambda own: own._shift, flow, shift, is_leaf=lambda a: a is None)

    def for_run(self, x: Ghosted) -> Flow:
        return self._around(self.flow.for_run(x))

    def steadied(self, remeshes: bool) -> Flow:
        return self._around(self.flow.steadied(remeshes))

    def geometry(self, x: Ghosted, quadrature: int | None = None) -> Geometry:
        axis, tensor = self.axis(x.dtype), self.flow.tensor(x.dtype)
        is_weighted = self.spatial_order == 4
        form = revolution.weighted_by_radius if is_weighted else revolution.with_hoop_curvature
        return self.flow.held(form(x, axis, self.bounds.poles, quadrature, tensor))

    def update(self, geometry: Geometry, pull: Field, t: Scalar, tau: Scalar) -> Update:
        return self.flow.update(geometry, pull, t, tau)


def planar_part(flow: Flow) -> Flow:
    return flow.flow if isinstance(flow, Axisymmetric) else flow


def with_planar_part(flow: Flow, planar: Flow) -> Flow:
    return Axisymmetric(planar) if isinstance(flow, Axisymmetric) else planar
