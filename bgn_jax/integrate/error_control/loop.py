"""The time loop with error control."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array

from bgn_jax._tracing import varying_alike
from bgn_jax.integrate.checks.verdicts import Code, Status, Verdict, status_of
from bgn_jax.integrate.error_control.advance import advance
from bgn_jax.integrate.error_control.controller import Controller
from bgn_jax.integrate.error_control.pullback import Arrays, with_pullback
from bgn_jax.integrate.error_control.retrace import retrace
from bgn_jax.integrate.posing.problem import Frames
from bgn_jax.integrate.posing.state import State
from bgn_jax.linalg.field import Ghosted


def _frames(controller: Controller, x: Ghosted, code: Code, bar: Array | None) -> tuple[State, Any]:
    def frame(run: State, target: Array) -> tuple[State, Any]:
        run = advance(controller, run, target, controller.max_steps, bar)
        return run, [run.t, *run.x]

    return jax.lax.scan(frame, varying_alike(controller.start(x, code)), controller.save_at)


def run_adaptive(controller: Controller, x: Ghosted, code: Code, bar: Array | None) -> Frames:
    """A frame for each save time. Their derivatives are those of the accepted steps."""
    run, values = _frames(*jax.lax.stop_gradient((controller, x)), code, bar)
    extinct = status_of(run.code) == Status.extinct
    controller = eqx.tree_at(
        lambda c: c.shrinks_steps, controller, extinct, is_leaf=lambda a: a is None
    )
    inputs, structure = jax.tree.flatten((controller, x, code, run.accepted))

    def forward(inputs: Arrays) -> Arrays:
        controller, x, code, _ = jax.tree.unflatten(structure, inputs)
        return _frames(controller, x, code, None)[1]

    def backward(inputs: Arrays, cotangents: Arrays) -> Arrays:
        controller, x, code, steps = jax.tree.unflatten(structure, inputs)
        found = retrace(
            controller,
            varying_alike(controller.start(x, code)),
            steps,
            type(x)(cotangents[1:]),
            cotangents[0],
        )
        return jax.tree.leaves((*found, code, steps))

    ts, *coordinates = with_pullback(values, forward, backward, inputs)
    tau = jnp.where(code == Verdict.ok, run.control.proposal, 0)
    reached = values[0] == controller.save_at
    return Frames(ts, type(x)(coordinates), reached, run.code, tau, run.accepted, run.rejected)
