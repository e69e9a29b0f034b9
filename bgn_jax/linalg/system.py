"""The periodic block-banded matrix that every flow and scheme assembles."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Array, Float

from bgn_jax.linalg.field import (
    Field,
    Nodal,
    Offsets,
    added_at_ends,
    apply_table,
    at_ends,
    element_offsets,
    on_spare_nodes,
    sum_at_nodes,
    with_ends,
    with_ghosts,
)
from bgn_jax.linalg.stencil import stencil

# For the last element and the ring, like `Offsets`.
Weights = Float[Array, "pairs elements+1"]
# The entries xx, xy and yy.
Tensor = tuple[Weights, Weights, Weights]


class Ends(NamedTuple):
    """Blocks for the first two components, at the first and the last node of a chain."""

    free: Float[Array, "2 2 ends"]  # an orthogonal projection
    drag: Float[Array, "2 2 ends"]  # it adds to the nodal block


class RingMatrix(NamedTuple):
    """The symmetric matrix A ⊗ diag(scales) + blockdiag(nodal), with b = 2 or 3 components.

    A is a graph Laplacian on a ring of elements: uᵀAu = Σ_elements Σ_{i<j} w_ij (u_i − u_j)².
    `weights` lists the w_ij, and `nodal` the entries of each node's b × b block, both in the
    order of `numpy.triu_indices`. With `tensor`, each w_ij is a symmetric 2 × 2 block for the
    first two components, in place of `weights` and their scales.

    A chain has no weight on its link, and has `ends`. With Π for their projections and for 0 at
    the spare nodes, its matrix is Π K Π + I − Π.
    """

    scales: Float[Array, " components"]
    weights: Weights
    nodal: tuple[Nodal, ...]
    tensor: Tensor | None = None
    ends: Ends | None = None

    def blocks(self) -> list[list[Nodal]]:
        """`nodal` as a full b × b table."""
        size = len(self.scales)
        index = np.zeros((size, size), int)
        index[np.triu_indices(size)] = range(len(self.nodal))
        return [[self.nodal[i] for i in row] for row in np.maximum(index, index.T)]


def laplacian(weights: Weights | Tensor, offsets: Offsets) -> Field:
    """A u, from differences within each element, so that adding a constant changes nothing."""

    def weighted(differences: Field) -> Field:
        if not isinstance(weights, tuple):
            return weights * differences
        return Field(Field(row).dot(differences) for row in (weights[:2], weights[1:]))

    offsets = Field(offsets)
    if offsets.degree == 1:
        return weighted(offsets).map(lambda flux: stencil(flux, 1, -1))
    identity = np.eye(offsets.degree + 1)
    start, stop = np.triu_indices(len(identity), 1)
    incidence = identity[stop] - identity[start]

    def at_nodes(doubled_flux: Array) -> Array:
        # The factor ½ gives the loop a constant, and XLA then picks its faster code generator.
        local = apply_table(incidence.T, doubled_flux / 2)
        return sum_at_nodes(local[:-1], local[-1:])

    return weighted(offsets.map(lambda own: apply_table(2 * incidence[:, 1:], own))).map(at_nodes)


def _times_at_ends(blocks: Float[Array, "2 2 ends"], u: Field) -> Float[Array, "2 ends"]:
    x, y, *_ = u
    return blocks[:, 0] * at_ends(x)[None] + blocks[:, 1] * at_ends(y)[None]


def projected(matrix: RingMatrix, u: Field) -> Field:
    """Π u."""
    if matrix.ends is None:
        return u
    held = map(with_ends, u, _times_at_ends(matrix.ends.free, u))
    return Field(on_spare_nodes(part, 0) for part in (*held, *u.components[2:]))


def multiply(matrix: RingMatrix, u: Field) -> Field:
    """The matrix times u."""
    if matrix.ends is not None:
        free = projected(matrix, u)
        plain_product = multiply(matrix._replace(ends=None), free)
        dragged = map(added_at_ends, plain_product, _times_at_ends(matrix.ends.drag, free))
        return projected(matrix, Field([*dragged, *plain_product.components[2:]])) + (u - free)
    offsets = element_offsets(with_ghosts(u))
    plain = zip(matrix.scales, laplacian(matrix.weights, offsets), strict=True)
    coupled = [scale * part for scale, part in plain]
    if matrix.tensor is not None:
        coupled[:2] = laplacian(matrix.tensor, Field(offsets.components[:2]))
    return Field(Field(row).dot(u) for row in matrix.blocks()) + Field(coupled)
