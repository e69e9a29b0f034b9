"""A whole run as one traced function: chooses the time loop, and finishes its frames."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from bgn_jax._tracing import is_in_shard_map, varying_alike
from bgn_jax.fem.assembly import nodes_of
from bgn_jax.fem.curve import Curve, with_nodes
from bgn_jax.fem.spurs import without_spurs
from bgn_jax.flows.base import Scalar
from bgn_jax.integrate.checks.verdicts import Code, Verdict
from bgn_jax.integrate.error_control.controller import Controller
from bgn_jax.integrate.error_control.loop import run_adaptive
from bgn_jax.integrate.over_levels.levels import EqualLevels, GivenLevels, Levels
from bgn_jax.integrate.over_levels.lifetime import with_moving_extinction
from bgn_jax.integrate.over_levels.loop import run_fixed
from bgn_jax.integrate.posing.plan import Model, Plan
from bgn_jax.integrate.posing.pose import Posed, pose
from bgn_jax.integrate.posing.problem import Frames, Problem
from bgn_jax.integrate.running.stopping import land_on_event
from bgn_jax.integrate.solution import Outcome
from bgn_jax.linalg.field import Ghosted

# A flow that depends on time takes at least this many steps, unless `max_step` says otherwise.
_FEWEST_STEPS = 100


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
    problem: Problem, x: Ghosted, levels: Levels, plan: Plan, t_end: Scalar, unit: Scalar, bar: Any
) -> Frames:
    assert plan.steps is not None
    code = _check_start(problem, x, levels.rise())
    frames = run_fixed(problem, x, code, levels, plan.steps, plan.save_every, bar)
    if problem.event is not None:
        frames = land_on_event(problem, frames)
    if problem.nature.can_vanish:
        frames = with_moving_extinction(problem, levels, x, frames)
    ts = plan.t_start + unit * frames.ts
    return frames._replace(ts=ts.at[-1].set(jnp.where(frames.reached[-1], t_end, ts[-1])))


def _under_error_control(
    problem: Problem, x: Ghosted, plan: Plan, t_end: Scalar, unit: Scalar, bar: Any
) -> Frames:
    times, duration = t_end[None], (t_end - plan.t_start) / unit
    if plan.save_at is not None:
        times = jnp.concatenate([jnp.minimum(plan.save_at, t_end), times])
    max_step = jnp.full_like(duration, np.inf)
    if plan.max_step is not None:
        max_step = plan.max_step / unit
    elif problem.nature.reads_time:
        max_step = duration / _FEWEST_STEPS
    rising = (jnp.diff(times) >= 0).all()
    code = _check_start(
        problem, x, jnp.isfinite(duration) & (duration > 0) & (max_step > 0) & rising
    )
    save_at = (times - plan.t_start) / unit
    controller = Controller(problem, save_at, plan.tol, max_step, plan.max_steps)
    frames = run_adaptive(controller, x, code, bar)
    if problem.event is not None:
        frames = land_on_event(problem, frames)
    return frames._replace(ts=jnp.where(frames.reached, times, plan.t_start + unit * frames.ts))


def integrate(model: Model, plan: Plan, curve: Curve, t_end: Array, bar: Any = None) -> Outcome:
    if is_in_shard_map():
        # Loops and derivative rules need all to vary between devices if anything does.
        hidden = model.closed_over(curve)
        model, plan, curve, t_end, _ = varying_alike((model, plan, curve, t_end, hidden))
    start = without_spurs(curve) if plan.cuts_spurs else curve
    posed = Posed.of(model.method, start, plan.t_start, t_end)
    levels, unit = _levels(plan, t_end, posed.units.time), posed.units.time
    problem, x = pose(posed, model.method, model.stop, levels)
    if levels is None:
        frames = _under_error_control(problem, x, plan, t_end, unit, bar)
    else:
        frames = _over_levels(problem, x, levels, plan, t_end, unit, bar)
    nodes = posed.units.placed(jax.vmap(nodes_of)(frames.coordinates))
    if plan.cuts_spurs:
        is_start = (frames.ts == plan.t_start) & (frames.reached | (frames.accepted == 0))
        nodes = jnp.where(is_start[:, None, None], curve.nodes[None], nodes)
    counts = frames.accepted, frames.rejected
    return Outcome.of(frames.ts, with_nodes(curve, nodes), frames.code, counts, t_end, plan.tol)
