"""Scalar function spaces on the label circle, as matrices of values at quadrature points."""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float
from scipy import sparse

from bgn_jax.analysis.reference import fourier
from bgn_jax.fem.reference import basis, gauss

Vector = Float[np.ndarray, " n"]


class Space(NamedTuple):
    """A function with coefficients c has the values `value @ c` and the derivatives `slope @ c`
    at `labels`. Its integral over ρ is `weights @ value @ c`.
    """

    labels: Vector
    weights: Vector
    value: Any
    slope: Any


def element_space(breaks: Vector, degree: int, rule: tuple[Vector, Vector] | None = None) -> Space:
    """V_h with its nodal basis, at the points of a rule on the reference element."""
    points, weights = gauss(degree + 2) if rule is None else rule
    sizes = np.diff(breaks)
    elements = len(sizes)
    local = (degree * np.arange(elements)[:, None] + np.arange(degree + 1)).ravel()
    gather = sparse.eye_array(elements * degree, format="csr")[local % (elements * degree)]
    return Space(
        (breaks[:-1, None] + sizes[:, None] * points).ravel(),
        np.outer(sizes, weights).ravel(),
        sparse.kron(sparse.eye_array(elements), basis(degree, points), "csr") @ gather,
        sparse.kron(sparse.diags_array(1 / sizes), basis(degree, points, 1), "csr") @ gather,
    )


def trigonometric_space(count: int, points: int) -> Space:
    """Interpolants of `count` equally spaced values, at `points` equally spaced labels."""
    value, slope = (sparse.csr_array(fourier.resample(np.eye(count), points, n)) for n in (0, 1))
    return Space(fourier.grid(points), np.full(points, 1 / points), value, slope)


def h1_matrix(breaks: Vector, degree: int) -> Any:
    """The R with ‖R e‖₂ = ‖e‖_{H¹} in the label, for flattened nodal vectors e."""
    space = element_space(breaks, degree)
    root = sparse.diags_array(np.sqrt(space.weights))
    return sparse.kron(sparse.vstack([root @ space.value, root @ space.slope]), np.eye(2), "csr")
