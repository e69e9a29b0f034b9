"""The solve on a chain, by way of any solve on a ring.

The two end elements are eliminated first, with their constraints, which therefore hold to
rounding in any direction. What is left is a ring with an identity in their place.
`kernel/cut.h` is the native form.
"""

import itertools
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from bgn_jax.linalg.field import Field, Nodal, in_column, is_vertex
from bgn_jax.linalg.portable.segments import (
    Block,
    Segment,
    condense,
    product,
    symmetric_inverse,
    transpose,
    with_interior,
)
from bgn_jax.linalg.system import RingMatrix, Weights

Outer = Float[Array, "degree 2"]


def _outer_nodes(a: Nodal) -> Outer:
    """The nodes of both end elements, from the end inward, but for the innermost."""
    return jnp.stack([a[:, 0], jnp.concatenate([a[:1, -1], a[:0:-1, -2]])], axis=-1)


def _is_outer(a: Nodal) -> Array:
    return in_column(a, 0) | in_column(a, -1) | in_column(a, -2) & ~is_vertex(a, -2)


def _with_outer_nodes(a: Nodal, values: Outer) -> Nodal:
    last = jnp.concatenate([values[:1, 1:], values[:0:-1, 1:]])
    is_last = is_vertex(a, -1) | in_column(a, -2) & ~is_vertex(a, -2)
    return jnp.where(in_column(a, 0), values[:, :1], jnp.where(is_last, last, a))


def _end_elements(matrix: RingMatrix, degree: int) -> RingMatrix:
    pairs = list(zip(*np.triu_indices(degree + 1, 1), strict=True))
    mirrored = np.array([pairs.index((degree - j, degree - i)) for i, j in pairs])

    def weights(w: Weights) -> Weights:
        return jnp.stack([w[:, 0], w[:, 1], w[:, -2] if degree == 1 else w[mirrored, -2]], axis=-1)

    own, tensor = jax.tree.map(weights, (matrix.weights, matrix.tensor))
    return RingMatrix(matrix.scales, own, tuple(map(_outer_nodes, matrix.nodal)), tensor)


def _embedded(block: Block, size: int) -> Block:
    return jnp.pad(block, [(0, size - 2)] * 2 + [(0, 0)])


def _eliminate_ends(ends: Segment, drag: Block, held: Block) -> tuple[Block, Block]:
    """The inverse of an end's pivot on its free directions, and the sums left for its neighbour."""
    size = len(held)
    free, own = np.eye(size, dtype=held.dtype)[..., None] - held, ends.left[:, :size] + drag
    pivot = own + ends.coupling
    padded = product(free, product(pivot, free)) + held * (pivot[:1, :1] + pivot[1:2, 1:2])
    inverse = product(free, product(symmetric_inverse(padded), free))
    # I − inverse · coupling, in a form without cancellation.
    blocked = held + product(inverse, own - product(pivot, held))
    return inverse, ends.right[:, :size] + product(transpose(ends.coupling), blocked)


def _added_beside_ends(a: Nodal, values: Float[Array, " 2"]) -> Nodal:
    return a + jnp.where(is_vertex(a, 1), values[0], jnp.where(is_vertex(a, -2), values[1], 0))


def solve(on_ring: Callable[[RingMatrix, Field], Field], matrix: RingMatrix, rhs: Field) -> Field:
    """Solves matrix · u = rhs."""
    size, loads = len(matrix.scales), jnp.stack([_outer_nodes(part) for part in rhs])
    assert matrix.ends is not None
    elements, held = (
        _end_elements(matrix, rhs.degree),
        _embedded(np.eye(2, dtype=rhs.dtype)[..., None] - matrix.ends.free, size),
    )
    # The ring's matrix must not depend on the loads, or a batch of them could not share it.
    unloaded, _ = condense(elements, jnp.zeros(loads.shape, loads.dtype))
    inverse, sums = _eliminate_ends(unloaded, _embedded(matrix.ends.drag, size), held)
    ends, rules = condense(elements, loads)
    resting = product(inverse, ends.left[:, size:])
    passed = ends.right[:, size:] + product(transpose(ends.coupling), resting)

    weights, tensor = jax.tree.map(
        lambda w: jnp.where(in_column(w, 1) | in_column(w, -2), 0, w),
        (matrix.weights, matrix.tensor),
    )
    pairs = itertools.combinations_with_replacement(range(size), 2)
    nodal = tuple(
        _added_beside_ends(jnp.where(_is_outer(a), int(i == j), a), sums[i, j])
        for a, (i, j) in zip(matrix.nodal, pairs, strict=True)
    )
    u = on_ring(
        RingMatrix(matrix.scales, weights, nodal, tensor),
        Field(map(_added_beside_ends, rhs, passed[:, 0])),
    )

    beside = jnp.stack([jnp.stack([part[:1, 1], part[:1, -2]], axis=-1) for part in u])
    moved = resting + product(inverse, product(ends.coupling, beside))
    outer = jnp.stack(with_interior(moved, rules, beside).components)
    outer += jnp.pad(product(held, loads[:, :1]), ((0, 0), (0, rhs.degree - 1), (0, 0)))
    return Field(map(_with_outer_nodes, u, outer))
