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
from bgn_jax.fem.assembly import displaced
from bgn_jax.integrate.checks.monitor import Code
from bgn_jax.integrate.native.fused import Job, run_natively
from bgn_jax.integrate.over_levels.levels import Count, EqualLevels, Levels
from bgn_jax.integrate.posing.problem import Frames, Problem
from bgn_jax.integrate.running import progress
from bgn_jax.integrate.solution import Status
from bgn_jax.linalg.backend import SOLUTION_NAME, is_on_cpu, on_backend
from bgn_jax.linalg.field import Field, Ghosted, select

# Checking a block costs about as much as one step.
_MIN_BLOCK = 50
_SAVE_SOLVES = jax.checkpoint_policies.save_only_these_names(SOLUTION_NAME)


class _Run(NamedTuple):
    x: Ghosted
    taken: Count
    code: Code


class _Stepper(eqx.Module):
    problem: Problem
    levels: Levels
    block: int = eqx.field(static=True)

    def increment(self, x: Ghosted, index: Count) -> Field:
        return self.problem.increment(x, self.levels.time(index), self.levels.step(index))

    def check(self, old: Ghosted, new: Ghosted, steps: Count) -> Code:
        """The status of `new`, the curve after so many steps."""
        problem, t = self.problem, self.levels.time(steps)
        outlived = problem.monitor.outlived(old, self.levels.step(steps - 1), t)
        return problem.with_event(problem.check(old, new, t, outlived), new, t)

    def check_step(self, old: Ghosted, new: Ghosted, steps: Count, matters: Array) -> Code:
        """`check` for one step. Its reductions add a third to the cost, so a CPU screens first."""
        problem, monitor, t = self.problem, self.problem.monitor, self.levels.time(steps)
        if monitor.follows_area_law:
            return self.check(old, new, steps)
        energy, tau = problem.falling_energy(new), self.levels.step(steps - 1)
        calm = monitor.is_calm(old, new, self.levels.time(steps - 1))
        calm &= ~monitor.has_risen(energy, monitor.initial_energy, t)
        calm &= new.closed or ~monitor.may_be_gone(t)
        code = jax.lax.cond(
            any_member(matters & ~calm) | ~is_on_cpu(),
            lambda: monitor.check(old, new, t, energy, monitor.outlived(old, tau, t)),
            lambda: varying_alike((jnp.int32(Status.ok), t, new))[0],
        )
        return problem.with_event(code, new, t)


def _try_block(stepper: _Stepper, run: _Run, start: Count, stop: Count) -> _Run:
    """On a CPU, all steps of a block at once, or none if any of them might have failed.

    Reductions would add half to the cost of a step. Under plain curve shortening the length
    only falls and NaN stays NaN, so it is enough that each step turns a collapse into NaN.
    """

    def advance(index: Count, x: Ghosted) -> Ghosted:
        dx, dy = stepper.increment(x, index)
        return displaced(
            x, Field([jnp.where(stepper.problem.monitor.collapsed(x), np.nan, dx), dy])
        )

    tries = (run.code == Status.ok) & is_on_cpu()
    count = jnp.where(any_member(tries) & is_on_cpu(), stop - start, 0)
    new = jax.lax.fori_loop(0, count, lambda i, x: advance(start + i, x), run.x)
    passed = tries & (stepper.check(new, new, stop) == Status.ok)
    return select(passed, _Run(new, stop, run.code), run)


def _assembled_block(stepper: _Stepper, run: _Run, start: Count, stop: Count) -> _Run:
    """An accelerator takes every trip, so that the host need not wait for it after each."""

    def is_running(run: _Run) -> Array:
        return (run.code == Status.ok) & (run.taken < stop)

    def checked_step(state: tuple[Count, _Run]) -> tuple[Count, _Run]:
        trips, run = state
        new = displaced(run.x, stepper.increment(run.x, run.taken))
        code = stepper.check_step(run.x, new, run.taken + 1, is_running(run))
        code = jnp.where(is_running(run), code, run.code)
        moves = is_running(run) & (code == Status.ok)
        return trips + 1, select(moves, _Run(new, run.taken + 1, code), run._replace(code=code))

    def goes_on(state: tuple[Count, _Run]) -> Array:
        return (state[0] < stepper.block) & (any_member(is_running(state[1])) | ~is_on_cpu())

    if stepper.problem.monitor.follows_area_law and stepper.problem.event is None:
        run = _try_block(stepper, run, start, stop)
    return jax.lax.while_loop(goes_on, checked_step, (jnp.int32(0), run))[1]


def _fused_block(stepper: _Stepper, run: _Run, start: Count, stop: Count) -> _Run:
    problem, levels = stepper.problem, stepper.levels
    assert problem.fusion is not None
    times: Any = (
        {"tau": levels.tau} if isinstance(levels, EqualLevels) else {"levels": levels.times}
    )
    state: Any = {"code": run.code, "accepted": run.taken, "goal": stop, "block": stepper.block}
    x, own = run_natively(
        problem.fusion, run.x, job=Job.over_levels, **times, **state, **problem.monitor.fields()
    )
    return _Run(x, own["accepted"], own["code"])


@jax.custom_jvp
def _block(stepper: _Stepper, run: _Run, start: Count, stop: Count) -> _Run:
    if stepper.problem.fusion is None:
        return _assembled_block(stepper, run, start, stop)
    return on_backend(_fused_block, _assembled_block, stepper, run, start, stop)


@_block.defjvp
def _block_jvp(primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> tuple[_Run, _Run]:
    stepper, before, start, _ = primals
    after = _block(*primals)

    @jax.checkpoint
    def replay(stepper: _Stepper, x: Ghosted) -> Ghosted:
        @functools.partial(jax.checkpoint, policy=_SAVE_SOLVES, prevent_cse=False)
        def advance(x: Ghosted, level: tuple[Array, ...]) -> tuple[Ghosted, None]:
            valid, t, tau = level
            problem, *state = differentiable_if(valid, (stepper.problem, x, t, tau))
            increment = problem.increment(*state)
            return displaced(x, increment.map(lambda part: jnp.where(valid, part, 0))), None

        index, levels = start + jnp.arange(stepper.block, dtype=jnp.int32), stepper.levels
        return jax.lax.scan(
            advance, x, (index < after.taken, levels.time(index), levels.step(index))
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
    x: Ghosted,
    code: Code,
    levels: Levels,
    steps: int,
    save_every: int | None,
    bar: Array | None,
) -> Frames:
    """All steps between the levels. With `save_every`, the frames start with the initial curve.

    `steps` sets the number of frames. Traced levels may have one more, which the last frame takes.
    """
    spare = not isinstance(levels, EqualLevels)
    per_frame, blocks_per_frame, block = frame_blocks(steps, save_every, spare)
    stepper = _Stepper(problem, levels, block)

    def frame(run: _Run, first: Count) -> tuple[_Run, Any]:
        last = jnp.where(first + per_frame < steps, first + per_frame, levels.steps)

        def advance(run: _Run, offset: Count) -> tuple[_Run, None]:
            start = jnp.minimum(first + offset, last)
            run = _block(stepper, run, start, jnp.minimum(start + block, last))
            progress.report(bar, run.taken.astype(x.dtype) / steps)
            return run, None

        run, _ = jax.lax.scan(advance, run, block * jnp.arange(blocks_per_frame, dtype=jnp.int32))
        return run, (run.x, run.taken, run.taken == last)

    run, saved = jax.lax.scan(
        frame,
        varying_alike(_Run(x, jnp.int32(0), code)),
        jnp.arange(0, steps, per_frame, dtype=jnp.int32),
    )
    if save_every is not None:
        first = (x, jnp.int32(0), jnp.bool(True))
        saved = jax.tree.map(lambda first, rest: jnp.concatenate([first[None], rest]), first, saved)
    frames, taken, reached = saved
    ts = jnp.where(taken == 0, 0, levels.time(taken))
    tau = jnp.where(code == Status.ok, levels.step(run.taken), 0)
    return Frames(ts, frames, reached, run.code, tau, run.taken, jnp.int32(0))
