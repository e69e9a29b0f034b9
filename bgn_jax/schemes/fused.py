"""The classical P1 step of plain curve shortening, with its values from one native pass.

The JAX assembly defines the step, gives its derivatives, and runs on every other device.
"""

import jax
from jax.ad_checkpoint import checkpoint_name

from bgn_jax.fem.assembly import assemble
from bgn_jax.fem.forms import reciprocal
from bgn_jax.flows.base import Flow, Scalar, second_order_matrix
from bgn_jax.linalg import native
from bgn_jax.linalg.backend import SOLUTION_NAME, active_backend, on_backend, solve
from bgn_jax.linalg.field import Field, Ghosted, element_offsets, with_ghosts
from bgn_jax.linalg.system import laplacian, multiply


def can_fuse(flow: Flow, degree: int) -> bool:
    # The shared flow of a sweep lacks the numbers of its walls, and so has no traits.
    is_the_papers = flow.bounds is None and flow.traits.is_the_papers
    return degree == 1 and is_the_papers and active_backend() == "native"


def _natively(x: Ghosted, tau: Scalar, rhs: Field | None) -> Field:
    result = jax.ShapeDtypeStruct((1, x.components[0].shape[1] - 2), x.dtype)
    return Field(native.call("bgn_fused_step", [tau, *x, *(rhs or ())], [result] * 2))


def _assembled(x: Ghosted, tau: Scalar, rhs: Field | None) -> Field:
    geometry = assemble(x)
    return solve(second_order_matrix(geometry, tau), rhs or geometry.pull())


@jax.custom_jvp
def fused_increment(x: Ghosted, tau: Scalar) -> Field:
    """The δ with K δ = −a(x, ·), where K = a + b / τ."""
    return on_backend(_natively, _assembled, x, tau, None)


@fused_increment.defjvp
def _fused_increment_jvp(primals: tuple, tangents: tuple) -> tuple[Field, Field]:
    """K dδ is the derivative of the assembled residual at a fixed δ."""
    x, tau = primals
    increment = fused_increment(x, tau).map(lambda part: checkpoint_name(part, SOLUTION_NAME))

    def residual(x: Ghosted, tau: Scalar) -> Field:
        geometry = assemble(x)
        normal_force = geometry.normal.dot(increment) * reciprocal(tau * geometry.mass, 1.0)
        moved = geometry.offsets + element_offsets(with_ghosts(increment))
        return -(laplacian(geometry.stiffness, moved) + normal_force * geometry.normal)

    matrix = second_order_matrix(assemble(x), tau)
    return increment, jax.lax.custom_linear_solve(
        lambda u: multiply(matrix, u),
        jax.jvp(residual, primals, tangents)[1],
        lambda _, rhs: on_backend(_natively, _assembled, x, tau, rhs),
        symmetric=True,
    )
