"""The time loop with error control."""

import dataclasses
import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from bgn_jax._tracing import varying_alike
from bgn_jax.flows.base import Scalar
from bgn_jax.integrate.checks.verdicts import Verdict, is_singularity
from bgn_jax.integrate.error_control.advance import advance
from bgn_jax.integrate.error_control.controller import Controller
from bgn_jax.integrate.error_control.pullback import Arrays, with_pullback
from bgn_jax.integrate.error_control.retrace import retrace
from bgn_jax.integrate.posing.problem import Frames, Problem
from bgn_jax.integrate.posing.state import State

# An event is near a singularity if the size or a neck has shrunk by this factor.
_NEAR = 2
# A share of the time in which a neck closes.
_NEGLIGIBLE_TIME = 1e-3


def _frames(controller: Controller, start: State, bar: Array | None) -> tuple[State, Any]:
    def frame(state: State, target: Array) -> tuple[State, Any]:
        state = advance(controller, state, target, controller.goal, bar)
        return state, [state.t, *jax.tree.leaves(state.x)]

    return jax.lax.scan(frame, varying_alike(start), controller.save_at)


def _settled_neck(problem: Problem, first: Scalar, last: Scalar, x: Any) -> Scalar | None:
    """For a run whose singular scale went from `first` to `last`, at x. 0 unless a neck closed."""
    space = problem.space
    if space.axis is None:
        return None
    radii = space.radii(x)
    widest = jnp.minimum(first, jnp.where(radii < np.inf, radii, 0).max())
    share = _NEGLIGIBLE_TIME ** (1 / problem.nature.spatial_order)
    radius = jnp.minimum(share * widest, space.lengths(x).mean())
    return jnp.where(last < radius / _NEAR, radius, 0)


def run_adaptive(controller: Controller, start: State, bar: Array | None) -> tuple[Frames, State]:
    """A frame for each save time. Their derivatives are those of the accepted steps."""
    end, values = _frames(*jax.lax.stop_gradient((controller, start)), bar)
    scales = map(controller.problem.space.singular_scale, (start.x, end.x))
    first, last = jax.lax.stop_gradient(tuple(scales))
    is_singular = is_singularity(end.code) | (end.code == Verdict.stopped) & (last < first / _NEAR)
    settled = _settled_neck(controller.problem, *jax.lax.stop_gradient((first, last, end.x)))
    controller = dataclasses.replace(controller, shrinks_steps=is_singular, settled_neck=settled)
    inputs, structure = jax.tree.flatten((controller, start, end.accepted))

    as_state = functools.partial(jax.tree.unflatten, jax.tree.structure(start.x))

    def forward(inputs: Arrays) -> Arrays:
        controller, start, _ = jax.tree.unflatten(structure, inputs)
        return _frames(controller, start, None)[1]

    def backward(inputs: Arrays, cotangents: Arrays) -> Arrays:
        controller, start, steps = jax.tree.unflatten(structure, inputs)
        frames, ts = as_state(cotangents[1:]), cotangents[0]
        controller, x, t = retrace(controller, start, steps, frames, ts)
        start = jax.tree.map(jnp.zeros_like, start)._replace(x=x, t=t)
        return jax.tree.leaves((controller, start, steps))

    ts, *coordinates = with_pullback(values, forward, backward, inputs)
    tau, reached = end.control.proposal, values[0] == controller.save_at
    steps = end.accepted - (0 if (upkeep := end.control.upkeep) is None else upkeep.remeshes)
    frames = Frames(ts, as_state(coordinates), reached, end.code, tau, steps, end.rejected)
    if settled is not None:
        frames = frames._replace(is_settled=settled > 0)
    return frames, end._replace(x=frames.last, t=ts[-1])
