"""The portable back end: block elimination in pure JAX, for any device.

Interior nodes are condensed, which makes each element a segment. The ring is cut into 2^L
chunks whose segments merge side by side, and a rolled cyclic reduction merges the chunks. That
is O(N) work in O(log N) sequential stages, and the program does not grow with N.

Small matrices have shape (rows, columns, lanes).
"""

import functools
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from bgn_jax.linalg.field import Field
from bgn_jax.linalg.system import RingMatrix

Block = Float[Array, "rows columns lanes"]

# At least log2 N, so that the log2 N full-width rounds of the reduction cost O(N).
_CHUNK_LENGTH = 32


class _Segment(NamedTuple):
    """A run of elements with all but its two end nodes eliminated.

    Row sums stand in for the diagonal blocks, so the small nodal term is never added to the
    large Laplacian and then recovered by cancellation. The load is their last column.
    """

    coupling: Block
    left: Block
    right: Block
    real: Bool[Array, " lanes"]


class _Joint(NamedTuple):
    """An eliminated node: u = offset + from_left u_left + from_right u_right."""

    offset: Block
    from_left: Block
    from_right: Block
    real: Bool[Array, " lanes"]


def _product(a: Block, b: Block) -> Block:
    # A reduction, unlike a chain of sums, is not recomputed inside each of its consumers.
    return (a[:, :, None] * b[None]).sum(1)


def _transpose(a: Block) -> Block:
    return jnp.swapaxes(a, 0, 1)


def _symmetric_inverse(m: Block) -> Block:
    if len(m) == 2:
        adjugate = [[m[1, 1], -m[0, 1]], [-m[0, 1], m[0, 0]]]
    else:
        a, b, c, d, e, f = m[0, 0], m[0, 1], m[0, 2], m[1, 1], m[1, 2], m[2, 2]
        xy, xz, yz = c * e - b * f, b * e - c * d, b * c - a * e
        adjugate = [[d * f - e * e, xy, xz], [xy, a * f - c * c, yz], [xz, yz, a * d - b * b]]
    determinant = functools.reduce(jnp.add, map(jnp.multiply, m[0], adjugate[0]))
    return jnp.array(adjugate) / determinant[None, None]


def _merge(a: _Segment, b: _Segment) -> tuple[_Segment, _Joint]:
    size = len(a.coupling)
    middle, back = a.right + b.left, _transpose(a.coupling)
    inverse = _symmetric_inverse(middle[:, :size] + back + b.coupling)
    from_left, from_right = _product(inverse, back), _product(inverse, b.coupling)
    real = b.real[None, None]
    merged = _Segment(
        jnp.where(real, _product(a.coupling, from_right), a.coupling),
        jnp.where(real, a.left + _product(_transpose(from_left), middle), a.left),
        jnp.where(real, b.right + _product(_transpose(from_right), middle), a.right),
        a.real,
    )
    return merged, _Joint(_product(inverse, middle[:, size:]), from_left, from_right, b.real)


def _value(joint: _Joint, left: Block, right: Block) -> Block:
    value = joint.offset + _product(joint.from_left, left) + _product(joint.from_right, right)
    return jnp.where(joint.real[None, None], value, right)


def _condense(
    matrix: RingMatrix, rhs: Float[Array, "b degree elements"]
) -> tuple[_Segment, list[Block]]:
    """Each element as a segment, and the rule for each interior node, last node first.

    Nodes are ranked left end, right end, interior. A rule's columns multiply the values at
    the lower ranks, and then 1.
    """
    size, degree, elements = rhs.shape
    nodes = [0, degree, *range(1, degree)]
    pair = np.zeros((degree + 1, degree + 1), int)
    pair[np.triu_indices(degree + 1, 1)] = 1 + np.arange(len(matrix.weights))
    weights = jnp.pad(matrix.weights[:, 1:], ((1, 0), (0, 0)))[(pair + pair.T)[nodes][:, nodes]]
    couplings = weights[:, None, :, None] * jnp.diag(matrix.scales)[None, :, None, :, None]
    couplings = couplings.reshape(-1, (degree + 1) * size, elements)
    sums = jnp.concatenate([jnp.array(matrix.blocks()), rhs[:, None]], axis=1)
    sums = jnp.moveaxis(sums, 2, 0)
    sums = jnp.concatenate([sums[:1], jnp.zeros_like(sums[:1]), sums[1:]])
    sums = sums.reshape(-1, size + 1, elements)

    rules = []
    for rank in range(degree, 1, -1):
        kept = rank * size
        row, own = couplings[kept:, :kept], sums[kept:]
        inverse = _symmetric_inverse(own[:, :size] + row.reshape(size, rank, size, -1).sum(1))
        multipliers = _product(inverse, row)
        rules.append(jnp.concatenate([multipliers, _product(inverse, own[:, size:])], axis=1))
        couplings = couplings[:kept, :kept] + _product(_transpose(multipliers), row)
        sums = sums[:kept] + _product(_transpose(multipliers), own)
    real = jnp.ones(elements, bool)
    return _Segment(couplings[:size, size:], sums[:size], sums[size:], real), rules


def _solve_chunk_ends(chunks: _Segment, levels: int) -> tuple[Block, Block]:
    """The values at the left and right end of each of 2^levels chunks."""

    def halve(segments: _Segment, _: None) -> tuple[_Segment, _Joint]:
        even, odd = (jax.tree.map(lambda a, i=i: a[..., i::2], segments) for i in (0, 1))
        merged, joint = _merge(even, odd)
        # A loop needs one shape, so the merged half is repeated.
        return jax.tree.map(lambda a: jnp.concatenate([a, a], axis=-1), merged), joint

    def refine(ends: tuple[Block, Block], joint: _Joint) -> tuple[tuple[Block, Block], None]:
        left, right = (a[..., : len(joint.real)] for a in ends)
        middle = _value(joint, left, right)
        return (
            jnp.stack([left, middle], axis=-1).reshape(ends[0].shape),
            jnp.stack([middle, right], axis=-1).reshape(ends[0].shape),
        ), None

    whole, joints = jax.lax.scan(halve, chunks, length=levels)
    # Both ends of the last segment are one node, so its couplings cancel.
    closed = whole.left + whole.right
    start = _product(_symmetric_inverse(closed[:, :-1]), closed[:, -1:])
    return jax.lax.scan(refine, (start, start), joints, reverse=True)[0]


@jax.jit
def solve(matrix: RingMatrix, rhs: Field) -> Field:
    """Solves matrix · u = rhs."""
    loads = jnp.stack(rhs.components)
    size, degree, elements = loads.shape
    levels = max(1, math.ceil(math.log2(elements / _CHUNK_LENGTH)))
    lanes = 2**levels
    length = -(-elements // lanes)

    def into_chunks(a: Array) -> Array:
        padded = jnp.pad(a, [(0, 0)] * (a.ndim - 1) + [(0, lanes * length - elements)])
        return jnp.moveaxis(padded.reshape(*a.shape[:-1], lanes, length), -1, 0)

    segments, rules = _condense(matrix, loads)
    segments = jax.tree.map(into_chunks, segments)
    chunks, joints = jax.lax.scan(
        _merge, jax.tree.map(lambda a: a[0], segments), jax.tree.map(lambda a: a[1:], segments)
    )
    left, right = _solve_chunk_ends(chunks, levels)
    _, inner = jax.lax.scan(
        lambda after, joint: (_value(joint, left, after),) * 2, right, joints, reverse=True
    )
    ends = jnp.moveaxis(jnp.concatenate([left[None], inner]), 0, -1).reshape(size, 1, -1)
    ends = ends[..., :elements]

    known = jnp.concatenate([ends, jnp.roll(ends, -1, axis=-1)])
    for rule in reversed(rules):
        value = (rule[:, :-1] * _transpose(known)).sum(1, keepdims=True) + rule[:, -1:]
        known = jnp.concatenate([known, value])
    ranked = known.reshape(degree + 1, size, elements)
    return Field(_transpose(jnp.concatenate([ranked[:1], ranked[2:]])))
