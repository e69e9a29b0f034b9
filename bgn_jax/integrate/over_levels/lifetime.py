"""The derivative of the extinction time of a run over fixed levels.

Such a run ends on a level, and that time alone has the derivative 0 in the curve.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from bgn_jax._tracing import batched_like, differentiable_if
from bgn_jax.fem.assembly import chord_lengths, displaced, turning_number
from bgn_jax.fem.curve import curve_of
from bgn_jax.flows.base import Scalar
from bgn_jax.integrate.checks.verdicts import Status, status_of
from bgn_jax.integrate.over_levels.levels import Levels
from bgn_jax.integrate.posing.problem import Frames, Problem
from bgn_jax.integrate.posing.state import Count
from bgn_jax.linalg.field import Ghosted, select


def _area_lifetime(x: Ghosted) -> Scalar:
    """Under curve shortening, dA/dt is −2π times the turning number."""
    area = curve_of(x).area()
    return jnp.abs(area) / (2 * np.pi * jnp.maximum(jnp.abs(turning_number(x)), 1).astype(x.dtype))


@jax.custom_jvp
def _time_left_by_law(x: Ghosted) -> Scalar:
    """0, with the derivatives of `_area_lifetime`. A gradient that needs none compiles none."""
    return batched_like(x, jnp.zeros((), x.dtype))


@_time_left_by_law.defjvp
def _time_left_by_law_jvp(primals: Any, tangents: Any) -> tuple[Array, Array]:
    return _time_left_by_law(*primals), jax.jvp(jax.checkpoint(_area_lifetime), primals, tangents)[
        1
    ]


def _shrinking_rate(problem: Problem, levels: Levels, x: Ghosted, steps: Count) -> Scalar:
    """−d(L²)/dt after so many steps, if t grows by stretching all of them alike.

    The last step alone would not tell: it is far too long for the little curve that is left.
    """

    def squared_length(stretch: Scalar) -> Scalar:
        def advance(index: Count, x: Ghosted) -> Ghosted:
            t, tau = stretch * levels.time(index), stretch * levels.step(index)
            return displaced(x, problem.increment(x, t, tau))

        return chord_lengths(jax.lax.fori_loop(0, steps, advance, x)).sum() ** 2

    one = jnp.ones((), x.dtype)
    rate = -jax.jvp(squared_length, (one,), (one,))[1] / levels.time(steps)
    return jnp.where(rate > 0, rate, 8 * np.pi**2)


@jax.custom_jvp
def _time_left(last: Ghosted, run: tuple[Problem, Levels, Ghosted, Count]) -> Scalar:
    """0, with the derivative of the time in which `last` vanishes."""
    return batched_like((last, run), jnp.zeros((), last.dtype))


@_time_left.defjvp
def _time_left_jvp(primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> tuple[Array, Array]:
    _, change = jax.jvp(lambda x: chord_lengths(x).sum() ** 2, primals[:1], tangents[:1])
    return _time_left(*primals), change / _shrinking_rate(*jax.lax.stop_gradient(primals[1]))


def with_moving_extinction(problem: Problem, levels: Levels, x: Ghosted, frames: Frames) -> Frames:
    """The frames of a run from x. Their times are the same, but for the derivatives."""
    extinct, t = status_of(frames.code) == Status.extinct, frames.ts[-1]
    last = frames.coordinates.map(lambda part: part[-1])
    if problem.nature.follows_area_law:
        is_simple = problem.monitor.start.is_simple
        left = _time_left_by_law(differentiable_if(extinct, select(is_simple, x, last)))
        moving = differentiable_if(~is_simple, t) + left
    else:
        run = (problem, levels, x, jnp.where(extinct, frames.accepted, 0))
        moving = t + _time_left(differentiable_if(extinct, last), run)
    return frames._replace(ts=jnp.where(extinct & ~frames.reached, moving, frames.ts))
