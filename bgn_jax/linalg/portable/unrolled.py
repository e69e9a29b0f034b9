"""The solve for an accelerator: cyclic reduction, unrolled, on arrays that halve at each level.

With one array for each block entry, XLA makes about three GPU kernels of a level. On a CPU it
makes a loop for each entry, and takes twenty times as long to compile this as `rolled.py`.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from bgn_jax.linalg.field import Field
from bgn_jax.linalg.portable.segments import (
    Block,
    Segment,
    close,
    condense,
    merge,
    tabulate,
    with_interior,
)
from bgn_jax.linalg.system import RingMatrix


def _each(f: Callable[..., Array], *blocks: Block) -> Block:
    return tabulate(blocks[0].shape, lambda i, j: f(*(block[i, j] for block in blocks)))


def _left_ends(segments: Segment) -> Block:
    """The value at the first node of each segment of a ring."""
    count = len(segments.coupling[0, 0])
    if count == 1:
        return close(segments)

    def every_other(first: int) -> Segment:
        def part(a: Array) -> Array:
            own = jax.lax.slice(a, (first,), (count,), (2,))
            return jnp.pad(own, (0, 1)) if first and count % 2 else own

        return Segment(*(_each(part, block) for block in segments))

    def where_paired(merged: Array, alone: Array) -> Array:
        return jnp.where(jnp.arange(len(merged)) < count // 2, merged, alone)

    def interleave(even: Array, odd: Array) -> Array:
        # A select fuses with its neighbours, where a concatenation is a kernel of its own.
        return jnp.where(np.array([[True, False]]), even[:, None], odd[:, None]).ravel()[:count]

    even = every_other(0)
    merged, joint = merge(even, every_other(1))
    if count % 2:
        merged = Segment(*(_each(where_paired, *pair) for pair in zip(merged, even, strict=True)))
    left = _left_ends(merged)
    return _each(interleave, left, joint.value(left, _each(lambda a: jnp.roll(a, -1), left)))


@jax.jit
def solve(matrix: RingMatrix, rhs: Field) -> Field:
    """Solves matrix · u = rhs."""
    segments, rules = condense(matrix, jnp.stack(rhs.components))
    ends = _left_ends(Segment(*(_each(lambda entry: entry, block) for block in segments)))
    if not rules:
        return Field(part[None] for part in ends[:, 0])
    return with_interior(jnp.array(ends.tolist()), rules)
