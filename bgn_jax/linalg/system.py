"""The periodic block-banded matrix that every flow and scheme assembles."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Array, Float

from bgn_jax.linalg.field import (
    Field,
    Nodal,
    Offsets,
    apply_table,
    element_offsets,
    sum_at_nodes,
    with_ghosts,
)
from bgn_jax.linalg.stencil import stencil

# For the last element and the ring, like `Offsets`.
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


def laplacian(weights: Weights, offsets: Offsets) -> Field:
    """A u, from differences within each element, so that adding a constant changes nothing."""
    if offsets.degree == 1:
        return (weights * offsets).map(lambda flux: stencil(flux, 1, -1))
    identity = np.eye(offsets.degree + 1)
    start, stop = np.triu_indices(len(identity), 1)
    incidence = identity[stop] - identity[start]

    def component(offset: Array) -> Array:
        # The factor ½ gives the loop a constant, and XLA then picks its faster code generator.
        flux = weights * apply_table(2 * incidence[:, 1:], offset) / 2
        local = apply_table(incidence.T, flux)
        return sum_at_nodes(local[:-1], local[-1:])

    return offsets.map(component)


def multiply(matrix: RingMatrix, u: Field) -> Field:
    """The matrix times u."""
    coupled = laplacian(matrix.weights, element_offsets(with_ghosts(u)))
    return Field(
        Field(row).dot(u) + scale * part
        for row, scale, part in zip(matrix.blocks(), matrix.scales, coupled, strict=True)
    )
