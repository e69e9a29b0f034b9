"""The solve for a CPU without the native kernel. Its program does not grow with N.

The ring is cut into 2^L chunks whose segments merge side by side, and a rolled cyclic reduction
merges the chunks. That is O(N) work in O(log N) sequential stages.
"""

import math

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool

from bgn_jax._tracing import varying_alike
from bgn_jax.linalg.field import Field, select
from bgn_jax.linalg.portable.segments import (
    Block,
    Joint,
    Segment,
    close,
    condense,
    merge,
    with_interior,
)
from bgn_jax.linalg.system import RingMatrix

# At least log2 N, so that the log2 N full-width rounds of the reduction cost O(N).
_CHUNK_LENGTH = 32

# Each with a flag that is false in the lanes that only fill up the chunks.
_Segments = tuple[Segment, Bool[Array, " lanes"]]
_Joints = tuple[Joint, Bool[Array, " lanes"]]


def _merge(first: _Segments, second: _Segments) -> tuple[_Segments, _Joints]:
    merged, joint = merge(first[0], second[0])
    return (select(second[1][None, None], merged, first[0]), first[1]), (joint, second[1])


def _value(joints: _Joints, left: Block, right: Block) -> Block:
    return jnp.where(joints[1][None, None], joints[0].value(left, right), right)


def _solve_chunk_ends(chunks: _Segments, levels: int) -> tuple[Block, Block]:
    """The values at the left and right end of each of 2^levels chunks."""

    def halve(segments: _Segments, _: None) -> tuple[_Segments, _Joints]:
        even, odd = (jax.tree.map(lambda a, i=i: a[..., i::2], segments) for i in (0, 1))
        merged, joints = _merge(even, odd)
        # A loop needs one shape, so the merged half is repeated.
        return jax.tree.map(lambda a: jnp.concatenate([a, a], axis=-1), merged), joints

    def refine(ends: tuple[Block, Block], joints: _Joints) -> tuple[tuple[Block, Block], None]:
        left, right = (a[..., : len(joints[1])] for a in ends)
        middle = _value(joints, left, right)
        return (
            jnp.stack([left, middle], axis=-1).reshape(ends[0].shape),
            jnp.stack([middle, right], axis=-1).reshape(ends[0].shape),
        ), None

    (whole, _), joints = jax.lax.scan(halve, chunks, length=levels)
    start = close(whole)
    return jax.lax.scan(refine, (start, start), joints, reverse=True)[0]


@jax.jit
def solve(matrix: RingMatrix, rhs: Field) -> Field:
    """Solves matrix · u = rhs."""
    loads = jnp.stack(rhs.components)
    size, _, elements = loads.shape
    levels = max(1, math.ceil(math.log2(elements / _CHUNK_LENGTH)))
    lanes = 2**levels
    length = -(-elements // lanes)

    def into_chunks(a: Array) -> Array:
        padded = jnp.pad(a, [(0, 0)] * (a.ndim - 1) + [(0, lanes * length - elements)])
        return jnp.moveaxis(padded.reshape(*a.shape[:-1], lanes, length), -1, 0)

    condensed, rules = condense(matrix, loads)
    segments = jax.tree.map(into_chunks, (varying_alike(condensed), jnp.ones(elements, bool)))
    chunks, joints = jax.lax.scan(
        _merge, jax.tree.map(lambda a: a[0], segments), jax.tree.map(lambda a: a[1:], segments)
    )
    left, right = _solve_chunk_ends(chunks, levels)
    _, inner = jax.lax.scan(
        lambda after, joint: (_value(joint, left, after),) * 2, right, joints, reverse=True
    )
    ends = jnp.moveaxis(jnp.concatenate([left[None], inner]), 0, -1).reshape(size, 1, -1)
    return with_interior(ends[..., :elements], rules)
