"""The periodic block-banded matrix that every flow and scheme assembles, and its layout.

Row j of a `Nodal` array holds node j of every element; an element's last node is the next
element's first. The element axis is last and contiguous, which lets XLA vectorise. Arrays over
elements start with a ghost, a copy of the last element, so that the element before is a plain
slice: a roll would make XLA's loops scalar.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

Nodal = Float[Array, "degree elements"]
Field = Float[Array, "components degree elements"]
Ghosted = Float[Array, "components degree elements+2"]
Offsets = Float[Array, "components degree elements+1"]
Weights = Float[Array, "pairs elements+1"]


class RingMatrix(NamedTuple):
    """The symmetric matrix A ⊗ diag(scales) + blockdiag(nodal), with b = 2 or 3 components.

    A is a graph Laplacian on a ring of elements: uᵀAu = Σ_elements Σ_{i<j} w_ij (u_i − u_j)².
    `weights` lists the w_ij, and `nodal` the entries of each node's b × b block, both in the
    order of `numpy.triu_indices`.
    """

    scales: Float[Array, " components"]
    weights: Weights
    nodal: tuple[Nodal, ...]

    def blocks(self) -> list[list[Nodal]]:
        """`nodal` as a full b × b table."""
        size = len(self.scales)
        index = np.zeros((size, size), int)
        index[np.triu_indices(size)] = range(len(self.nodal))
        return [[self.nodal[i] for i in row] for row in np.maximum(index, index.T)]


def with_ghosts(u: Field) -> Ghosted:
    """u with a copy of the last element in front and of the first behind."""
    # The barriers keep the copy a memcpy of its own, outside the vectorised loops.
    u = jax.lax.optimization_barrier(u)
    return jax.lax.optimization_barrier(jnp.concatenate([u[..., -1:], u, u[..., :1]], axis=-1))


def element_offsets(u: Ghosted) -> Offsets:
    """u_j − u_0 for the nodes j = 1..k of each element."""
    first, last = u[:, :1, :-1], u[:, :1, 1:]
    if u.shape[1] == 1:
        return last - first
    return jnp.concatenate([u[:, 1:, :-1], last], axis=1) - first


def sum_at_nodes(
    own: Float[Array, "*rest degree elements+1"], end: Float[Array, "*rest 1 elements+1"]
) -> Float[Array, "*rest degree elements"]:
    """Adds each element's term for its last node to the next element's for its first."""
    degree = own.shape[-2]
    if degree == 1:
        return own[..., 1:] + end[..., :-1]
    shared = (np.arange(degree) == 0).reshape((1,) * (own.ndim - 2) + (degree, 1))
    return own[..., 1:] + jnp.where(shared, end[..., :-1], 0)


def apply_table(
    table: Float[np.ndarray, "rows columns"], values: Float[Array, " columns *rest"]
) -> Float[Array, " rows *rest"]:
    """A small constant matrix times the leading axis of `values`, in their precision."""
    return jnp.tensordot(table.astype(values.dtype), values, 1, precision="highest")


def laplacian(weights: Weights, offsets: Offsets) -> Field:
    """A u, from differences within each element, so that adding a constant changes nothing."""
    degree = offsets.shape[1]
    if degree == 1:
        flux = weights[None] * offsets
        return flux[..., :-1] - flux[..., 1:]
    start, stop = np.triu_indices(degree + 1, 1)
    incidence = np.eye(degree + 1)[stop] - np.eye(degree + 1)[start]

    def component(offset: Array) -> Array:
        local = apply_table(incidence.T, weights * apply_table(incidence[:, 1:], offset))
        return sum_at_nodes(local[:-1], local[-1:])

    return jnp.stack([component(offset) for offset in offsets])


def multiply(matrix: RingMatrix, u: Field) -> Field:
    """The matrix times u."""
    nodal = jnp.stack(
        [sum(entry * part for entry, part in zip(row, u, strict=True)) for row in matrix.blocks()]
    )
    coupled = laplacian(matrix.weights, element_offsets(with_ghosts(u)))
    return nodal + matrix.scales[:, None, None] * coupled
