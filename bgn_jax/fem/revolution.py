"""The forms of a surface of revolution about the line x = axis, with r = x − axis.

Its mean curvature is H = κ + n_r / r. With an energy, ξ = γ n + γ′ t takes the place of n there.
"""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from bgn_jax.fem import forms
from bgn_jax.fem.assembly import (
    Geometry,
    assemble,
    chords,
    offsets_of,
    over_elements,
    padded,
    without_link,
)
from bgn_jax.fem.reference import basis, default_quadrature, gauss
from bgn_jax.linalg.field import (
    Field,
    Ghosted,
    Nodal,
    apply_table,
    at_ends,
    is_vertex,
    on_spare_nodes,
    sum_at_nodes,
)
from bgn_jax.linalg.stencil import stencil

Scalar = Float[Array, ""]
# Whether the first and the last node lie on the axis.
Poles = tuple[bool, bool]


def is_off_axis(x: Ghosted, poles: Poles) -> Array:
    """A mask for the nodes that have a positive radius."""
    like = stencil(x.components[0], 0, 1, 0)
    off = ~(is_vertex(like, 0) & poles[0]) & ~(is_vertex(like, -1) & poles[1])
    return off if x.closed else on_spare_nodes(off, False)


def radii(x: Ghosted, axis: Scalar, poles: Poles) -> Nodal:
    """Infinite at the poles and at spare nodes."""
    return jnp.where(is_off_axis(x, poles), stencil(x.components[0], 0, 1, 0) - axis, np.inf)


def weighted_chords(x: Ghosted, axis: Scalar) -> Field:
    """Each chord times its mean radius."""
    own = chords(x)
    dx = own.components[0]
    return own * (x.components[0][:, 1 : 1 + dx.shape[1]] + dx / 2 - axis)


def with_hoop_curvature(
    x: Ghosted, axis: Scalar, poles: Poles, points: int | None, tensor: forms.SurfaceTensor | None
) -> Geometry:
    """For second-order flows: (H n, φ)_h = a(x, φ) + (ω_r n / r, φ)_h, and H = 2κ at a pole.

    The tangential equation is that of a planar curve, and spreads the nodes alike.
    """
    geometry, off_axis = assemble(x, points, tensor), is_off_axis(x, poles)
    radial = geometry.normal.components[0] / geometry.mass
    if tensor is not None:
        nx, ny = geometry.unit_normal()
        _, xy, yy = jax.vmap(jax.vmap(tensor))(nx, ny)
        radial = yy * nx - xy * ny
    hoop = jnp.where(off_axis, radial / jnp.where(off_axis, radii(x, axis, poles), 1), 0)
    share = jnp.where(off_axis, 1, 0.5).astype(x.dtype)
    return geometry._replace(
        mass=share * geometry.mass,
        normal=share * geometry.normal,
        axis=axis,
        hoop=hoop * geometry.normal,
    )


def _at_points(x: Ghosted, axis: Scalar, count: int) -> tuple[Array, Array, Array]:
    """r and x′ at each element's Gauss points: (points, 1 + elements)."""
    (dx, dy), points = offsets_of(x), gauss(count)[0]
    values, slopes = (basis(x.degree, points, order)[:, 1:] for order in (0, 1))
    r = stencil(x.components[0][:1], 1, 0) - axis + apply_table(values, dx)
    return r, apply_table(slopes, dx), apply_table(slopes, dy)


def _tested(values: Float[Array, "points elements+1"], x: Ghosted) -> Nodal:
    """∫ values φ_i dρ."""
    points, weights = gauss(len(values))
    local = apply_table(basis(x.degree, points).T * weights, without_link(values, x.closed))
    return sum_at_nodes(local[:-1], local[-1:])


def volume_normal(x: Ghosted, axis: Scalar) -> Field:
    """∫ r n φ_i ds, exactly. It is the gradient of the volume over 2π."""
    r, vx, vy = _at_points(x, axis, (3 * x.degree + 1) // 2)
    return Field([_tested(r * vy, x), _tested(-r * vx, x)])


def weighted_by_radius(
    x: Ghosted, axis: Scalar, poles: Poles, points: int | None, tensor: forms.SurfaceTensor | None
) -> Geometry:
    """For surface diffusion, whose system stays symmetric: (r H n, φ) = (r x_s, φ_s) + ∫ γ φ_r.

    The last term grows with r^{m+1} / r^m, as in the BGN scheme for surfaces. Without that, nothing
    holds the nodes near a pole, and its element would take up all their sliding.
    """
    count = points or default_quadrature(x.degree)
    r, vx, vy = _at_points(x, axis, count)
    speed = 2 * forms.half_length(vx, vy)
    gamma, entries = 1.0, None
    if tensor is not None:
        tx, ty = vx / speed, vy / speed
        entries = xx, xy, yy = over_elements(jax.vmap(tensor))(ty, -tx)
        gamma = xx * tx * tx + 2 * xy * tx * ty + yy * ty * ty
    weights = functools.partial(apply_table, forms.stiffness_table(x.degree, count))
    scale, stretch = without_link(r / speed, x.closed), _tested(gamma * speed, x)
    return assemble(x, points)._replace(
        stiffness=weights(scale),
        tensor=jax.tree.map(lambda entry: weights(scale * entry), entries),
        normal=padded(volume_normal(x, axis), x.closed),
        axis=axis,
        hoop=Field([stretch, jnp.zeros_like(stretch)]),
        hoop_stiffness=stretch / radii(x, axis, poles),
        end_weights=at_ends(stencil(x.components[0], 0, 1, 0)) - axis,
    )
