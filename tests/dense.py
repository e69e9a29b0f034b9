"""The unreduced mixed systems, assembled entry by entry and solved densely.

Nothing here comes from the package: it has its own nodes, basis and quadrature.
"""

import numpy as np
from scipy.special import eval_legendre, roots_jacobi, roots_legendre


def lobatto_rule(k):
    inner = roots_jacobi(k - 1, 1, 1)[0] if k > 1 else []
    nodes = np.concatenate([[-1], inner, [1]])
    return nodes, 2 / (k * (k + 1) * eval_legendre(k, nodes) ** 2)


def basis_slopes(nodes, points):
    slopes = np.zeros((len(points), len(nodes)))
    for j, own in enumerate(nodes):
        others = np.delete(nodes, j)
        for skipped in range(len(others)):
            slopes[:, j] += np.prod(points[:, None] - np.delete(others, skipped), axis=1)
        slopes[:, j] /= np.prod(own - others)
    return slopes


def elements_of(x, k):
    """For each element: its node numbers, Lobatto weights and tangents there, and the Gauss
    weights, basis slopes and speed for the stiffness."""
    nodes, weights = lobatto_rule(k)
    points, gauss_weights = roots_legendre(60)
    at_nodes, slopes = basis_slopes(nodes, nodes), basis_slopes(nodes, points)
    for first in range(0, len(x), k):
        index = (first + np.arange(k + 1)) % len(x)
        speed = np.linalg.norm(slopes @ x[index], axis=1)
        yield index, weights, at_nodes @ x[index], gauss_weights, slopes, speed


def forms(x, k):
    """The lumped mass (n, n), the normal coupling (2n, n) and the stiffness (n, n)."""
    n = len(x)
    mass, normal, stiffness = np.zeros((n, n)), np.zeros((n, 2, n)), np.zeros((n, n))
    for index, weights, tangents, gauss_weights, slopes, speed in elements_of(x, k):
        stiffness[np.ix_(index, index)] += slopes.T @ (slopes * (gauss_weights / speed)[:, None])
        for i, weight, tangent in zip(index, weights, tangents, strict=True):
            length = np.linalg.norm(tangent)
            mass[i, i] += weight * length
            normal[i, :, i] += weight * length * np.array([tangent[1], -tangent[0]]) / length
    return mass, normal.reshape(2 * n, n), stiffness


def mixed_step(x, k, tau, flow="curve-shortening", force=0.0, frozen=None, theta=1.0):
    """New nodes and curvature. `frozen` carries the geometry; `theta` weights the new position."""
    x = np.asarray(x, float)
    frozen = x if frozen is None else frozen
    n = len(x)
    mass, normal, stiffness = forms(frozen, k)
    vector_stiffness, lumps = np.kron(stiffness, np.eye(2)), np.diag(mass)
    old_curvature = np.linalg.lstsq(normal, vector_stiffness @ frozen.ravel(), rcond=None)[0]
    velocity = {
        "curve-shortening": -mass,
        "area-preserving": np.outer(lumps, lumps) / lumps.sum() - mass,
        "surface-diffusion": -stiffness,
        "willmore": np.diag(lumps * old_curvature**2 / 2) - stiffness,
    }[flow]
    matrix = np.block([[normal.T / tau, -velocity], [-theta * vector_stiffness, normal]])
    rhs = np.concatenate(
        [normal.T @ x.ravel() / tau + lumps * force, (1 - theta) * vector_stiffness @ x.ravel()]
    )
    unknowns = np.linalg.solve(matrix, rhs)
    return unknowns[: 2 * n].reshape(n, 2), unknowns[2 * n :]
