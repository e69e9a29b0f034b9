"""Inverts the arclength of a function that can only be evaluated."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpy.polynomial import legendre

from bgn_jax._checks import namespace
from bgn_jax.fem.reference import basis, legendre_coefficients, legendre_series, lobatto

_PANEL_DEGREE = 12
_NEWTON_STEPS = 6


def labels_at_arclength(f: Callable[[Any], Any], fractions: np.ndarray, closed: bool) -> Any:
    """The labels ρ at which f has run through `fractions` of its length.

    The speed comes from a piecewise polynomial interpolant of f. The work is done in NumPy,
    unless f returns traced values: then the labels are differentiable in its parameters.
    """
    probe = f(np.zeros(1))
    xp = namespace(probe)
    # Differentiation magnifies rounding by the number of panels.
    panels = 32 if probe.dtype == np.float32 else 256 * int(np.clip(len(fractions) // 256, 1, 32))
    nodes, _ = lobatto(_PANEL_DEGREE)
    labels = (np.arange(panels)[:, None] + nodes).ravel() / panels
    points = f(labels % 1 if closed else labels).reshape(panels, -1, 2)
    # By default a GPU multiplies float32 matrices with ten bits.
    with jax.default_matmul_precision("highest"):
        velocity = xp.einsum("ij,pjc->pic", basis(_PANEL_DEGREE, nodes, 1), points - points[:, :1])
        speed = xp.linalg.norm(velocity, axis=-1) @ legendre_coefficients(_PANEL_DEGREE).T
        distance = speed @ legendre.legint(np.eye(_PANEL_DEGREE + 1), lbnd=-1).T / 2
    lengths = speed[:, 0]
    ends = xp.cumsum(lengths)
    if xp is np and not ends[-1] > 0:
        raise ValueError("The function's curve has no length: all its points are equal.")

    target = fractions * ends[-1]
    panel = xp.minimum(xp.searchsorted(ends, target, side="right"), panels - 1)
    within = target - (ends - lengths)[panel]
    z = 2 * within / lengths[panel] - 1

    def newton(_: int, z: Any) -> Any:
        # The floor keeps Newton's method in hand where f has a corner or stands still.
        slope = xp.maximum(legendre_series(speed[panel].T, z), lengths[panel] / 4) / 2
        return xp.clip(z - (legendre_series(distance[panel].T, z) - within) / slope, -1.001, 1.001)

    if xp is jnp:
        z = jax.lax.fori_loop(0, _NEWTON_STEPS, newton, z)
    else:
        for step in range(_NEWTON_STEPS):
            z = newton(step, z)
    labels = xp.where(fractions == 0, 0.0, (panel + (z + 1) / 2) / panels)
    return labels % 1 if closed else xp.clip(labels, 0, 1)
