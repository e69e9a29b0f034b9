"""V = κ_ss."""

import dataclasses
from typing import ClassVar

import equinox as eqx

from bgn_jax.ends.kinds import EndPair, as_pair
from bgn_jax.energies.anisotropy import Energy
from bgn_jax.fem.assembly import Geometry, displaced, weighted_normal
from bgn_jax.fem.revolution import volume_normal
from bgn_jax.flows.base import Scalar, Update, solve_fourth_order
from bgn_jax.flows.systems import Terms, WithTerms
from bgn_jax.flows.traits import Traits
from bgn_jax.linalg.field import Field, element_offsets, with_ghosts
from bgn_jax.linalg.fixed_point import fixed_point


class SurfaceDiffusion(WithTerms):
    """V = κ_ss. An `energy` weights κ.

    `conserve_area` keeps the enclosed area to rounding (Bao and Zhao): both equations use the
    time-averaged normal J(x^m + x^{m+1})′ / (2 |(x^m)′|), found by iteration.
    """

    conserve_area: bool = eqx.field(default=False, static=True)
    energy: Energy | None = None
    ends: EndPair | None = eqx.field(default=None, converter=as_pair)
    spatial_order: ClassVar[int] = 4

    @property
    def name(self) -> str:
        return "surface-diffusion" + (":conserve-area" if self.conserve_area else "")

    def own_traits(self) -> Traits:
        return dataclasses.replace(
            super().own_traits(), needs_classical_scheme=self.conserve_area, keeps_area=True
        )

    def _terms(self, geometry: Geometry, t: Scalar, tau: Scalar) -> Terms:
        return Terms(is_fourth_order=True)

    def update(self, geometry: Geometry, pull: Field, t: Scalar, tau: Scalar) -> Update:
        if not self.conserve_area:
            return super().update(geometry, pull, t, tau)

        def with_normal(normal: Field) -> Update:
            return solve_fourth_order(geometry._replace(normal=normal), pull, tau)

        def averaged_normal(normal: Field) -> Field:
            x, axis, increment = geometry.coordinates, geometry.axis, with_normal(normal).increment
            if axis is None:
                offsets = element_offsets(with_ghosts(increment, x.closed))
                return geometry.normal + 0.5 * weighted_normal(offsets)
            # r n is quadratic in the curve, so Simpson's rule is exact.
            half, whole = (volume_normal(displaced(x, s * increment), axis) for s in (0.5, 1.0))
            return (geometry.normal + 4 * half + whole) * (1 / 6)

        return with_normal(fixed_point(averaged_normal, geometry.normal))
