"""The paper's adapted norm, and the two Hilbert norms that it is compared with."""

from collections.abc import Callable
from typing import Any

import numpy as np
from jaxtyping import ArrayLike, Float
from scipy import sparse
from scipy.sparse.linalg import splu

from bgn_jax.analysis.measures.spaces import Space, Vector, element_space, trigonometric_space
from bgn_jax.analysis.reference.smooth import SmoothCurve, check_smooth
from bgn_jax.fem.mesh import mesh_breaks
from bgn_jax.fem.reference import gauss

NORMS = ("adapted", "adapted-hilbert", "h1")


def check_norm(norm: str) -> None:
    if norm not in NORMS:
        raise ValueError(f"Unknown norm {norm!r}. Choose from: {', '.join(NORMS)}.")


def _inner(a: Any, b: Any) -> Any:
    """aᵀ b. A trigonometric basis is full, and a sparse product would take seconds."""
    is_full = 4 * a.nnz > a.shape[0] * a.shape[1]
    return sparse.csr_array(a.toarray().T @ b.toarray() if is_full else a.T @ b)


class SplitNorm:
    """Two linear maps of a flattened vector field e, whose 2-norms a and b make up a norm.

    Adapted: a = ‖e·n‖ and b = ‖e·t − L⁻¹ D (e·n)‖ in H¹(ds). For "h1" they are the H¹(ds)
    norms of the two Cartesian components. L⁻¹ is a Galerkin solve in `auxiliary`.
    """

    def __init__(self, x: SmoothCurve, norm: str, space: Space, auxiliary: Space):
        speed, tangent, normal, curvature = x.frame(space.labels)
        diagonal = sparse.diags_array
        root, per_length = diagonal(np.sqrt(space.weights * speed)), diagonal(1 / speed)
        kappa = diagonal(curvature)
        if norm == "h1":
            normal, tangent = np.broadcast_to(np.eye(2)[:, None], (2, *normal.shape))
        turning = 0 * kappa if norm == "h1" else kappa

        def along(direction: np.ndarray, matrix: Any) -> Any:
            parts = (
                diagonal(direction[:, c]) @ sparse.kron(matrix, np.eye(2)[c : c + 1], "csr")
                for c in (0, 1)
            )
            return root @ (next(parts) + next(parts))

        e_n, e_t = along(normal, space.value), along(tangent, space.value)
        e_n_s = along(normal, per_length @ space.slope) + turning @ e_t
        e_t_s = along(tangent, per_length @ space.slope) - turning @ e_n
        z, z_s = root @ auxiliary.value, root @ per_length @ auxiliary.slope
        self._first = sparse.vstack([e_n, e_n_s], "csr")
        self._second = sparse.vstack([e_t, e_t_s], "csr")
        self._induced = sparse.vstack([z, z_s], "csr")
        self._l = (_inner(z_s, z_s) + _inner(kappa @ z, kappa @ z)).tocsc()
        # ∫ (D u) ψ ds = ∫ κ (u_s ψ − u ψ_s) ds.
        self._d = _inner(z, turning @ e_n_s) - _inner(z_s, turning @ e_n)
        self._solve_l = splu(self._l).solve

    def parts(self, e: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The two images of e, or of each of its columns."""
        return self._first @ e, self._second @ e - self._induced @ self._solve_l(self._d @ e)

    def gram(self, weights: Vector, e: Vector) -> Vector:
        """Q e, where eᵀ Q e = weights[0] a² + weights[1] b²."""
        a, b = self.parts(e)
        back = self._second.T @ b - self._d.T @ self._solve_l(self._induced.T @ b)
        return weights[0] * (self._first.T @ a) + weights[1] * back

    def gram_solver(self, weights: Vector) -> Callable[[Vector], Vector]:
        """Q⁻¹. Q is dense, but with z = L⁻¹ D (e·n) as a constraint the system is sparse."""
        first, second, induced = self._first, self._second, self._induced
        mixed = -second.T @ induced
        system = sparse.block_array(
            [
                [weights[0] / weights[1] * first.T @ first + second.T @ second, mixed, -self._d.T],
                [mixed.T, induced.T @ induced, self._l],
                [-self._d, self._l, None],
            ],
            format="csc",
        )
        solve, extra = splu(system).solve, 2 * induced.shape[1]
        return lambda r: solve(np.pad(r, (0, extra)))[: len(r)] / weights[1]


def element_norm(x: SmoothCurve, norm: str, breaks: Vector, degree: int) -> SplitNorm:
    """The norm at x on V_h². Coarse elements get enough points for the smooth frame."""
    extra = 2 + int(np.diff(breaks).max() * x.modes / 4)
    rule = gauss(degree + extra + 1)
    spaces = (element_space(breaks, k, rule) for k in (degree, degree + extra))
    return SplitNorm(x, norm, *spaces)


def smooth_norm(x: SmoothCurve, norm: str, count: int) -> SplitNorm:
    """The norm at x on vector fields given at `count` equally spaced labels."""
    space = trigonometric_space(count, (3 * max(count, x.modes) // 2) | 1)
    return SplitNorm(x, norm, space, space)


def combine(norm: str, a: Any, b: Any) -> Any:
    return a + b if norm == "adapted" else np.hypot(a, b)


def adapted_norm(
    x: SmoothCurve,
    e: Callable[[np.ndarray], Any] | Float[ArrayLike, "nodes 2"],
    degree: int | None = None,
    breaks: Float[ArrayLike, " breaks"] | None = None,
    norm: str = "adapted",
) -> float:
    """‖e‖_x = ‖e·n‖_{H¹(ds)} + ‖e·t − L⁻¹ D (e·n)‖_{H¹(ds)}.

    e is a function of the labels, or its values at an odd number of equally spaced labels, or,
    with `degree`, the nodal values of a finite element function on equal elements or `breaks`.
    "adapted-hilbert" is the root of the sum of the two squares; "h1" is the vector H¹(ds) norm.
    """
    check_smooth(x)
    check_norm(norm)
    values = np.asarray(e(x.with_modes(2 * x.modes).grid) if callable(e) else e, float)
    fits = values.ndim == 2 and values.shape[1] == 2 and np.isfinite(values).all()
    if not fits or (len(values) % degree if degree else len(values) % 2 == 0):
        raise ValueError(
            f"e must be finite with shape (n, 2), where n is odd, or a multiple of `degree` for "
            f"a finite element function. It has shape {values.shape}."
        )
    if degree is None:
        split = smooth_norm(x, norm, len(values))
    else:
        split = element_norm(x, norm, mesh_breaks(len(values) // degree, degree, breaks), degree)
    return float(combine(norm, *map(np.linalg.norm, split.parts(values.ravel()))))
