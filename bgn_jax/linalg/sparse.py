"""A sparse symmetric solve, for a matrix that is a sum of small blocks.

The matrix is quasi-definite: positive on some unknowns and negative on the others, the multipliers.
It may be singular if the load is consistent, as with the pressures in a closed box. So the factors
are those of a slightly shifted matrix, and iterative refinement takes the shift out again.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.experimental.buffer_callback import buffer_callback
from jaxtyping import Array, Float, Int

from bgn_jax.linalg.either import either

# Up to here dense factors cost less than a call to the host.
_MOST_DENSE = 192
_REFINEMENTS, _MOST_ITERATIONS = 2, 300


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
    (blocks, index, signs), zero = matrix, 0 * matrix.signs
    is_diagonal = index[:, None] == index[None]
    diagonal = jnp.abs(zero.at[index].add(jnp.where(is_diagonal, blocks, 0).sum(1)))
    own, across = signs[index], diagonal[index][None]
    fills = jnp.where((own[:, None] < own[None]) & (across > 0), blocks * (blocks / across), 0)
    pivots = diagonal.at[index].add(fills.sum(1))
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


def _iterated(own: Any, load: np.ndarray, accuracy: float) -> np.ndarray | None:
    """Conjugate gradients. SciPy's take their sums from BLAS, whose threads fight with XLA's."""
    u, residual, direction = np.zeros_like(load), load.copy(), load.copy()
    squared = first = np.einsum("i,i", load, load)
    for _ in range(_MOST_ITERATIONS):
        if squared <= accuracy**2 * first:
            return u
        product = own @ direction
        if not (curvature := np.einsum("i,i", direction, product)) > 0:
            break
        u += squared / curvature * direction
        residual -= squared / curvature * product
        before, squared = squared, np.einsum("i,i", residual, residual)
        direction = residual + squared / before * direction
    return None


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


def _solve_one(matrix: BlockSum, loads: Float[np.ndarray, "size loads"], accuracy: float) -> Any:
    from scipy import sparse

    if not (np.isfinite(matrix.blocks).all() and np.isfinite(loads).all()):
        return np.full_like(loads, np.nan)
    entries, loads = matrix.blocks.ravel().astype(float), loads.astype(float)
    own = sparse.coo_array((entries, matrix.places()), (len(loads),) * 2).tocsr()
    own.eliminate_zeros()
    if accuracy and (found := _iterated(own, loads[:, 0], accuracy)) is not None:
        return found[:, None]
    return _factored(own, matrix.shift * matrix.signs, loads)


def _solve_on_host(accuracy: float, matrix: BlockSum, rhs: Any) -> np.ndarray:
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
        found[sharing] = _solve_one(BlockSum(*own), loads, accuracy).T.reshape(rhs[sharing].shape)
    return found


def _in_place(accuracy: float, matrix: BlockSum, rhs: Array) -> Any:
    """On a CPU, `pure_callback` copies large operands on a thread of the pool that it runs in, and
    so may wait for ever. It also rounds them unless x64 is on for all threads.
    """

    def solve(_: Any, out: Any, matrix: BlockSum, rhs: Any) -> None:
        np.asarray(out)[...] = _solve_on_host(accuracy, matrix, rhs)

    like = jax.ShapeDtypeStruct(rhs.shape, rhs.dtype)
    return buffer_callback(solve, like, vmap_method="expand_dims")(matrix, rhs)


def _by_copy(accuracy: float, matrix: BlockSum, rhs: Array) -> Any:
    solve, like = (
        functools.partial(_solve_on_host, accuracy),
        jax.ShapeDtypeStruct(rhs.shape, rhs.dtype),
    )
    return jax.pure_callback(solve, like, matrix, rhs, vmap_method="expand_dims")


def inverse(
    matrix: BlockSum, accuracy: float = 0
) -> Callable[[Float[Array, " size"]], Float[Array, " size"]]:
    """The map from a load to the solution. It has no derivatives.

    With an `accuracy`, conjugate gradients come first. They need a definite matrix and one load.
    """
    scales = _scales(matrix)
    own = scales[matrix.index]
    matrix = matrix._replace(blocks=matrix.blocks * own[:, None] * own[None])

    def on_host(rhs: Array) -> Array:
        on_cpu, elsewhere = (functools.partial(own, accuracy) for own in (_in_place, _by_copy))
        return either(on_cpu, elsewhere, matrix, rhs)

    scaled = _dense_inverse(matrix) if len(scales) <= _MOST_DENSE else on_host
    return lambda rhs: scales * scaled(scales * rhs)
