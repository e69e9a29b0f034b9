"""What a user's law or forcing does between the points at which a scheme reads it."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from bgn_jax.flows.base import Scalar
from bgn_jax.integrate.posing.problem import Problem
from bgn_jax.linalg.field import Field, Ghosted


def _difference_weights(shares: Float[np.ndarray, "samples *nodes"]) -> np.ndarray:
    """Of the divided difference, scaled like the binomials that equal spacing gives."""
    others = [np.delete(shares, j, axis=0) for j in range(len(shares))]
    weights = 1 / np.array([(own - rest).prod(0) for own, rest in zip(shares, others, strict=True)])
    return weights * 2 ** (len(shares) - 1) / np.abs(weights).sum(0)


def unseen_change(
    problem: Problem, x: Ghosted, t: Scalar, increment: Field, tau: Scalar
) -> tuple[Array | float, Array | float]:
    """An error that the scheme's estimate can miss, and the largest speed on the way.

    No scheme takes a forcing at the end of its step. The error is τ/2 times a difference of the
    forcing along the step. It is at least the effect of a jump, and for a smooth forcing it is one
    order smaller than the estimate.
    """
    law, space = problem.driving_speed, problem.space
    if law is None:
        return 0.0, 0.0
    points, normals, kappa = space.points(x), space.normals(x), 1 / space.size(x)
    shares = np.linspace(0, 1, problem.nature.error_order + 2, dtype=x.dtype)
    speeds = [law(kappa, points + increment * own, normals, t + own * tau) for own in shares]
    difference = sum(map(jnp.multiply, _difference_weights(shares), speeds))
    return tau / 2 * jnp.abs(difference).max(), jnp.abs(jnp.stack(speeds)).max()
