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


def elements_of(x, k, closed=True):
    """For each element: its node numbers, Lobatto weights and tangents there, and the Gauss
    weights, basis slopes and speed for the stiffness."""
    nodes, weights = lobatto_rule(k)
    points, gauss_weights = roots_legendre(60)
    at_nodes, slopes = basis_slopes(nodes, nodes), basis_slopes(nodes, points)
    for first in range(0, len(x) - (not closed), k):
        index = (first + np.arange(k + 1)) % len(x)
        speed = np.linalg.norm(slopes @ x[index], axis=1)
        yield index, weights, at_nodes @ x[index], gauss_weights, slopes, speed


def forms(x, k, closed=True):
    """The lumped mass (n, n), the normal coupling (2n, n) and the stiffness (n, n)."""
    n = len(x)
    mass, normal, stiffness = np.zeros((n, n)), np.zeros((n, 2, n)), np.zeros((n, n))
    for index, weights, tangents, gauss_weights, slopes, speed in elements_of(x, k, closed):
        stiffness[np.ix_(index, index)] += slopes.T @ (slopes * (gauss_weights / speed)[:, None])
        for i, weight, tangent in zip(index, weights, tangents, strict=True):
            length = np.linalg.norm(tangent)
            mass[i, i] += weight * length
            normal[i, :, i] += weight * length * np.array([tangent[1], -tangent[0]]) / length
    return mass, normal.reshape(2 * n, n), stiffness


def mixed_step(
    x,
    k,
    tau,
    flow="curve-shortening",
    force=0.0,
    frozen=None,
    theta=1.0,
    weighted=None,
    mobility=1.0,
    ends=None,
):
    """New nodes and curvature. `frozen` carries the geometry; `theta` weights the new position.

    `weighted` is an anisotropic stiffness, and `mobility` multiplies −κ at each node. An open
    curve has two `ends`: None if fixed, or a wall's unit direction, angle and mobility.
    """
    x = np.asarray(x, float)
    frozen = x if frozen is None else frozen
    n = len(x)
    mass, normal, stiffness = forms(frozen, k, closed=ends is None)
    vector_stiffness, lumps = np.kron(stiffness, np.eye(2)), np.diag(mass)
    vector_stiffness = vector_stiffness if weighted is None else weighted
    old_curvature = np.linalg.lstsq(normal, vector_stiffness @ frozen.ravel(), rcond=None)[0]
    velocity = {
        "curve-shortening": -mass * mobility,
        "area-preserving": np.outer(lumps, lumps) / lumps.sum() - mass,
        "surface-diffusion": -stiffness,
        "willmore": np.diag(lumps * old_curvature**2 / 2) - stiffness,
    }[flow]
    matrix = np.block([[normal.T / tau, -velocity], [-theta * vector_stiffness, normal]])
    rhs = np.concatenate(
        [normal.T @ x.ravel() / tau + lumps * force, (1 - theta) * vector_stiffness @ x.ravel()]
    )
    for node, sign, end in zip((0, n - 1), (1, -1), ends or (), strict=False):
        rows, own = [n + 2 * node, n + 2 * node + 1], slice(2 * node, 2 * node + 2)
        if end is None:
            matrix[rows], rhs[rows] = np.eye(3 * n)[own], x[node]
            continue
        d, angle, wall_mobility = end
        across, drag = np.array([-d[1], d[0]]), d / (wall_mobility * tau)
        matrix[rows] = d @ matrix[rows], across @ np.eye(3 * n)[own]
        matrix[rows[0], own] -= drag
        rhs[rows] = -drag @ x[node] - sign * np.cos(angle), across @ x[node]
    unknowns = np.linalg.solve(matrix, rhs)
    return unknowns[: 2 * n].reshape(n, 2), unknowns[2 * n :]


def on_circle(gamma, angles):
    """γ and its derivative in the angle, by a complex step. `gamma` is a function of the angle."""
    return gamma(angles), gamma(angles + 1e-30j).imag / 1e-30


def stabiliser(gamma):
    """2 max (k₀ − γ) of Bao, Jiang and Li, by brute force."""
    theta = np.linspace(0, 2 * np.pi, 3000)[:, None]
    phi = np.concatenate([[-1e-4, 1e-4], np.linspace(-3.1, 3.1, 400)])[None]
    value, slope = on_circle(gamma, theta)
    reach = np.maximum(gamma(theta + phi) + value * np.cos(phi) + slope * np.sin(phi), 0)
    excess = reach**2 / (4 * value) - value * np.cos(phi) ** 2 - slope * np.sin(2 * phi)
    return 2 * (excess / np.sin(phi) ** 2).max()


def anisotropic_stiffness(x, k, gamma, extra, closed=True):
    """(Z x_s, φ_s) with Z = γ I − n ξᵀ − ξ nᵀ + (γ + extra) n nᵀ, of shape (2n, 2n)."""
    matrix = np.zeros((len(x), 2, len(x), 2))
    for index, _, _, gauss_weights, slopes, speed in elements_of(x, k, closed):
        for weight, row, length in zip(gauss_weights, slopes, speed, strict=True):
            tangent = row @ x[index] / length
            n = np.array([tangent[1], -tangent[0]])
            value, slope = on_circle(gamma, np.arctan2(n[1], n[0]))
            xi = value * n + slope * tangent
            z = (
                value * np.eye(2)
                - np.outer(n, xi)
                - np.outer(xi, n)
                + (value + extra) * np.outer(n, n)
            )
            matrix[np.ix_(index, [0, 1], index, [0, 1])] += (
                np.einsum("i,j,ab->iajb", row, row, z) * weight / length
            )
    return matrix.reshape(2 * len(x), -1)
