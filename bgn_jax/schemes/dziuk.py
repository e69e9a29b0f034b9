"""Dziuk's scheme, for comparison."""

from typing import ClassVar

import jax.numpy as jnp

from bgn_jax.flows.base import Flow, Scalar, Update
from bgn_jax.flows.curve_shortening import CurveShortening
from bgn_jax.linalg.backend import solve
from bgn_jax.linalg.field import Ghosted
from bgn_jax.linalg.system import RingMatrix
from bgn_jax.schemes.base import Scheme


class Dziuk(Scheme):
    """(v, φ)_h + a(x^{m+1}, φ) = (f n, φ)_h: the mass acts on the full velocity v."""

    only_curve_shortening: ClassVar[bool] = True
    calls_the_flow: ClassVar[bool] = False

    @property
    def label(self) -> str:
        return "dziuk"

    def update(self, flow: Flow, x: Ghosted, t: Scalar, tau: Scalar) -> Update:
        assert isinstance(flow, CurveShortening)
        geometry = self.geometry(flow, x)
        mass, force = geometry.mass / tau, flow.forcing_at_nodes(geometry, t)
        matrix = RingMatrix(
            jnp.ones(2, x.dtype), geometry.stiffness, (mass, jnp.zeros_like(mass), mass)
        )
        increment = solve(matrix, geometry.pull() + force * geometry.normal)
        return Update(increment, force - geometry.normal_speed(increment, tau))
