"""V = κ_ss."""

from typing import ClassVar

import equinox as eqx

from bgn_jax.fem.assembly import Geometry, weighted_normal
from bgn_jax.flows.base import Flow, Scalar, Update, solve_fourth_order
from bgn_jax.linalg.fixed_point import fixed_point
from bgn_jax.linalg.system import Field, element_offsets, with_ghosts


class SurfaceDiffusion(Flow):
    """V = κ_ss.

    `conserve_area` keeps the enclosed area to rounding (Bao and Zhao): both equations use the
    time-averaged normal J(x^m + x^{m+1})′ / (2 |(x^m)′|), found by iteration.
    """

    conserve_area: bool = eqx.field(default=False, static=True)
    spatial_order: ClassVar[int] = 4

    @property
    def label(self) -> str:
        return "surface-diffusion" + (":conserve-area" if self.conserve_area else "")

    @property
    def needs_classical_scheme(self) -> bool:
        return self.conserve_area

    def update(self, geometry: Geometry, pull: Field, t: Scalar, tau: Scalar) -> Update:
        if not self.conserve_area:
            return solve_fourth_order(geometry, pull, tau)

        def with_averaged_normal(offsets: Field) -> Update:
            midway = (geometry.offsets + offsets) / 2
            return solve_fourth_order(geometry._replace(normal=weighted_normal(midway)), pull, tau)

        def new_offsets(offsets: Field) -> Field:
            increment = with_averaged_normal(offsets).increment
            return geometry.offsets + element_offsets(with_ghosts(increment))

        # The iteration is on the offsets, whose size is a scale for "converged" even at rest.
        return with_averaged_normal(fixed_point(new_offsets, geometry.offsets))
