"""The baseline for surface diffusion: the whole P1 step as a hand-compiled loop.

It is `numba_loop` with 3 × 3 blocks for (δ, κ), which are tuples and so stay in registers. A
symmetric block is its upper triangle. Nothing is allocated inside the time loop.
"""

import numba
import numpy as np

inline = numba.njit(fastmath=True, error_model="numpy", inline="always")


@inline
def _inverse(block):
    a, b, c, d, e, f = block
    xx, xy, xz = d * f - e * e, c * e - b * f, b * e - c * d
    r = 1.0 / (a * xx + b * xy + c * xz)
    return xx * r, xy * r, xz * r, (a * f - c * c) * r, (b * c - a * e) * r, (a * d - b * b) * r


@inline
def _dot(u, v):
    return u[0] * v[0] + u[1] * v[1] + u[2] * v[2]


@inline
def _times(block, v):
    a, b, c, d, e, f = block
    return _dot((a, b, c), v), _dot((b, d, e), v), _dot((c, e, f), v)


@inline
def _coupled(w, z, v):
    return w * v[0], w * v[1], z * v[2]


@inline
def _equation(i, before, tau, tx, ty, weight):
    """The diagonal block and the right-hand side."""
    s = weight[i] + weight[before]
    nx, ny = 0.5 * (ty[i] + ty[before]), -0.5 * (tx[i] + tx[before])
    fx = tx[i] * weight[i] - tx[before] * weight[before]
    fy = ty[i] * weight[i] - ty[before] * weight[before]
    return (s, 0.0, -nx, s, -ny, -tau * s), (fx, fy, 0.0)


@numba.njit(fastmath=True, error_model="numpy")
def _advance(x, y, tau, steps):
    n = x.size
    last = n - 1
    tx, ty, weight, factors = np.empty(n), np.empty(n), np.empty(n), np.empty((n, 18))
    for _ in range(steps):
        for i in range(last):
            tx[i], ty[i] = x[i + 1] - x[i], y[i + 1] - y[i]
        tx[last], ty[last] = x[0] - x[last], y[0] - y[last]
        for i in range(n):
            weight[i] = 1.0 / np.sqrt(tx[i] * tx[i] + ty[i] * ty[i])

        pivot, load = _equation(0, last, tau, tx, ty, weight)
        border, border_load = _equation(last, last - 1, tau, tx, ty, weight)
        # The columns of the pivot's coupling to the border.
        w = weight[last]
        c0, c1, c2 = (-w, 0.0, 0.0), (0.0, -w, 0.0), (0.0, 0.0, tau * w)
        for i in range(last):
            w, z = weight[i], -tau * weight[i]
            if i == last - 1:
                c0, c1 = (c0[0] - w, c0[1], c0[2]), (c1[0], c1[1] - w, c1[2])
                c2, w, z = (c2[0], c2[1], c2[2] - z), 0.0, 0.0
            inverse = _inverse(pivot)
            e0, e1, e2 = _times(inverse, c0), _times(inverse, c1), _times(inverse, c2)
            u = _times(inverse, load)
            border = (
                border[0] - _dot(c0, e0),
                border[1] - _dot(c0, e1),
                border[2] - _dot(c0, e2),
                border[3] - _dot(c1, e1),
                border[4] - _dot(c1, e2),
                border[5] - _dot(c2, e2),
            )
            border_load = (
                border_load[0] - _dot(c0, u),
                border_load[1] - _dot(c1, u),
                border_load[2] - _dot(c2, u),
            )
            f = factors[i]
            f[0], f[1], f[2], f[3], f[4], f[5] = inverse
            (f[6], f[7], f[8]), (f[9], f[10], f[11]), (f[12], f[13], f[14]) = e0, e1, e2
            f[15], f[16], f[17] = u
            own, pull = _equation(i + 1, i, tau, tx, ty, weight)
            pivot = (
                own[0] - w * w * inverse[0],
                own[1] - w * w * inverse[1],
                own[2] - w * z * inverse[2],
                own[3] - w * w * inverse[3],
                own[4] - w * z * inverse[4],
                own[5] - z * z * inverse[5],
            )
            load = (pull[0] + w * u[0], pull[1] + w * u[1], z * u[2])
            c0, c1, c2 = _coupled(w, z, e0), _coupled(w, z, e1), _coupled(w, z, e2)

        end = _times(_inverse(border), border_load)
        x[last] += end[0]
        y[last] += end[1]
        u = (0.0, 0.0, 0.0)
        for i in range(last - 1, -1, -1):
            f = factors[i]
            ahead = _coupled(weight[i], -tau * weight[i], u)
            v = _times((f[0], f[1], f[2], f[3], f[4], f[5]), ahead)
            u = (
                f[15] - _dot((f[6], f[9], f[12]), end) + v[0],
                f[16] - _dot((f[7], f[10], f[13]), end) + v[1],
                f[17] - _dot((f[8], f[11], f[14]), end) + v[2],
            )
            x[i] += u[0]
            y[i] += u[1]


@numba.njit(parallel=True)
def _advance_batch(x, y, tau, steps):
    for member in numba.prange(x.shape[0]):
        _advance(x[member], y[member], tau, steps)


def evolve(nodes, t_end, steps):
    """Surface diffusion of one polygon (n, 2), or of a batch (m, n, 2) on every core."""
    x, y = np.array(nodes[..., 0]), np.array(nodes[..., 1])
    (_advance if x.ndim == 1 else _advance_batch)(x, y, t_end / steps, steps)
    return np.stack([x, y], axis=-1)
