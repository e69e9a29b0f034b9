"""A whole run as one traced function: chooses the time loop, and finishes its frames."""

from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array

from bgn_jax._tracing import is_in_shard_map, varying_alike
from bgn_jax.fem.assembly import nodes_of
from bgn_jax.fem.curve import Curve, with_nodes
from bgn_jax.fem.spurs import without_spurs
from bgn_jax.flows.base import Scalar
from bgn_jax.flows.on_network import OnNetwork
from bgn_jax.integrate.checks.verdicts import Code, Verdict
from bgn_jax.integrate.error_control.controller import Controller, default_max_step
from bgn_jax.integrate.error_control.loop import run_adaptive
from bgn_jax.integrate.over_levels.levels import EqualLevels, GivenLevels, Levels
from bgn_jax.integrate.over_levels.loop import run_fixed
from bgn_jax.integrate.over_levels.singular_times import with_moving_singularity
from bgn_jax.integrate.posing.plan import Model, Plan
from bgn_jax.integrate.posing.pose import Posed, pose
from bgn_jax.integrate.posing.problem import Frames, Problem
from bgn_jax.integrate.posing.state import Pause, State, begun
from bgn_jax.integrate.running.look_ahead import with_lifetime
from bgn_jax.integrate.running.regions import was_resolved
from bgn_jax.integrate.running.stopping import land_on_event
from bgn_jax.integrate.running.stretches import Stretch
from bgn_jax.integrate.solution import Outcome
from bgn_jax.linalg.field import Ghosted


def _check_start(problem: Problem, x: Ghosted, has_time: Array) -> Code:
    code = jnp.where(has_time, problem.monitor.initial_code, Verdict.bad_times)
    return jnp.where(code == Verdict.ok, problem.with_event(code, x, jnp.zeros((), x.dtype)), code)


def _levels(plan: Plan, t_end: Scalar, unit: Scalar) -> Levels | None:
    if plan.times is not None:
        return GivenLevels.of(plan.times / unit, plan.t_start / unit, t_end / unit)
    if plan.steps is not None:
        return EqualLevels((t_end - plan.t_start) / unit / plan.steps, plan.steps)
    return None


def _over_levels(
    problem: Problem, x: Ghosted, levels: Levels, plan: Plan, pause: Pause | None, bar: Any
) -> tuple[Frames, State]:
    assert plan.steps is not None
    code = _check_start(problem, x, levels.rise())
    start, goal = begun(State.at_start(x, code, x.dtype), pause), pause and pause.goal
    frames, end = run_fixed(
        problem, start, goal, levels, plan.steps, plan.save_every, bar, plan.members
    )
    landed = frames if problem.event is None else land_on_event(problem, frames, code == Verdict.ok)
    if problem.nature.can_vanish or problem.space.axis is not None:
        landed = with_moving_singularity(problem, levels, x, frames, landed)
    return landed, end._replace(lifetime=problem.monitor.start.lifetime)


def controller_for(
    problem: Problem, x: Ghosted, times: Array, unit: Scalar, plan: Plan, pause: Pause | None
) -> tuple[Controller, Code]:
    """For save times in the user's units; and the verdict on the start."""
    save_at = (times - plan.t_start) / unit
    duration = save_at[-1]
    max_step = (
        default_max_step(problem, duration) if plan.max_step is None else plan.max_step / unit
    )
    has_time = jnp.isfinite(duration) & (duration > 0) & (max_step > 0)
    code = _check_start(problem, x, has_time & (jnp.diff(save_at) >= 0).all())
    goal = plan.max_steps if pause is None else pause.goal
    tol = jnp.minimum(plan.tol, problem.loosest_tol)
    return Controller(problem, save_at, tol, max_step, plan.max_steps, goal), code


def integrate(
    model: Model,
    plan: Plan,
    curve: Curve,
    t_end: Array,
    pause: Pause | None = None,
    bar: Any = None,
) -> Stretch:
    """The run from `curve`: all of it, or the stretch that `pause` describes."""
    if is_in_shard_map():
        # Loops and derivative rules need all to vary between devices if anything does.
        hidden = model.closed_over(curve)
        model, plan, curve, t_end, _ = varying_alike((model, plan, curve, t_end, hidden))
    if isinstance(model.method.flow, OnNetwork):  # Its links fold back, and are no spurs.
        plan = plan._replace(cuts_spurs=False)
    start = without_spurs(curve) if plan.cuts_spurs else curve
    posed = Posed.of(model.method, start, plan.t_start, t_end)
    levels, unit = _levels(plan, t_end, posed.units.time), posed.units.time
    problem, x = pose(posed, model, levels, plan.tol)
    if levels is None:
        times = t_end[None]
        if plan.save_at is not None:
            times = jnp.concatenate([jnp.minimum(plan.save_at, t_end), times])
        controller, code = controller_for(problem, x, times, unit, plan, pause)
        frames, end = run_adaptive(controller, begun(controller.start(x, code), pause), bar)
        if problem.event is not None:
            frames = land_on_event(problem, frames, code == Verdict.ok)
        ts = jnp.where(frames.reached, times, plan.t_start + unit * frames.ts)
        resolved = was_resolved(posed, problem, frames, end)
    else:
        resolved = None
        problem = with_lifetime(problem, posed, model.method, x, pause)
        frames, end = _over_levels(problem, x, levels, plan, pause, bar)
        ts = plan.t_start + unit * frames.ts
        ts = ts.at[-1].set(jnp.where(frames.reached[-1], t_end, ts[-1]))
    nodes = posed.units.placed(jax.vmap(nodes_of)(frames.coordinates))
    if plan.cuts_spurs:
        is_start = (ts == plan.t_start) & (frames.reached | (frames.accepted == 0))
        nodes = jnp.where(is_start[:, None, None], curve.nodes[None], nodes)
    counts = frames.accepted, frames.rejected
    outcome = Outcome.of(
        ts, with_nodes(curve, nodes), frames.code, counts, t_end, plan.tol, resolved
    )
    return Stretch(outcome, frames.reached, end, (end.code == Verdict.ok) & ~frames.reached[-1])
