"""Reverse mode under error control: goes back over the accepted steps, from a stack of curves.

Error control is deterministic, so running it again from a stored state finds the same steps. The
stack has a fixed size, and neither time nor memory depends on `max_steps`.
"""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from bgn_jax._tracing import any_member, varying_alike
from bgn_jax.flows.base import Scalar
from bgn_jax.integrate.error_control.advance import advance
from bgn_jax.integrate.error_control.controller import Controller
from bgn_jax.integrate.posing.state import Count, State
from bgn_jax.linalg.field import Ghosted, select

# With s slots, each step is run once more in a run of up to s steps, and twice up to s² / 2.
_SLOTS = 128


class _Trail(NamedTuple):
    """The states up to `top` lie before step number `end`, which was taken with `choice`."""

    stack: State
    top: Count
    end: Count
    choice: Any  # a `Choice`

    def latest(self) -> State:
        return jax.tree.map(lambda part: part[jnp.maximum(self.top, 0)], self.stack)

    def has_gap(self) -> Array:
        return (self.top >= 0) & (self.stack.accepted[self.top] + 1 < self.end)


class _Cotangents(NamedTuple):
    controller: Any
    x: Ghosted
    t: Scalar
    frames_left: Count


def _extend(controller: Controller, expected_steps: Count, trail: _Trail) -> _Trail:
    """Stores a state further on, or finds where the run ends."""
    run, wanted = trail.latest(), trail.has_gap()
    gap, free = jnp.minimum(trail.end, expected_steps) - run.accepted, _SLOTS - 1 - trail.top
    stride = jnp.maximum(jnp.minimum(free, gap - free), gap // jnp.maximum(free // 2, 1))
    stride = jnp.where(free <= 1, trail.end, jnp.where(gap <= free, 1, stride))
    goal = run.accepted + jnp.minimum(stride, trail.end - 1 - run.accepted)
    run = jax.lax.while_loop(
        lambda run: wanted & controller.is_running(run) & (run.accepted < goal),
        lambda run: advance(
            controller, run, controller.next_target(run.t), jnp.where(wanted, goal, 0)
        ),
        run,
    )
    running = controller.is_running(run)
    stack = jax.tree.map(lambda part, new: part.at[trail.top + 1].set(new), trail.stack, run)
    end, choice = select(
        wanted & ~running, (run.accepted, run.control.last), (trail.end, trail.choice)
    )
    return _Trail(stack, trail.top + jnp.int32(wanted & running), end, choice)


def retrace(
    controller: Controller, start: State, steps: Count, frames: Ghosted, ts: Float[Array, " frames"]
) -> tuple[Controller, Ghosted, Scalar]:
    """From cotangents of the frames and their times to those of the controller, x and t.

    `steps` only spaces the stored states: a run compiled apart may differ in the last digit.
    """
    blank = controller.plain_choice(jnp.zeros_like(start.t), jnp.bool(False))
    start = varying_alike(start._replace(control=start.control._replace(last=blank)))
    floats, rest = eqx.partition(controller, eqx.is_inexact_array)

    def collect(own: _Cotangents, after: Scalar) -> _Cotangents:
        """Adds the frames whose save time lies after this time."""

        def add(own: _Cotangents) -> _Cotangents:
            i = own.frames_left - 1
            x = jax.tree.map(lambda own, each: own + each[i], own.x, frames)
            return _Cotangents(own.controller, x, own.t + ts[i], i)

        def is_later(own: _Cotangents) -> Array:
            return (own.frames_left > 0) & ~(controller.save_at[own.frames_left - 1] <= after)

        return jax.lax.while_loop(is_later, add, own)

    def step_back(state: tuple[_Trail, _Cotangents]) -> tuple[_Trail, _Cotangents]:
        trail, own = state
        trail = jax.lax.while_loop(
            lambda trail: any_member(trail.has_gap()),
            lambda trail: _extend(controller, steps, trail),
            trail,
        )
        run = trail.latest()
        own = collect(own, run.t)
        _, pull = jax.vjp(
            lambda floats, x, t: eqx.combine(floats, rest).repeat(x, t, trail.choice),
            *(floats, run.x, run.t),
        )
        more, x, t = pull((own.x, own.t))
        pulled = _Cotangents(jax.tree.map(jnp.add, own.controller, more), x, t, own.frames_left)
        # A run that failed ends on a state that is also on the stack.
        own = select((trail.top >= 0) & (run.accepted < trail.end), pulled, own)
        return _Trail(
            trail.stack, jnp.maximum(trail.top - 1, -1), run.accepted, run.control.last
        ), own

    stack = jax.tree.map(lambda part: jnp.broadcast_to(part, (_SLOTS + 1, *part.shape)), start)
    trail = _Trail(stack, jnp.int32(0), jnp.int32(np.iinfo(np.int32).max), start.control.last)
    zero = jax.tree.map(jnp.zeros_like, (floats, start.x, start.t))
    _, own = jax.lax.while_loop(
        lambda state: any_member(state[0].top >= 0),
        step_back,
        varying_alike((trail, _Cotangents(zero[0], zero[1], zero[2], jnp.int32(len(ts))))),
    )
    own = collect(own, jnp.full_like(start.t, -np.inf))
    return eqx.combine(own.controller, rest), own.x, own.t
