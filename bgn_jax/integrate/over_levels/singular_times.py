"""The derivative of the time at which a run over fixed levels meets a singularity.

Such a run ends on a level, or in a last step that is far too long for what is left of the curve or
its neck. Neither tells how that time moves with the curve.
"""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from bgn_jax._tracing import batched_like, differentiable_if, variation
from bgn_jax.fem.assembly import turning_number
from bgn_jax.fem.curve import curve_of
from bgn_jax.flows.base import Scalar
from bgn_jax.integrate.checks.verdicts import Verdict, is_singularity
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


def _squared_scale(problem: Problem, x: Ghosted) -> Scalar:
    return problem.space.singular_scale(x) ** 2


def _stretching(problem: Problem, levels: Levels, x: Ghosted, steps: Count) -> Ghosted:
    """dx/dt after so many steps, if t grows by stretching all of them alike."""

    def final(stretch: Scalar) -> Ghosted:
        def advance(index: Count, x: Ghosted) -> Ghosted:
            x = problem.before_level(x, levels.time(index), index)
            return problem.stepped(x, stretch * levels.time(index), stretch * levels.step(index))

        return jax.lax.fori_loop(0, steps, advance, x)

    one, time = jnp.ones((), x.dtype), levels.time(steps)
    return jax.jvp(final, (one,), (jnp.where(steps > 0, one / time, 0),))[1]


@jax.custom_jvp
def _shift(last: Ghosted, run: tuple[Problem, Levels, Ghosted, Count]) -> tuple[Scalar, Ghosted]:
    """0, with the derivatives of the time and the curve under the stretch that keeps the scale."""
    return batched_like((last, run), jax.tree.map(jnp.zeros_like, (run[1].time(run[3]), last)))


@_shift.defjvp
def _shift_jvp(primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> tuple[Any, Any]:
    last, run = primals[0], jax.lax.stop_gradient(primals[1])
    scale, velocity = functools.partial(_squared_scale, run[0]), _stretching(*run)
    rate = -jax.jvp(scale, (jax.lax.stop_gradient(last),), (velocity,))[1]
    # Without a step to stretch, the rate is that of a circle under curve shortening.
    delay = jax.jvp(scale, (last,), tangents[:1])[1] / jnp.where(rate > 0, rate, 2)
    return _shift(*primals), (delay, jax.tree.map(lambda part: delay * part, velocity))


def with_moving_singularity(
    problem: Problem, levels: Levels, x: Ghosted, frames: Frames, landed: Frames
) -> Frames:
    """`landed`, which is the run from x with any event located, with mended derivatives."""
    before, after = (_squared_scale(problem, own.last) for own in (frames, landed))
    stops = (landed.code == Verdict.stopped) & (after < before / 4)
    is_singular, t, last = is_singularity(landed.code) | stops, frames.ts[-1], frames.last
    if problem.nature.follows_area_law:
        is_singular, is_simple = is_singular & ~stops, problem.monitor.start.is_simple
        left = _time_left_by_law(differentiable_if(is_singular, select(is_simple, x, last)))
        moving = differentiable_if(~is_simple, t) + left
    else:
        run = (problem, levels, x, jnp.where(is_singular, frames.accepted, 0))
        delay, motion = _shift(differentiable_if(is_singular, last), run)
        # The part of a step up to the event stretches like the others.
        share = jax.lax.stop_gradient(jnp.where(t > 0, landed.ts[-1] / t, 1))
        moving = jax.lax.stop_gradient(landed.ts[-1]) + share * (variation(t) + delay)
        final = jax.tree.map(
            lambda own, last, motion: jax.lax.stop_gradient(own) + variation(last) + motion,
            *(landed.last, last, motion),
        )
        coordinates = jax.vmap(select, (0, None, 0))(
            stops & ~landed.reached, final, landed.coordinates
        )
        landed = landed._replace(coordinates=coordinates)
    return landed._replace(ts=jnp.where(is_singular & ~landed.reached, moving, landed.ts))
