"""Block elimination on a ring, as merges of neighbouring segments."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from bgn_jax.linalg.field import Field
from bgn_jax.linalg.system import RingMatrix

# A small matrix in each lane: an array of shape (rows, columns, lanes), or a NumPy table of
# shape (rows, columns) that holds one array of lanes for each entry.
Block = Any


class Segment(NamedTuple):
    """A run of elements with all but its two end nodes eliminated.

    Row sums stand in for the diagonal blocks, so the small nodal term is never added to the
    large Laplacian and then recovered by cancellation. The load is their last column.
    """

    coupling: Block
    left: Block
    right: Block


class Joint(NamedTuple):
    """An eliminated node: u = offset + from_left u_left + from_right u_right."""

    offset: Block
    from_left: Block
    from_right: Block

    def value(self, left: Block, right: Block) -> Block:
        return self.offset + product(self.from_left, left) + product(self.from_right, right)


def tabulate(shape: tuple[int, ...], entry: Callable[[int, int], Array]) -> Block:
    table = np.empty(shape[:2], object)
    for i, j in np.ndindex(table.shape):
        table[i, j] = entry(i, j)
    return table


def product(a: Block, b: Block) -> Block:
    # A reduction, unlike a chain of sums, is not recomputed inside each of its consumers.
    return (a[:, :, None] * b[None]).sum(1)


def transpose(a: Block) -> Block:
    return a.swapaxes(0, 1)


def symmetric_inverse(m: Block) -> Block:
    if len(m) == 2:
        adjugate = [[m[1, 1], -m[0, 1]], [-m[0, 1], m[0, 0]]]
    else:
        a, b, c, d, e, f = m[0, 0], m[0, 1], m[0, 2], m[1, 1], m[1, 2], m[2, 2]
        xy, xz, yz = c * e - b * f, b * e - c * d, b * c - a * e
        adjugate = [[d * f - e * e, xy, xz], [xy, a * f - c * c, yz], [xz, yz, a * d - b * b]]
    determinant = functools.reduce(jnp.add, map(jnp.multiply, m[0], adjugate[0]))
    if m.dtype == object:
        scale = 1 / determinant
        return tabulate(m.shape, lambda i, j: adjugate[i][j] * scale)
    return jnp.array(adjugate) / determinant[None, None]


def merge(a: Segment, b: Segment) -> tuple[Segment, Joint]:
    """Eliminates the node where a ends and b begins."""
    size = len(a.coupling)
    middle, back = a.right + b.left, transpose(a.coupling)
    inverse = symmetric_inverse(middle[:, :size] + back + b.coupling)
    from_left, from_right = product(inverse, back), product(inverse, b.coupling)
    merged = Segment(
        product(a.coupling, from_right),
        a.left + product(transpose(from_left), middle),
        b.right + product(transpose(from_right), middle),
    )
    return merged, Joint(product(inverse, middle[:, size:]), from_left, from_right)


def close(whole: Segment) -> Block:
    """The value at the node where the whole ring begins and ends. Its couplings cancel."""
    closed = whole.left + whole.right
    return product(symmetric_inverse(closed[:, :-1]), closed[:, -1:])


def condense(
    matrix: RingMatrix, rhs: Float[Array, "b degree elements"]
) -> tuple[Segment, list[Block]]:
    """Each element as a segment, and the rule for each interior node, last node first.

    Nodes are ranked left end, right end, interior. A rule's columns multiply the values at
    the lower ranks, and then 1.
    """
    size, degree, elements = rhs.shape
    nodes = [0, degree, *range(1, degree)]
    pair = np.zeros((degree + 1, degree + 1), int)
    pair[np.triu_indices(degree + 1, 1)] = 1 + np.arange(len(matrix.weights))

    def spread(weights: Array, block: Array | np.ndarray) -> Array:
        table = jnp.pad(weights[:, 1:], ((1, 0), (0, 0)))[(pair + pair.T)[nodes][:, nodes]]
        return table[:, None, :, None] * block[None, :, None, :, None]

    if matrix.tensor is None:
        couplings = spread(matrix.weights, jnp.diag(matrix.scales))
    else:
        couplings = spread(matrix.weights, jnp.diag(matrix.scales.at[:2].set(0)))
        for entry, i, j in zip(matrix.tensor, *np.triu_indices(2), strict=True):
            place = np.zeros((size, size), rhs.dtype)
            place[i, j] = place[j, i] = 1
            couplings += spread(entry, place)
    couplings = couplings.reshape(-1, (degree + 1) * size, elements)
    sums = jnp.concatenate([jnp.array(matrix.blocks()), rhs[:, None]], axis=1)
    sums = jnp.moveaxis(sums, 2, 0)
    sums = jnp.concatenate([sums[:1], jnp.zeros_like(sums[:1]), sums[1:]])
    sums = sums.reshape(-1, size + 1, elements)

    rules = []
    for rank in range(degree, 1, -1):
        kept = rank * size
        row, own = couplings[kept:, :kept], sums[kept:]
        inverse = symmetric_inverse(own[:, :size] + row.reshape(size, rank, size, -1).sum(1))
        multipliers = product(inverse, row)
        rules.append(jnp.concatenate([multipliers, product(inverse, own[:, size:])], axis=1))
        couplings = couplings[:kept, :kept] + product(transpose(multipliers), row)
        sums = sums[:kept] + product(transpose(multipliers), own)
    return Segment(couplings[:size, size:], sums[:size], sums[size:]), rules


def with_interior(
    ends: Float[Array, "b 1 elements"], rules: list[Block], right: Block | None = None
) -> Field:
    """The solution, from its value at each element's first node, and by default the next one's."""
    known = jnp.concatenate([ends, jnp.roll(ends, -1, axis=-1) if right is None else right])
    for rule in reversed(rules):
        value = (rule[:, :-1] * transpose(known)).sum(1, keepdims=True) + rule[:, -1:]
        known = jnp.concatenate([known, value])
    ranked = known.reshape(len(rules) + 2, len(ends), -1)
    return Field(transpose(jnp.concatenate([ranked[:1], ranked[2:]])))
