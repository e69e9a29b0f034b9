"""The DeTurck scheme of Elliott and Fritz, for comparison."""

from typing import ClassVar

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

from bgn_jax._checks import check_positive, is_traced
from bgn_jax.fem import forms
from bgn_jax.fem.assembly import over_elements
from bgn_jax.fem.reference import basis, lobatto
from bgn_jax.flows.base import Flow, Scalar, Update
from bgn_jax.flows.curve_shortening import CurveShortening
from bgn_jax.linalg.backend import solve
from bgn_jax.linalg.field import Field, Ghosted, apply_table, sum_at_nodes
from bgn_jax.linalg.system import RingMatrix, laplacian
from bgn_jax.schemes.base import Scheme


def _element_terms(dx: Array, dy: Array) -> forms.Lumped:
    """w_i times |x′|² n ⊗ n (entries xx, xy, yy) and |x′|² n, from the element's own side."""
    nodes, weights = lobatto(len(dx))
    slopes = basis(len(dx), nodes, 1)[:, 1:]
    px, py = (apply_table(slopes, d) for d in (dx, dy))
    norm = jnp.sqrt(px * px + py * py)
    terms = jnp.stack([py * py, -px * py, px * px, norm * py, -norm * px])
    terms = terms * weights[None].astype(dx.dtype)
    return terms[:, :-1], terms[:, -1:]


class DeTurck(Scheme):
    """∫ |x′|² (α v + (1 − α)(v·n) n − f n)·φ + ∫ (x^{m+1})′·φ′ = 0 on a uniform parameter mesh.

    The first integral is lumped. A smaller α > 0 spreads the nodes out faster.
    """

    alpha: ArrayLike
    only_curve_shortening: ClassVar[bool] = True
    calls_the_flow: ClassVar[bool] = False

    def __check_init__(self) -> None:
        check_positive("alpha", self.alpha)

    @property
    def label(self) -> str:
        readable = not is_traced(self.alpha) and np.ndim(self.alpha) == 0
        return f"deturck:{np.asarray(self.alpha, float).item()}" if readable else "deturck"

    def update(self, flow: Flow, x: Ghosted, t: Scalar, tau: Scalar) -> Update:
        assert isinstance(flow, CurveShortening)
        geometry, degree = self.geometry(flow, x), x.degree
        alpha, force = jnp.asarray(self.alpha, x.dtype), flow.forcing_at_nodes(geometry, t)
        terms = sum_at_nodes(*over_elements(_element_terms)(*geometry.offsets))
        xx, xy, yy = terms[:3] / tau
        weights = forms.stiffness_table(degree, degree).sum(axis=1).astype(x.dtype)
        stiffness = jnp.broadcast_to(weights[:, None], geometry.stiffness.shape)
        nodal = (xx + alpha * yy, (1 - alpha) * xy, yy + alpha * xx)
        increment = solve(
            RingMatrix(jnp.ones(2, x.dtype), stiffness, nodal),
            force * Field(terms[3:]) - laplacian(stiffness, geometry.offsets),
        )
        return Update(increment, force - geometry.normal_speed(increment, tau))
