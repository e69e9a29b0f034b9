"""The reference element [0, 1]: Gauss–Lobatto nodes, Lagrange basis and quadrature."""

import functools
from typing import Any

import numpy as np
from jaxtyping import Float
from numpy.polynomial import legendre

Points = Float[np.ndarray, " points"]


@functools.cache
def lobatto(degree: int) -> tuple[Points, Points]:
    """The k + 1 Gauss–Lobatto nodes, and weights that are exact to degree 2k − 1."""
    top = legendre.Legendre.basis(degree)
    inner = np.real(top.deriv().roots())
    inner -= top.deriv()(inner) / top.deriv(2)(inner)
    nodes = np.concatenate([[-1.0], (inner - inner[::-1]) / 2, [1.0]])
    return (nodes + 1) / 2, 1 / (degree * (degree + 1) * top(nodes) ** 2)


@functools.cache
def gauss(count: int) -> tuple[Points, Points]:
    """Gauss–Legendre points, and weights that are exact to degree 2 count − 1."""
    points, weights = legendre.leggauss(count)
    return (points + 1) / 2, weights / 2


def default_quadrature(degree: int) -> int:
    """Gauss points for integrands with |x′|, which is no polynomial for k ≥ 2."""
    return 1 if degree == 1 else 2 * degree + 8


@functools.cache
def legendre_coefficients(degree: int) -> Float[np.ndarray, "modes nodes"]:
    """The matrix from nodal values to Legendre coefficients in 2ρ − 1."""
    return np.linalg.inv(legendre.legvander(2 * lobatto(degree)[0] - 1, degree))


def legendre_series(coefficients: Float[Any, "modes points"], z: Float[Any, " points"]) -> Any:
    """Σ c_n P_n(z), in NumPy or in JAX."""
    previous, current = 1.0, z
    total = coefficients[0] + coefficients[1] * z
    for n in range(1, len(coefficients) - 1):
        previous, current = current, ((2 * n + 1) * z * current - n * previous) / (n + 1)
        total = total + coefficients[n + 1] * current
    return total


def basis(degree: int, points: Points, derivative: int = 0) -> Float[np.ndarray, "points nodes"]:
    """The Lagrange basis of the Gauss–Lobatto nodes, or a derivative of it, at `points`."""
    coefficients = legendre.legder(legendre_coefficients(degree), derivative, scl=2)
    return legendre.legval(2 * np.asarray(points) - 1, coefficients).T


def node_labels(breaks: Points, degree: int) -> Points:
    """The labels ρ_i of all nodes of the mesh whose elements end at `breaks`."""
    return (breaks[:-1, None] + np.diff(breaks)[:, None] * lobatto(degree)[0][None, :-1]).ravel()
