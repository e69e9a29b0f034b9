"""Moves a curve to the mesh of a `Sizing`, and keeps what it encloses.

Where the new nodes lie within the old elements is held fixed in a derivative.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array
from numpy.polynomial import legendre

from bgn_jax.fem import assembly
from bgn_jax.fem.reference import basis, legendre_coefficients, legendre_series, lobatto
from bgn_jax.fem.remeshing.places import Places, on_cubics, vertices_for
from bgn_jax.fem.remeshing.polygon import Polygon, running_sum
from bgn_jax.fem.remeshing.sizing import Scalar, Sizing
from bgn_jax.fem.revolution import volume_normal
from bgn_jax.linalg.field import (
    Field,
    Ghosted,
    apply_table,
    element_offsets,
    with_ends,
    without_ghosts,
)

_NEWTON_STEPS = 3


def _on_elements(x: Ghosted, polygon: Polygon, vertices: Places) -> Field:
    """The nodes of degree k ≥ 2, on the curve itself, at the Lobatto points of its arclength."""
    k, fixed = x.degree, jax.lax.stop_gradient(polygon)
    offsets = Field(assembly.of_each_element(part, x.closed) for part in element_offsets(x))
    slopes = basis(k, lobatto(k + 2)[0], 1)[:, 1:]
    speed = jax.lax.stop_gradient(offsets).map(lambda part: apply_table(slopes, part)).norm()
    speed = apply_table(legendre_coefficients(k + 2), speed)
    way = apply_table(legendre.legint(np.eye(k + 3), lbnd=-1) / 2, speed)
    levels, along = running_sum(speed[0]), fixed.distances()

    element = vertices.part // k
    first, last = along[k * element], along[k * (element + 1)]
    ends = Places(element, (vertices.between(along) - first) / (last - first)).between(levels)
    ends = jnp.append(ends, ends[0] + levels[-1]) if x.closed else ends
    s = (
        ends[:-1, None] + jnp.diff(ends)[:, None] * lobatto(k)[0][None, :-1].astype(x.dtype)
    ).ravel()
    s = jnp.where(s < levels[-1], s, s - levels[-1]) if x.closed else jnp.append(s, ends[-1])

    index, share = Places.among(levels, s)
    speed, way, z = speed[:, index], way[:, index], 2 * share - 1
    for _ in range(_NEWTON_STEPS):
        slope = jnp.maximum(legendre_series(speed, z), speed[0] / 4) / 2
        z = jnp.clip(z - (legendre_series(way, z) - share * speed[0]) / slope, -1, 1)
    return polygon.points.map(
        lambda points, part: (
            points[k * index]
            + legendre_series(apply_table(legendre_coefficients(k)[:, 1:], part)[:, index], z)
        ),
        offsets,
    )


def _enclosed(x: Ghosted, axis: Scalar | None) -> tuple[Scalar, Field]:
    """½ ∫ x·n ds or ½ ∫ r² n_r ds, which with fixed ends change like the area and the volume over
    2π; and the gradient.
    """
    points = without_ghosts(x)
    if axis is None:
        normal = assembly.weighted_normal(element_offsets(x))
        return points.dot(normal).sum() / 2, normal
    normal = volume_normal(x, axis)
    return ((points.components[0] - axis) * normal.components[0]).sum() / 2, normal


def _restored(new: Ghosted, old: Ghosted, axis: Scalar | None) -> Ghosted:
    """Shifted along its normal, most where its chords cut off most, to enclose what `old` does."""
    normal = assembly.weighted_normal(element_offsets(new))
    a, b = assembly.chords_at_nodes(jax.lax.stop_gradient(new))
    turn = (b * (1 / b.norm()) - a * (1 / a.norm())).norm() + jnp.finfo(new.dtype).eps ** 0.5
    if not new.closed:
        turn = with_ends(jnp.pad(turn, ((0, 0), (0, 1))), jnp.zeros(2, turn.dtype))
    direction, wanted = jax.lax.stop_gradient(normal) * turn, _enclosed(old, axis)[0]

    def shifted(x: Ghosted, _: None) -> tuple[Ghosted, None]:
        own, gradient = _enclosed(x, axis)
        return assembly.displaced(
            x, direction * ((wanted - own) / gradient.dot(direction).sum())
        ), None

    return jax.lax.scan(shifted, new, length=_NEWTON_STEPS + 1)[0]


def transferred(x: Ghosted, sizing: Sizing, axis: Scalar | None, is_start: Array) -> Ghosted:
    """At the start of a run the corners stay nodes, and the chords beside them straight."""
    polygon, k, closed = Polygon.of(x), x.degree, x.closed
    fixed = jax.lax.stop_gradient(polygon)
    corners = fixed.corners(k) & is_start
    # Or a corner at the first node would outlast every remesh.
    shift = jnp.where(is_start | (not closed), 0, 0.5).astype(x.dtype)
    vertices = vertices_for(sizing, corners, len(fixed.lengths) // k, closed, shift)
    points = on_cubics(polygon, vertices, corners) if k == 1 else _on_elements(x, polygon, vertices)
    if closed:
        nodes = jnp.stack(points.components, -1)
    else:
        nodes = jnp.stack(
            [
                jnp.concatenate([old[:1], new[1:-1], old[-1:]])
                for old, new in zip(polygon.points, points, strict=True)
            ],
            -1,
        )
    return _restored(assembly.to_coordinates(nodes, k, closed), x, axis)
