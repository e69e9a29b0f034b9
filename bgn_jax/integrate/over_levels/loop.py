"""The time loop over levels that are known in advance.

It runs in blocks of about √M steps. A block first finds out how many of its steps are valid, and
its derivative then takes just those. So a failed step puts no NaN into any gradient.

Reverse mode keeps the curve before every step if all fit `STATE_BUDGET`. Otherwise it keeps one a
block, and replays the steps of one block at a time.
"""

import math
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from bgn_jax._tracing import any_member, differentiable_if, varying_alike
from bgn_jax.integrate.checks.rules import Step, is_calm
from bgn_jax.integrate.checks.verdicts import Code, Verdict
from bgn_jax.integrate.native.fused import Task, run_natively
from bgn_jax.integrate.over_levels.levels import EqualLevels, Levels
from bgn_jax.integrate.posing.problem import Frames, Problem
from bgn_jax.integrate.posing.state import Count, State
from bgn_jax.integrate.running import progress
from bgn_jax.linalg.backend import SOLUTION_NAME, is_on_cpu, on_backend
from bgn_jax.linalg.field import Field, Ghosted, select

# Checking a block costs about as much as one step.
_MIN_BLOCK = 50
# In bytes. Beyond it, fresh pages cost as much as finding the states again.
STATE_BUDGET = 2**24
# A user's `vmap` can't be seen from here. This keeps it within ten times the memory of a replay.
_MOST_KEPT_STEPS = 1024
_SAVE_SOLVES = jax.checkpoint_policies.save_only_these_names(SOLUTION_NAME)


class _Stand(NamedTuple):
    x: Ghosted
    taken: Count
    code: Code
    # Perhaps the curve before each step of the block.
    trail: Ghosted | None = None


class _Stepper(eqx.Module):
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


def _try_block(stepper: _Stepper, run: _Stand, start: Count, stop: Count) -> _Stand:
    """On a CPU, all steps of a block at once, or none if any of them might have failed.

    The checks would add half to the cost of a step. Under plain curve shortening the length only
    falls and NaN stays NaN, so it is enough that each step turns a collapse into NaN. Any other
    fused step must be calm. It never raises an energy, so that is checked at the end.
    """
    problem, levels = stepper.problem, stepper.levels
    space, monitor = problem.space, problem.monitor
    tries = (run.code == Verdict.ok) & is_on_cpu()

    def advance(state: tuple[Any, ...]) -> tuple[Any, ...]:
        index, is_stuck, x, trail = state
        if problem.nature.heals_itself:
            dx, dy = stepper.increment(x, index)
            collapsed = space.lengths(x) <= monitor.start.shortest_chord
            new = space.moved(x, Field([jnp.where(collapsed, np.nan, dx), dy]))
        else:
            new, when = stepper.stepped(x, index), (levels.time(index + 1), levels.step(index))
            is_stuck = any_member(tries & ~is_calm(Step(monitor.start, space, x, new, *when, None)))
        return index + 1, is_stuck, new, _kept(trail, index - start, x)

    def goes_on(state: tuple[Any, ...]) -> Array:
        return any_member(state[0] < stop) & ~state[1] & is_on_cpu()

    first = varying_alike((start, ~any_member(tries), run.x, run.trail))
    index, is_stuck, new, trail = jax.lax.while_loop(goes_on, advance, first)
    code = monitor.check(stepper.step(new, new, stop))
    passed = tries & ~is_stuck & (index == stop) & (code == Verdict.ok)
    return select(passed, _Stand(new, stop, run.code), _Stand(*run[:3]))._replace(trail=trail)


def _assembled_block(stepper: _Stepper, run: _Stand, start: Count, stop: Count) -> _Stand:
    """An accelerator takes every trip, so that the host need not wait for it after each."""

    def is_running(run: _Stand) -> Array:
        return (run.code == Verdict.ok) & (run.taken < stop)

    def checked_step(state: tuple[Count, _Stand]) -> tuple[Count, _Stand]:
        trips, run = state
        old = stepper.problem.before_level(run.x, stepper.levels.time(run.taken), run.taken)
        new = stepper.stepped(old, run.taken)
        code = stepper.check(stepper.step(old, new, run.taken + 1), is_running(run))
        code = jnp.where(is_running(run), code, run.code)
        moves = is_running(run) & (code == Verdict.ok)
        # A member of a batch that has passed the block keeps its trail.
        row = run.trail and select(is_running(run), run.x, run.trail.map(lambda rows: rows[trips]))
        after = select(moves, _Stand(new, run.taken + 1, code), _Stand(run.x, run.taken, code))
        return trips + 1, after._replace(trail=row and _kept(run.trail, trips, row))

    def goes_on(state: tuple[Count, _Stand]) -> Array:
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


def _fused_block(stepper: _Stepper, run: _Stand, start: Count, stop: Count) -> _Stand:
    problem, levels = stepper.problem, stepper.levels
    assert problem.fusion is not None
    times: Any = (
        {"tau": levels.tau} if isinstance(levels, EqualLevels) else {"levels": levels.times}
    )
    state: Any = {"code": run.code, "accepted": run.taken, "goal": stop, "block": stepper.block}
    state |= times | problem.monitor.fields()
    x, own = run_natively(problem.fusion, run.x, trail=run.trail, task=Task.over_levels, **state)
    return _Stand(x, own["accepted"], own["code"], own["trail"])


@jax.custom_jvp
def _block(stepper: _Stepper, run: _Stand, start: Count, stop: Count) -> _Stand:
    if stepper.problem.fusion is None:
        return _assembled_block(stepper, run, start, stop)
    return on_backend(_fused_block, _assembled_block, stepper, run, start, stop)


def _advance(problem: Problem, x: Ghosted, level: tuple[Array, ...]) -> Ghosted:
    """One step again, if it was valid."""
    valid, index, t, tau = level
    if problem.remesher is not None:
        x = select(valid, problem.before_level(differentiable_if(valid, x), t, index), x)
    gated, *state = differentiable_if(valid, (problem, x, t, tau))
    if problem.move is not None:
        tau = jnp.where(valid, tau, 0)
        if problem.nature.is_driven:  # A user's function may have no derivative at x.
            return select(valid, gated.stepped(*state[:2], tau), x)
        return gated.stepped(x, t, tau)
    return problem.space.moved(x, gated.increment(*state).map(lambda own: jnp.where(valid, own, 0)))


@_block.defjvp
def _block_jvp(primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> tuple[_Stand, _Stand]:
    stepper, before, start, stop = primals
    keeps = stepper.keeps_states or before.trail is not None
    blank = before.x.map(lambda own: jnp.zeros_like(own, shape=(stepper.block, *own.shape)))
    after = _block(stepper, before._replace(trail=blank if keeps else None), start, stop)
    index = start + jnp.arange(stepper.block, dtype=jnp.int32)

    def levels_of(stepper: _Stepper) -> tuple[Array, ...]:
        return index < after.taken, index, stepper.levels.time(index), stepper.levels.step(index)

    @jax.checkpoint
    def replay(stepper: _Stepper, x: Ghosted) -> Ghosted:
        if stepper.problem.fusion is not None:  # Its own loop finds the states fastest.
            keeping = _Stepper(stepper.problem, stepper.levels, stepper.block, True)
            return _block(keeping, before._replace(x=x), start, stop).x
        advance = jax.checkpoint(_advance, policy=_SAVE_SOLVES, prevent_cse=False)
        return jax.lax.scan(
            lambda x, level: (advance(stepper.problem, x, level), None), x, levels_of(stepper)
        )[0]

    def push(change: Ghosted, row: tuple[Any, ...]) -> tuple[Ghosted, Ghosted]:
        x, (level, level_change) = row
        point, changes = (stepper.problem, x, level), (tangents[0].problem, change, level_change)
        return jax.jvp(jax.checkpoint(_advance, prevent_cse=False), point, changes)[1], change

    if not keeps:
        _, moved = jax.jvp(replay, (stepper, before.x), (tangents[0], tangents[1].x))
        return after, tangents[1]._replace(x=moved)
    rows = after.trail, jax.jvp(levels_of, (stepper,), (tangents[0],))
    moved, trail = jax.lax.scan(push, tangents[1].x, rows)
    # Only a higher derivative asks for the trail.
    if before.trail is None:
        return after._replace(trail=None), tangents[1]._replace(x=moved)
    return after, tangents[1]._replace(x=moved, trail=trail)


def frame_blocks(steps: int, save_every: int | None, spare: bool) -> tuple[int, int, int]:
    """Steps in a frame, blocks in a frame and steps in a block, perhaps with room for one more."""
    per_frame = min(save_every or steps, steps)
    blocks = math.ceil(per_frame / max(math.ceil(math.sqrt(steps)), _MIN_BLOCK))
    return per_frame, blocks, math.ceil((per_frame + spare) / blocks)


def run_fixed(
    problem: Problem,
    start: State,
    goal: Count | None,
    levels: Levels,
    steps: int,
    save_every: int | None,
    bar: Array | None,
    members: int = 1,
) -> tuple[Frames, State]:
    """All steps between the levels. With `save_every`, the frames start with the initial curve.

    `steps` sets the number of frames. Traced levels may have one more, which the last frame takes.
    With a `goal`, it pauses at the end of the block that holds that step.
    """
    spare = not isinstance(levels, EqualLevels)
    per_frame, blocks_per_frame, block = frame_blocks(steps, save_every, spare)
    x, rows = start.x, math.ceil(steps / per_frame) * blocks_per_frame * block
    state_bytes = sum(own.size * own.dtype.itemsize for own in jax.tree.leaves(x))
    fits = members * rows * state_bytes <= STATE_BUDGET and steps <= _MOST_KEPT_STEPS
    stepper = _Stepper(problem, levels, block, fits)

    def frame(run: _Stand, first: Count) -> tuple[_Stand, Any]:
        last = jnp.where(first + per_frame < steps, first + per_frame, levels.steps)

        def advance(run: _Stand, offset: Count) -> tuple[_Stand, None]:
            begin = jnp.minimum(first + offset, last)
            end = jnp.minimum(begin + block, last)
            if goal is None:
                run = _block(stepper, run, begin, end)
            else:
                is_due = any_member(
                    (run.code == Verdict.ok) & (run.taken == begin) & (begin < goal)
                )
                run = jax.lax.cond(
                    is_due, _block, lambda _, own, *__: own, stepper, run, begin, end
                )
            progress.report(bar, run.taken.astype(x.dtype) / steps)
            return run, None

        run, _ = jax.lax.scan(advance, run, block * jnp.arange(blocks_per_frame, dtype=jnp.int32))
        return run, (run.x, run.taken, run.taken == last)

    run = varying_alike(_Stand(x, start.accepted, start.code))
    if per_frame < steps:
        run, saved = jax.lax.scan(frame, run, jnp.arange(0, steps, per_frame, dtype=jnp.int32))
    else:  # A loop of one trip would copy all that reverse mode keeps.
        run, saved = frame(run, jnp.int32(0))
        saved = jax.tree.map(lambda own: own[None], saved)
    if save_every is not None:
        first = (x, jnp.int32(0), jnp.bool(True))
        saved = jax.tree.map(lambda first, rest: jnp.concatenate([first[None], rest]), first, saved)
    frames, taken, reached = saved
    ts = jnp.where(taken == 0, 0, levels.time(taken))
    tau, end = levels.step(run.taken), start._replace(x=run.x, t=ts[-1], code=run.code)
    frames = Frames(ts, frames, reached, run.code, tau, run.taken, jnp.int32(0))
    return frames, end._replace(accepted=run.taken)
