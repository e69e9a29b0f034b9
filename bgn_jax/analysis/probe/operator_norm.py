"""The operator norm of a linear map J between two split norms.

Between Hilbert norms it is a generalised eigenvalue. For the sum norm, (a + b)² is the minimum
over θ of a² / θ + b² / (1 − θ), so

    ‖J‖² = max_θ min_φ λ(θ, φ),   λ = the top eigenvalue of Jᵀ Q_out(φ) J against Q_in(θ).

That search runs on a small subspace, which each full eigenvalue problem enlarges.
"""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np
from scipy import linalg, optimize
from scipy.sparse.linalg import ArpackNoConvergence, LinearOperator, eigsh

from bgn_jax.analysis.measures.norms import SplitNorm, combine
from bgn_jax.analysis.measures.spaces import Vector

Parts = tuple[np.ndarray, ...]

# θ and φ are searched as logits. The ends stand for a = 0 and b = 0, to within 1e-7.
_LOGIT_RANGE = 16.0
_MAX_ROUNDS = 30


class Maximum(NamedTuple):
    factor: float
    direction: Vector
    converged: bool


class Pencil(Protocol):
    def images(self, vectors: np.ndarray) -> Parts:
        """The two input parts and the two output parts of each column."""

    def top(self, before: Vector, after: Vector) -> tuple[float, np.ndarray, bool]:
        """λ for these weights, its leading eigenvectors (the best last), and if it converged."""


class DensePencil:
    def __init__(self, parts: Parts):
        self._parts = parts
        self._grams = [part.T @ part for part in parts]

    def images(self, vectors: np.ndarray) -> Parts:
        return tuple(part @ vectors for part in self._parts)

    def top(self, before: Vector, after: Vector) -> tuple[float, np.ndarray, bool]:
        a, b, new_a, new_b = self._grams
        pencil = after[0] * new_a + after[1] * new_b, before[0] * a + before[1] * b
        wanted = [max(len(a) - 3, 0), len(a) - 1]
        values, vectors = linalg.eigh(*pencil, subset_by_index=wanted, check_finite=False)
        if len(values) < min(len(a), 3):
            # LAPACK can't count off a few of many equal eigenvalues, as of the identity.
            values, vectors = (part[..., -3:] for part in linalg.eigh(*pencil))
        return values[-1], vectors, True

    def whitened(self, before: Vector) -> Parts:
        """The two output forms, in a basis in which the input form is the identity."""
        a, b, *outputs = self._grams
        inverse = np.linalg.inv(np.linalg.cholesky(before[0] * a + before[1] * b))
        return tuple(inverse @ gram @ inverse.T for gram in outputs)


class MatrixFreePencil:
    """Lanczos iteration (ARPACK) on products with J and Jᵀ."""

    def __init__(
        self,
        forward: Callable[[Vector], Vector],
        backward: Callable[[Vector], Vector],
        norms: tuple[SplitNorm, SplitNorm],
        start: Vector,
        tolerance: float,
        max_restarts: int,
    ):
        self._forward, self._backward, self._norms = forward, backward, norms
        self._start, self._tolerance, self._max_restarts = start, tolerance, max_restarts

    def images(self, vectors: np.ndarray) -> Parts:
        moved = np.stack([self._forward(vector) for vector in vectors.T], axis=1)
        return *self._norms[0].parts(vectors), *self._norms[1].parts(moved)

    def top(self, before: Vector, after: Vector) -> tuple[float, np.ndarray, bool]:
        size, (old, new) = len(self._start), self._norms
        growth, metric, inverse = (
            LinearOperator((size, size), matvec, dtype=float)
            for matvec in (
                lambda e: self._backward(new.gram(after, self._forward(e))),
                lambda e: old.gram(before, e),
                old.gram_solver(before),
            )
        )
        options = {"k": 1, "M": metric, "Minv": inverse, "which": "LA", "v0": self._start}
        options |= {"ncv": min(size, 60), "maxiter": self._max_restarts}
        try:
            values, vectors = eigsh(growth, tol=self._tolerance, **options)
        except ArpackNoConvergence:
            # ARPACK returns no unconverged vector. A loose run gives one, as a lower bound.
            values, vectors = eigsh(growth, tol=0.1, **options)
            return values[0], vectors, False
        return values[0], vectors, True


def _weights(logit: float) -> Vector:
    """1 / θ and 1 / (1 − θ)."""
    return 1 + np.exp([-logit, logit])


def _ratio(norm: str, parts: Parts) -> np.ndarray:
    a, b, new_a, new_b = (np.linalg.norm(part, axis=0) for part in parts)
    return combine(norm, new_a, new_b) / combine(norm, a, b)


def _minimise(f: Callable[[float], float], low: float, high: float, within: float) -> tuple:
    best = optimize.minimize_scalar(f, bounds=(low, high), options={"xatol": within})
    return best.x, best.fun


def _saddle(pencil: DensePencil) -> tuple[float, float, float]:
    """The logits of θ and φ at max_θ min_φ λ, and that value. λ is convex in φ."""

    def inner(theta: float) -> tuple[float, float]:
        new_a, new_b = pencil.whitened(_weights(theta))

        def value(phi: float) -> float:
            first, second = _weights(phi)
            return np.log(np.linalg.eigvalsh(first * new_a + second * new_b)[-1])

        return _minimise(value, -_LOGIT_RANGE - 2, _LOGIT_RANGE + 2, 1e-9)

    grid = _LOGIT_RANGE * np.sinh(np.linspace(-2, 2, 17)) / np.sinh(2)
    values = [inner(theta)[1] for theta in grid]
    best = int(np.argmax(values))
    around = grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)]
    theta, lowest = _minimise(lambda theta: -inner(theta)[1], *around, 1e-3)
    theta = theta if -lowest > values[best] else grid[best]
    phi, value = inner(theta)
    return theta, phi, np.exp(value)


def _best_mixture(pencil: Pencil, pair: np.ndarray) -> Vector:
    """Where the top two eigenvalues meet at the saddle, the maximiser mixes their vectors."""
    parts = pencil.images(pair)

    def loss(angle: float | Vector) -> np.ndarray:
        mixture = np.array([np.sin(angle), np.cos(angle)])
        return -_ratio("adapted", tuple(part @ mixture for part in parts))

    angles = np.linspace(-np.pi / 2, np.pi / 2, 181)
    near = angles[np.argmin(loss(angles))]
    angle, value = _minimise(lambda angle: float(loss(angle)), near - 0.02, near + 0.02, 1e-10)
    angle = angle if value < loss(near) else near
    return pair @ [np.sin(angle), np.cos(angle)]


def _maximise_sum_norm(pencil: Pencil, tolerance: float) -> tuple[Vector, bool]:
    seeds = [pencil.top(_weights(logit), _weights(logit)) for logit in (-8, -4, -1, 1, 4, 8)]
    vectors = np.hstack([seed[1] for seed in seeds])
    for _ in range(_MAX_ROUNDS):
        subspace = linalg.orth(vectors / np.linalg.norm(vectors, axis=0), rcond=1e-10)
        small = DensePencil(pencil.images(subspace))
        theta, phi, reached = _saddle(small)
        bound, leading, converged = pencil.top(_weights(theta), _weights(phi))
        if bound <= reached * (1 + tolerance):
            break
        vectors = np.hstack([vectors, leading])
    else:
        converged = False
    pair = small.top(_weights(theta), _weights(phi))[1][:, [-min(2, subspace.shape[1]), -1]]
    return subspace @ _best_mixture(small, pair), converged


def operator_norm(pencil: Pencil, norm: str, tolerance: float) -> Maximum:
    """The factor is the growth of the direction that is returned, which has norm 1."""
    if norm == "adapted":
        direction, converged = _maximise_sum_norm(pencil, tolerance)
    else:
        _, vectors, converged = pencil.top(np.ones(2), np.ones(2))
        direction = vectors[:, -1]
    parts = pencil.images(direction[:, None])
    size = combine(norm, *map(np.linalg.norm, parts[:2]))
    return Maximum(float(_ratio(norm, parts)[0]), direction / size, converged)
