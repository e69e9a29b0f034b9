"""What a Python user would write or install instead."""

import functools

import curvey
import jax
import jax.numpy as jnp
import numpy as np
from curvey.flow import CurveShorteningFlow
from scipy import sparse
from scipy.sparse.linalg import splu


def _mixed_system(xp, x, tau):
    """The P1 system in (x, y, κ) at each node, as rows, columns, values and right-hand side."""
    n = len(x)
    edge = xp.roll(x, -1, axis=0) - x
    length = xp.linalg.norm(edge, axis=1)
    mass = (length + xp.roll(length, 1)) / 2
    tangent = (edge + xp.roll(edge, 1, axis=0)) / 2
    normal = xp.stack([tangent[:, 1], -tangent[:, 0]], axis=1)
    own, following = 3 * np.arange(n), 3 * np.roll(np.arange(n), -1)
    entries = [(own + 2, own + 2, -tau * mass)]
    for c in (0, 1):
        entries += [
            (own + c, own + c, 1 / length + 1 / xp.roll(length, 1)),
            (own + c, following + c, -1 / length),
            (following + c, own + c, -1 / length),
            (own + c, own + 2, -normal[:, c]),
            (own + 2, own + c, -normal[:, c]),
        ]
    rhs = xp.pad(-(normal * x).sum(1, keepdims=True), ((0, 0), (2, 0))).ravel()
    return *(xp.concatenate(part) for part in zip(*entries, strict=True)), rhs


def scipy_sparse(x, t_end, steps):
    for _ in range(steps):
        rows, columns, values, rhs = _mixed_system(np, x, t_end / steps)
        x = splu(sparse.csc_array((values, (rows, columns)))).solve(rhs).reshape(-1, 3)[:, :2]
    return x


@functools.partial(jax.jit, static_argnums=2)
def jax_dense(x, t_end, steps):
    def advance(_, x):
        rows, columns, values, rhs = _mixed_system(jnp, x, t_end / steps)
        matrix = jnp.zeros((len(rhs), len(rhs))).at[rows, columns].add(values)
        return jnp.linalg.solve(matrix, rhs).reshape(-1, 3)[:, :2]

    return jax.lax.fori_loop(0, steps, advance, x)


def curvey_flow(x, t_end, steps, resample):
    solver = CurveShorteningFlow(resample_mode=resample).solver(
        curvey.Curve(x), timestep=t_end / steps, max_step=steps, history=False
    )
    return solver.run().current.points
