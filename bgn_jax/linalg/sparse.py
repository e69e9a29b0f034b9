"""A sparse symmetric solve, for a matrix that is a sum of small blocks.

The matrix is quasi-definite: positive on some unknowns and negative on the others, the multipliers.
It may be singular if the load is consistent, as with the pressures in a closed box. So the factors
are those of a slightly shifted matrix, and iterative refinement takes the shift out again.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

# Up to here dense factors cost less than a call to the host.
_MOST_DENSE = 192
_REFINEMENTS, _MOST_ITERATIONS = 2, 1000


class BlockSum(NamedTuple):
    """Block b adds blocks[i, j, b] in the row index[i, b] and the column index[j, b]."""

    blocks: Float[Any, "terms terms blocks"]
    index: Int[Any, "terms blocks"]
    signs: Float[Any, " size"]  # −1 for a multiplier, and otherwise 1

    def places(self) -> tuple[Any, Any]:
        """The row and the column of each entry."""
        rows, columns = self.index[:, None], self.index[None]
        return (rows + 0 * columns).ravel(), (columns + 0 * rows).ravel()

    @property
    def shift(self) -> float:
        return float(np.finfo(self.blocks.dtype).eps) ** 0.75


def _scales(matrix: BlockSum) -> Float[Array, " size"]:
    """Powers of two that bring each pivot near 1. That of a multiplier may be all fill."""
    (rows, columns), entries, zero = matrix.places(), matrix.blocks.ravel(), 0 * matrix.signs
    diagonal = jnp.abs(zero.at[rows].add(jnp.where(rows == columns, entries, 0)))
    fills = (matrix.signs[rows] < matrix.signs[columns]) & (diagonal[columns] > 0)
    pivots = diagonal.at[rows].add(jnp.where(fills, entries * (entries / diagonal[columns]), 0))
    return jnp.ldexp(jnp.ones_like(zero), -(jnp.frexp(pivots)[1] // 2))


def _refined(matrix: Any, inverse: Callable[[Any], Any], rhs: Any) -> Any:
    u = inverse(rhs)
    for _ in range(_REFINEMENTS):
        u = u + inverse(rhs - matrix @ u)
    return u


def _dense_inverse(matrix: BlockSum) -> Callable[[Array], Array]:
    diagonal = jnp.diag(matrix.signs)
    dense = jnp.zeros_like(diagonal).at[matrix.places()].add(matrix.blocks.ravel())
    factors = jax.scipy.linalg.lu_factor(dense + matrix.shift * diagonal)

    def inverse(rhs: Array) -> Array:
        with jax.default_matmul_precision("highest"):
            return _refined(dense, lambda b: jax.scipy.linalg.lu_solve(factors, b), rhs)

    return inverse


def _iteration(matrix: BlockSum, accuracy: float) -> Callable[[Array], Array]:
    def product(u: Array) -> Array:
        return (
            (matrix.shift * u).at[matrix.index].add((matrix.blocks * u[matrix.index][None]).sum(1))
        )

    return lambda rhs: jax.scipy.sparse.linalg.cg(
        product, rhs, tol=accuracy, maxiter=_MOST_ITERATIONS
    )[0]


def _factored(own: Any, shifts: np.ndarray, loads: np.ndarray) -> np.ndarray:
    """Pivots on the diagonal keep the factors sparse, and nearly always do."""
    from scipy import sparse

    # From a banded order, SuperLU's own ordering leaves a third of the fill.
    order = sparse.csgraph.reverse_cuthill_mckee(own, symmetric_mode=True)
    own, loads, found = own[order][:, order], loads[order], np.full(loads.shape, np.nan)
    shifted = sparse.csc_array(own + sparse.diags_array(shifts[order]))
    for threshold in (0, 0.1):
        try:
            factors = sparse.linalg.splu(
                shifted, "MMD_AT_PLUS_A", threshold, 1, 8, {"SymmetricMode": True}
            )
        except RuntimeError:  # An exact zero pivot. The run's checks report a NaN.
            continue
        with np.errstate(all="ignore"):
            found[order] = u = _refined(own, factors.solve, loads)
            if np.abs(own @ u - loads).max() <= np.abs(shifts[0]) * np.abs(u).max():
                break
    return found


def _solve_one(matrix: BlockSum, loads: Float[np.ndarray, "size loads"]) -> Any:
    from scipy import sparse

    if not (np.isfinite(matrix.blocks).all() and np.isfinite(loads).all()):
        return np.full_like(loads, np.nan)
    entries, loads = matrix.blocks.ravel().astype(float), loads.astype(float)
    places = tuple(own[entries != 0] for own in matrix.places())
    own = sparse.csr_array((entries[entries != 0], places), (len(loads),) * 2)
    return _factored(own, matrix.shift * matrix.signs, loads)


def _solve_on_host(matrix: BlockSum, rhs: Any) -> np.ndarray:
    """Leading axes make a batch. Along those where the matrix has the size 1, it shares factors."""
    matrix, rhs = BlockSum(*map(np.asarray, matrix)), np.asarray(rhs)
    rank = rhs.ndim - 1
    distinct = np.broadcast_shapes(*(part.shape[:rank] for part in matrix))
    rhs = np.broadcast_to(rhs, (*np.broadcast_shapes(distinct, rhs.shape[:-1]), rhs.shape[-1]))
    found = np.empty(rhs.shape, rhs.dtype)
    for member in np.ndindex(distinct):
        own = (np.broadcast_to(part, distinct + part.shape[rank:])[member] for part in matrix)
        sharing = tuple(i if n > 1 else slice(None) for i, n in zip(member, distinct, strict=True))
        loads = rhs[sharing].reshape(-1, rhs.shape[-1]).T
        found[sharing] = _solve_one(BlockSum(*own), loads).T.reshape(rhs[sharing].shape)
    return found


def inverse(
    matrix: BlockSum, accuracy: float = 0
) -> Callable[[Float[Array, " size"]], Float[Array, " size"]]:
    """The map from a load to the solution. It has no derivatives.

    With an `accuracy`, the matrix must be definite. Conjugate gradients then take the place of the
    factors, and may stop short of it.
    """
    scales = _scales(matrix)
    own = scales[matrix.index]
    matrix = matrix._replace(blocks=matrix.blocks * own[:, None] * own[None])

    def on_host(rhs: Array) -> Array:
        like = jax.ShapeDtypeStruct(rhs.shape, rhs.dtype)
        return jax.pure_callback(_solve_on_host, like, matrix, rhs, vmap_method="expand_dims")

    if accuracy:
        scaled = _iteration(matrix, accuracy)
    else:
        scaled = _dense_inverse(matrix) if len(scales) <= _MOST_DENSE else on_host
    return lambda rhs: scales * scaled(scales * rhs)
