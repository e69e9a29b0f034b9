"""The forms of the scheme on one element, from the offsets x_j − x_0 of its nodes j = 1..k."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from bgn_jax.fem.reference import basis, gauss, lobatto
from bgn_jax.linalg.system import apply_table

ElementOffsets = Float[Array, " degree"]
# A form's values at the element's own nodes 0..k−1, and at its last node.
Lumped = tuple[Float[Array, " degree"], Float[Array, " 1"]]


def _derivative(offsets: ElementOffsets, points: np.ndarray, scale: np.ndarray) -> Array:
    return apply_table(scale[:, None] * basis(len(offsets), points, 1)[:, 1:], offsets)


def stiffness_table(degree: int, quadrature: int) -> Float[np.ndarray, "pairs points"]:
    """−φ_i′ φ_j′ at the Gauss points, for i < j, times the Gauss weights."""
    points, weights = gauss(quadrature)
    slopes = basis(degree, points, 1)
    i, j = np.triu_indices(degree + 1, 1)
    return -(weights[:, None] * slopes[:, i] * slopes[:, j]).T


def stiffness(dx: ElementOffsets, dy: ElementOffsets, quadrature: int) -> Float[Array, " pairs"]:
    """w_ij = −∫ φ_i′ φ_j′ / |x′| dρ for i < j."""
    if len(dx) == 1:
        return 1 / jnp.sqrt(dx * dx + dy * dy)
    points, _ = gauss(quadrature)
    vx, vy = (_derivative(d, points, np.ones(quadrature)) for d in (dx, dy))
    return apply_table(stiffness_table(len(dx), quadrature), 1 / jnp.sqrt(vx * vx + vy * vy))


def lumped_derivative(offsets: ElementOffsets) -> Lumped:
    """w_i u′(ρ_i) at the Gauss–Lobatto nodes, for one component u."""
    if len(offsets) == 1:
        return offsets / 2, offsets / 2
    values = _derivative(offsets, *lobatto(len(offsets)))
    return values[:-1], values[-1:]


def lumped_mass(dx: ElementOffsets, dy: ElementOffsets) -> Lumped:
    """w_i |x′(ρ_i)| at the Gauss–Lobatto nodes."""
    if len(dx) == 1:
        half = jnp.sqrt(dx * dx + dy * dy) / 2
        return half, half
    (x, x_end), (y, y_end) = lumped_derivative(dx), lumped_derivative(dy)
    return jnp.sqrt(x * x + y * y), jnp.sqrt(x_end * x_end + y_end * y_end)
