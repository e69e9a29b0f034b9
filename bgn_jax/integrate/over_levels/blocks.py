"""The values of one block of steps between given levels: as many of them as are valid."""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from bgn_jax._tracing import any_member, varying_alike
from bgn_jax.integrate.checks.rules import Step, is_calm
from bgn_jax.integrate.checks.verdicts import Code, Verdict
from bgn_jax.integrate.native.fused import Task, run_natively
from bgn_jax.integrate.over_levels.levels import EqualLevels, Levels
from bgn_jax.integrate.posing.problem import Problem
from bgn_jax.integrate.posing.state import Count
from bgn_jax.linalg.backend import is_on_cpu, on_backend
from bgn_jax.linalg.field import Field, Ghosted, select


class Stand(NamedTuple):
    x: Ghosted
    taken: Count
    code: Code
    # Perhaps the curve before each step of the block.
    trail: Ghosted | None = None


class Stepper(eqx.Module):
    problem: Problem
    levels: Levels
    block: int = eqx.field(static=True)
    keeps_states: bool = eqx.field(static=True)

    def increment(self, x: Ghosted, index: Count) -> Field:
        return self.problem.increment(x, self.levels.time(index), self.levels.step(index))

    def stepped(self, x: Ghosted, index: Count) -> Ghosted:
        return self.problem.stepped(x, self.levels.time(index), self.levels.step(index))

    def step(self, old: Ghosted, new: Ghosted, steps: Count) -> Step:
        """`new` is the curve after so many steps."""
        return self.problem.step(old, new, self.levels.time(steps), self.levels.step(steps - 1))

    def check(self, step: Step, matters: Array) -> Code:
        code = self.problem.monitor.screen(step, matters)
        return self.problem.with_event(code, step.new, step.t)


def _kept(trail: Ghosted | None, row: Count, x: Ghosted) -> Ghosted | None:
    return trail and trail.map(
        lambda rows, own: jax.lax.dynamic_update_index_in_dim(rows, own, row, 0), x
    )


def _try_block(stepper: Stepper, run: Stand, start: Count, stop: Count) -> Stand:
    """On a CPU, all steps of a block at once, or none if any of them might have failed.

    The checks would add half to the cost of a step. Under plain curve shortening the length only
    falls and NaN stays NaN, so it is enough that each step turns a collapse into NaN. Any other
    fused step must be calm. It never raises an energy, so that is checked at the end.
    """
    problem, levels = stepper.problem, stepper.levels
    space, monitor = problem.space, problem.monitor
    tries = (run.code == Verdict.ok) & is_on_cpu()
    # The whole block's times are the stricter test. They also leave eight operations in the loop,
    # the most that XLA runs without its threads.
    when = levels.time(stop), levels.time(stop) - levels.time(start)

    def advance(state: tuple[Any, ...]) -> tuple[Any, ...]:
        index, is_stuck, x, trail = state
        if problem.nature.heals_itself:
            dx, dy = stepper.increment(x, index)
            collapsed = space.lengths(x) <= monitor.start.shortest_chord
            new = space.moved(x, Field([jnp.where(collapsed, np.nan, dx), dy]))
        else:
            new = stepper.stepped(x, index)
            is_stuck = any_member(tries & ~is_calm(Step(monitor.start, space, x, new, *when, None)))
        return index + 1, is_stuck, new, _kept(trail, index - start, x)

    def goes_on(state: tuple[Any, ...]) -> Array:
        return any_member(state[0] < stop) & ~state[1] & is_on_cpu()

    first = varying_alike((start, ~any_member(tries), run.x, run.trail))
    index, is_stuck, new, trail = jax.lax.while_loop(goes_on, advance, first)
    code = monitor.check(stepper.step(new, new, stop))
    passed = tries & ~is_stuck & (index == stop) & (code == Verdict.ok)
    return select(passed, Stand(new, stop, run.code), Stand(*run[:3]))._replace(trail=trail)


def _assembled_block(stepper: Stepper, run: Stand, start: Count, stop: Count) -> Stand:
    """An accelerator takes every trip, so that the host need not wait for it after each."""

    def is_running(run: Stand) -> Array:
        return (run.code == Verdict.ok) & (run.taken < stop)

    def checked_step(state: tuple[Count, Stand]) -> tuple[Count, Stand]:
        trips, run = state
        old = stepper.problem.before_level(run.x, stepper.levels.time(run.taken), run.taken)
        new = stepper.stepped(old, run.taken)
        code = stepper.check(stepper.step(old, new, run.taken + 1), is_running(run))
        code = jnp.where(is_running(run), code, run.code)
        moves = is_running(run) & (code == Verdict.ok)
        # A member of a batch that has passed the block keeps its trail.
        row = run.trail and select(is_running(run), run.x, run.trail.map(lambda rows: rows[trips]))
        after = select(moves, Stand(new, run.taken + 1, code), Stand(run.x, run.taken, code))
        return trips + 1, after._replace(trail=row and _kept(run.trail, trips, row))

    def goes_on(state: tuple[Count, Stand]) -> Array:
        return (state[0] < stepper.block) & (any_member(is_running(state[1])) | ~is_on_cpu())

    problem = stepper.problem
    is_cheap = problem.move is not None and problem.monitor.trusts_calm
    if (
        (problem.nature.heals_itself or is_cheap)
        and problem.event is None
        and problem.remesher is None
    ):
        run = _try_block(stepper, run, start, stop)
    return jax.lax.while_loop(goes_on, checked_step, (jnp.int32(0), run))[1]


def _fused_block(stepper: Stepper, run: Stand, start: Count, stop: Count) -> Stand:
    problem, levels = stepper.problem, stepper.levels
    assert problem.fusion is not None
    times: Any = (
        {"tau": levels.tau} if isinstance(levels, EqualLevels) else {"levels": levels.times}
    )
    state: Any = {"code": run.code, "accepted": run.taken, "goal": stop, "block": stepper.block}
    state |= times | problem.monitor.fields()
    x, own = run_natively(problem.fusion, run.x, trail=run.trail, task=Task.over_levels, **state)
    return Stand(x, own["accepted"], own["code"], own["trail"])


def take_block(stepper: Stepper, run: Stand, start: Count, stop: Count) -> Stand:
    if stepper.problem.fusion is None:
        return _assembled_block(stepper, run, start, stop)
    return on_backend(_fused_block, _assembled_block, stepper, run, start, stop)
