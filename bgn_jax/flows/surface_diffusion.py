"""V = κ_ss."""

from typing import ClassVar

import equinox as eqx

from bgn_jax.energies.anisotropy import Energy
from bgn_jax.fem.assembly import Geometry, weighted_normal
from bgn_jax.flows.base import Scalar, Update, WithEnergy, solve_fourth_order
from bgn_jax.linalg.field import Field, element_offsets, with_ghosts
from bgn_jax.linalg.fixed_point import fixed_point


class SurfaceDiffusion(WithEnergy):
    """V = κ_ss. An `energy` weights κ.

    `conserve_area` keeps the enclosed area to rounding (Bao and Zhao): both equations use the
    time-averaged normal J(x^m + x^{m+1})′ / (2 |(x^m)′|), found by iteration.
    """

    conserve_area: bool = eqx.field(default=False, static=True)
    energy: Energy | None = None
    spatial_order: ClassVar[int] = 4

    @property
    def name(self) -> str:
        return "surface-diffusion" + (":conserve-area" if self.conserve_area else "")

    @property
    def needs_classical_scheme(self) -> bool:
        return self.conserve_area

    def update(self, geometry: Geometry, pull: Field, t: Scalar, tau: Scalar) -> Update:
        if not self.conserve_area:
            return solve_fourth_order(geometry, pull, tau)

        def with_normal(normal: Field) -> Update:
            return solve_fourth_order(geometry._replace(normal=normal), pull, tau)

        def averaged_normal(normal: Field) -> Field:
            offsets = element_offsets(with_ghosts(with_normal(normal).increment))
            return geometry.normal + 0.5 * weighted_normal(offsets)

        return with_normal(fixed_point(averaged_normal, geometry.normal))
