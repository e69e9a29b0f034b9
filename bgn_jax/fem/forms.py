"""The forms of the scheme on one element, from the offsets x_j − x_0 of its nodes j = 1..k."""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from bgn_jax.fem.reference import basis, gauss, lobatto
from bgn_jax.linalg.field import apply_table

ElementOffsets = Float[Array, " degree"]
# From the two components of a unit normal to the entries xx, xy and yy of a matrix Z.
SurfaceTensor = Callable[[Array, Array], tuple[Array, Array, Array]]
# A form's values at the element's own nodes 0..k−1, and at its last node if that differs.
Lumped = tuple[Float[Array, " degree"], Float[Array, " 1"] | None]


@functools.partial(jax.custom_jvp, nondiff_argnums=(1,))
def reciprocal(x: Array, numerator: float) -> Array:
    """numerator / x. Its derivative reuses the result, where JAX's own would divide again."""
    return numerator / x


@reciprocal.defjvp
def _reciprocal_jvp(numerator: float, primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    result = reciprocal(*primals, numerator)
    return result, tangents[0] * result * (-1 / numerator) * result


def half_length(dx: Array, dy: Array) -> Array:
    # Halving first gives the loop a constant, and XLA then picks its faster code generator.
    return jnp.sqrt((dx / 2) ** 2 + (dy / 2) ** 2)


def _derivative(offsets: ElementOffsets, points: np.ndarray, scale: np.ndarray) -> Array:
    return apply_table(scale[:, None] * basis(len(offsets), points, 1)[:, 1:], offsets)


def stiffness_table(degree: int, quadrature: int) -> Float[np.ndarray, "pairs points"]:
    """−φ_i′ φ_j′ at the Gauss points, for i < j, times the Gauss weights."""
    points, weights = gauss(quadrature)
    slopes = basis(degree, points, 1)
    i, j = np.triu_indices(degree + 1, 1)
    return -(weights[:, None] * slopes[:, i] * slopes[:, j]).T


def lumped_derivative(offsets: ElementOffsets) -> Lumped:
    """w_i u′(ρ_i) at the Gauss–Lobatto nodes, for one component u."""
    if len(offsets) == 1:
        return offsets / 2, None
    values = _derivative(offsets, *lobatto(len(offsets)))
    return values[:-1], values[-1:]


def stiffness_and_mass(
    dx: ElementOffsets, dy: ElementOffsets, quadrature: int
) -> tuple[Float[Array, " pairs"], Lumped]:
    """The weights −∫ φ_i′ φ_j′ / |x′| dρ for i < j, and the masses w_i |x′(ρ_i)|."""
    degree = len(dx)
    if degree == 1:
        half = half_length(dx, dy)
        return reciprocal(half, 0.5), (half, None)
    nodes, weights = lobatto(degree)
    points = np.concatenate([nodes, gauss(quadrature)[0]])
    scale = 2 * np.concatenate([weights, np.ones(quadrature)])
    vx, vy = _derivative(dx, points, scale), _derivative(dy, points, scale)
    own, end, speed = jnp.split(half_length(vx, vy), [degree, degree + 1])
    return apply_table(stiffness_table(degree, quadrature), reciprocal(speed, 1.0)), (own, end)


def tensor_stiffness(
    dx: ElementOffsets, dy: ElementOffsets, quadrature: int, tensor: SurfaceTensor
) -> tuple[Float[Array, " pairs"], ...]:
    """The weights −∫ φ_i′ φ_j′ Z(n) / |x′| dρ for i < j, for each entry of Z."""
    degree = len(dx)
    if degree > 1:
        dx, dy = (_derivative(d, gauss(quadrature)[0], np.ones(quadrature)) for d in (dx, dy))
    inverse = reciprocal(half_length(dx, dy), 0.5)
    entries = (inverse * entry for entry in jax.vmap(tensor)(dy * inverse, -dx * inverse))
    if degree == 1:
        return tuple(entries)
    return tuple(apply_table(stiffness_table(degree, quadrature), entry) for entry in entries)
