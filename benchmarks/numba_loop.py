"""The baseline: the whole P1 step as a hand-compiled loop.

One pass assembles each node's equation and eliminates it by block LDLᵀ, with the last node as
the border; a second pass substitutes back. Nothing is allocated inside the time loop.
"""

import numba
import numpy as np


@numba.njit(fastmath=True, error_model="numpy")
def _advance(x, y, tau, steps):
    n = x.size
    last = n - 1
    length, tx, ty, weight = np.empty(n), np.empty(n), np.empty(n), np.empty(n)
    system = np.empty((5, n))
    factors = np.empty((n, 9))
    for _ in range(steps):
        for i in range(last):
            tx[i], ty[i] = x[i + 1] - x[i], y[i + 1] - y[i]
        tx[last], ty[last] = x[0] - x[last], y[0] - y[last]
        for i in range(n):
            length[i] = np.sqrt(tx[i] * tx[i] + ty[i] * ty[i])
            weight[i] = 1.0 / length[i]
        _assemble(0, last, tau, length, tx, ty, weight, system)
        for i in range(1, n):
            _assemble(i, i - 1, tau, length, tx, ty, weight, system)

        # (a, b, d): the pivot; c: its coupling to the border; (p, q, r): the border's block.
        a, b, d, f, g = system[0, 0], system[1, 0], system[2, 0], system[3, 0], system[4, 0]
        p, q, r = system[0, last], system[1, last], system[2, last]
        fb, gb = system[3, last], system[4, last]
        c00, c01, c10, c11 = -weight[last], 0.0, 0.0, -weight[last]
        for i in range(last):
            w = weight[i]
            if i == last - 1:
                c00, c11, w = c00 - w, c11 - w, 0.0
            det = 1.0 / (a * d - b * b)
            ia, ib, id_ = d * det, -b * det, a * det
            e00, e01 = ia * c00 + ib * c10, ia * c01 + ib * c11
            e10, e11 = ib * c00 + id_ * c10, ib * c01 + id_ * c11
            u, v = ia * f + ib * g, ib * f + id_ * g
            p -= c00 * e00 + c10 * e10
            q -= c00 * e01 + c10 * e11
            r -= c01 * e01 + c11 * e11
            fb -= c00 * u + c10 * v
            gb -= c01 * u + c11 * v
            factors[i, 0], factors[i, 1], factors[i, 2] = w * ia, w * ib, w * id_
            factors[i, 3], factors[i, 4], factors[i, 5], factors[i, 6] = e00, e01, e10, e11
            factors[i, 7], factors[i, 8] = u, v
            a = system[0, i + 1] - w * w * ia
            b = system[1, i + 1] - w * w * ib
            d = system[2, i + 1] - w * w * id_
            f, g = system[3, i + 1] + w * u, system[4, i + 1] + w * v
            c00, c01, c10, c11 = w * e00, w * e01, w * e10, w * e11

        det = 1.0 / (p * r - q * q)
        ub, vb = (r * fb - q * gb) * det, (p * gb - q * fb) * det
        x[last] += ub
        y[last] += vb
        u, v = 0.0, 0.0
        for i in range(last - 1, -1, -1):
            own_u = factors[i, 7] - factors[i, 3] * ub - factors[i, 4] * vb
            own_v = factors[i, 8] - factors[i, 5] * ub - factors[i, 6] * vb
            u, v = (
                own_u + factors[i, 0] * u + factors[i, 1] * v,
                own_v + factors[i, 1] * u + factors[i, 2] * v,
            )
            x[i] += u
            y[i] += v


@numba.njit(fastmath=True, error_model="numpy", inline="always")
def _assemble(i, before, tau, length, tx, ty, weight, system):
    nx, ny = ty[i] + ty[before], -(tx[i] + tx[before])
    mass = 0.5 / (tau * (length[i] + length[before]))
    stiffness = weight[i] + weight[before]
    system[0, i] = stiffness + mass * nx * nx
    system[1, i] = mass * nx * ny
    system[2, i] = stiffness + mass * ny * ny
    system[3, i] = tx[i] * weight[i] - tx[before] * weight[before]
    system[4, i] = ty[i] * weight[i] - ty[before] * weight[before]


@numba.njit(parallel=True)
def _advance_batch(x, y, tau, steps):
    for member in numba.prange(x.shape[0]):
        _advance(x[member], y[member], tau, steps)


def evolve(nodes, t_end, steps):
    """Curve shortening of one polygon (n, 2), or of a batch (m, n, 2) on every core."""
    x, y = np.array(nodes[..., 0]), np.array(nodes[..., 1])
    (_advance if x.ndim == 1 else _advance_batch)(x, y, t_end / steps, steps)
    return np.stack([x, y], axis=-1)
