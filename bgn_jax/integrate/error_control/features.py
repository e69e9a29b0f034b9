"""What a user's law or forcing does between the points at which a scheme reads it."""

import functools
import math

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from bgn_jax.flows.base import Scalar
from bgn_jax.integrate.posing.problem import Problem
from bgn_jax.linalg.field import Field, Ghosted

_GOLDEN = (5**0.5 - 1) / 2


def _difference_weights(shares: Float[np.ndarray, "samples *nodes"]) -> np.ndarray:
    """Of the divided difference, scaled like the binomials that equal spacing gives."""
    others = [np.delete(shares, j, axis=0) for j in range(len(shares))]
    weights = 1 / np.array([(own - rest).prod(0) for own, rest in zip(shares, others, strict=True)])
    return weights * 2 ** (len(shares) - 1) / np.abs(weights).sum(0)


def _scattered_shares(samples: int, shape: tuple[int, ...]) -> Float[np.ndarray, "samples *nodes"]:
    """From 0 to 1. Every other node has equal spacing, and the rest fill the gaps between them."""
    index = np.arange(math.prod(shape)).reshape(shape[::-1]).T
    offsets = np.where(index % 2, 0.98 * ((index // 2 * _GOLDEN) % 1 - 0.5), 0)
    inner = [(j + offsets) / (samples - 1) for j in range(1, samples - 1)]
    return np.stack([np.zeros(shape), *inner, np.ones(shape)])


def unseen_change(
    problem: Problem, x: Ghosted, t: Scalar, increment: Field, tau: Scalar
) -> Array | float:
    """A change in speed that the scheme's estimate can miss.

    No scheme takes a forcing at the end of its step. This is a difference of the forcing along the
    step. τ/2 times it is at least the effect of a jump, and for a smooth forcing it is one order
    smaller than the estimate. Each node has its own samples in space, so an edge that many nodes
    cross can't lie between them all.
    """
    law, space, nature = problem.driving_speed, problem.space, problem.nature
    if law is None:
        return 0.0
    points, normals, kappa = space.points(x), space.normals(x), 1 / space.size(x)
    samples = nature.error_order + 2

    def difference(shares: np.ndarray, times: list[Scalar]) -> Array:
        weights, shares = (own.astype(x.dtype) for own in (_difference_weights(shares), shares))
        paths = zip(shares, times, strict=True)
        speeds = [law(kappa, points + increment * own, normals, time) for own, time in paths]
        return jnp.abs(sum(map(jnp.multiply, weights, speeds))).max()

    found = []
    if nature.reads_time:
        shares = np.linspace(0, 1, samples, dtype=x.dtype)
        found.append(difference(shares, [t + own * tau for own in shares]))
    if nature.reads_place:
        shares = _scattered_shares(samples, normals.components[0].shape)
        found.append(difference(shares, [t] * samples))
    return functools.reduce(jnp.maximum, found)


def slopes(problem: Problem, x: Ghosted, t: Scalar) -> Array:
    """Of a law that reads the place, along the normal: the rate at which it drives a mode."""
    law, space = problem.driving_speed, problem.space
    assert law is not None
    points, normals, shift = space.points(x), space.normals(x), space.lengths(x).mean() / 16
    here, there = (
        law(1 / space.size(x), own, normals, t) for own in (points, points + shift * normals)
    )
    return (there - here) / shift
