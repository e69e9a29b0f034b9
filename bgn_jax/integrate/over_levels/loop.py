"""The time loop over levels that are known in advance.

It runs in blocks of about √M steps. A block first finds out how many of its steps are valid;
its derivative then replays just those. So a failed step puts no NaN into any gradient, and
reverse mode stores one curve a block and the steps of one block.
"""

import functools
import math
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from bgn_jax._tracing import any_member, differentiable_if, varying_alike
from bgn_jax.integrate.checks.rules import Step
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
_SAVE_SOLVES = jax.checkpoint_policies.save_only_these_names(SOLUTION_NAME)


class _Stand(NamedTuple):
    x: Ghosted
    taken: Count
    code: Code


class _Stepper(eqx.Module):
    problem: Problem
    levels: Levels
    block: int = eqx.field(static=True)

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


def _try_block(stepper: _Stepper, run: _Stand, start: Count, stop: Count) -> _Stand:
    """On a CPU, all steps of a block at once, or none if any of them might have failed.

    Reductions would add half to the cost of a step. Under plain curve shortening the length
    only falls and NaN stays NaN, so it is enough that each step turns a collapse into NaN.
    """

    space, monitor = stepper.problem.space, stepper.problem.monitor

    def advance(index: Count, x: Ghosted) -> Ghosted:
        dx, dy = stepper.increment(x, index)
        collapsed = space.lengths(x) <= monitor.start.shortest_chord
        return space.moved(x, Field([jnp.where(collapsed, np.nan, dx), dy]))

    tries = (run.code == Verdict.ok) & is_on_cpu()
    count = jnp.where(any_member(tries) & is_on_cpu(), stop - start, 0)
    new = jax.lax.fori_loop(0, count, lambda i, x: advance(start + i, x), run.x)
    passed = tries & (monitor.check(stepper.step(new, new, stop)) == Verdict.ok)
    return select(passed, _Stand(new, stop, run.code), run)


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
        return trips + 1, select(moves, _Stand(new, run.taken + 1, code), run._replace(code=code))

    def goes_on(state: tuple[Count, _Stand]) -> Array:
        return (state[0] < stepper.block) & (any_member(is_running(state[1])) | ~is_on_cpu())

    problem = stepper.problem
    if problem.nature.heals_itself and problem.event is None and problem.remesher is None:
        run = _try_block(stepper, run, start, stop)
    return jax.lax.while_loop(goes_on, checked_step, (jnp.int32(0), run))[1]


def _fused_block(stepper: _Stepper, run: _Stand, start: Count, stop: Count) -> _Stand:
    problem, levels = stepper.problem, stepper.levels
    assert problem.fusion is not None
    times: Any = (
        {"tau": levels.tau} if isinstance(levels, EqualLevels) else {"levels": levels.times}
    )
    state: Any = {"code": run.code, "accepted": run.taken, "goal": stop, "block": stepper.block}
    x, own = run_natively(
        problem.fusion, run.x, task=Task.over_levels, **times, **state, **problem.monitor.fields()
    )
    return _Stand(x, own["accepted"], own["code"])


@jax.custom_jvp
def _block(stepper: _Stepper, run: _Stand, start: Count, stop: Count) -> _Stand:
    if stepper.problem.fusion is None:
        return _assembled_block(stepper, run, start, stop)
    return on_backend(_fused_block, _assembled_block, stepper, run, start, stop)


@_block.defjvp
def _block_jvp(primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> tuple[_Stand, _Stand]:
    stepper, before, start, _ = primals
    after = _block(*primals)

    @jax.checkpoint
    def replay(stepper: _Stepper, x: Ghosted) -> Ghosted:
        @functools.partial(jax.checkpoint, policy=_SAVE_SOLVES, prevent_cse=False)
        def advance(x: Ghosted, level: tuple[Array, ...]) -> tuple[Ghosted, None]:
            valid, index, t, tau = level
            if stepper.problem.remesher is not None:
                x = select(
                    valid, stepper.problem.before_level(differentiable_if(valid, x), t, index), x
                )
            problem, *state = differentiable_if(valid, (stepper.problem, x, t, tau))
            increment = problem.increment(*state)
            return problem.space.moved(
                x, increment.map(lambda part: jnp.where(valid, part, 0))
            ), None

        index, levels = start + jnp.arange(stepper.block, dtype=jnp.int32), stepper.levels
        return jax.lax.scan(
            advance, x, (index < after.taken, index, levels.time(index), levels.step(index))
        )[0]

    _, moved = jax.jvp(replay, (stepper, before.x), (tangents[0], tangents[1].x))
    return after, tangents[1]._replace(x=moved)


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
) -> tuple[Frames, State]:
    """All steps between the levels. With `save_every`, the frames start with the initial curve.

    `steps` sets the number of frames. Traced levels may have one more, which the last frame takes.
    With a `goal`, it pauses at the end of the block that holds that step.
    """
    spare = not isinstance(levels, EqualLevels)
    per_frame, blocks_per_frame, block = frame_blocks(steps, save_every, spare)
    stepper, x = _Stepper(problem, levels, block), start.x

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

    run, saved = jax.lax.scan(
        frame,
        varying_alike(_Stand(x, start.accepted, start.code)),
        jnp.arange(0, steps, per_frame, dtype=jnp.int32),
    )
    if save_every is not None:
        first = (x, jnp.int32(0), jnp.bool(True))
        saved = jax.tree.map(lambda first, rest: jnp.concatenate([first[None], rest]), first, saved)
    frames, taken, reached = saved
    ts = jnp.where(taken == 0, 0, levels.time(taken))
    tau, end = levels.step(run.taken), start._replace(x=run.x, t=ts[-1], code=run.code)
    frames = Frames(ts, frames, reached, run.code, tau, run.taken, jnp.int32(0))
    return frames, end._replace(accepted=run.taken)
