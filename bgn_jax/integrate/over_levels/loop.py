"""The time loop over levels that are known in advance.

It runs in blocks of about √M steps. A block first finds out how many of its steps are valid, and
its derivative then takes just those. So a failed step puts no NaN into any gradient.

Reverse mode keeps the curve before every step if all fit `STATE_BUDGET`. Otherwise it keeps one a
block, and replays the steps of one block at a time.
"""

import math
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array

from bgn_jax._tracing import any_member, differentiable_if, varying_alike
from bgn_jax.integrate.checks.verdicts import Verdict
from bgn_jax.integrate.over_levels.blocks import Stand, Stepper, take_block
from bgn_jax.integrate.over_levels.levels import EqualLevels, Levels
from bgn_jax.integrate.posing.problem import Frames, Problem
from bgn_jax.integrate.posing.state import Count, State
from bgn_jax.integrate.running import progress
from bgn_jax.linalg.backend import SOLUTION_NAME
from bgn_jax.linalg.field import Ghosted, select

# Checking a block costs about as much as one step.
_MIN_BLOCK = 50
# In bytes. Beyond it, fresh pages cost as much as finding the states again.
STATE_BUDGET = 2**24
# A user's `vmap` can't be seen from here. This keeps it within ten times the memory of a replay.
_MOST_KEPT_STEPS = 1024
_SAVE_SOLVES = jax.checkpoint_policies.save_only_these_names(SOLUTION_NAME)


@jax.custom_jvp
def _block(stepper: Stepper, run: Stand, start: Count, stop: Count) -> Stand:
    return take_block(stepper, run, start, stop)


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
def _block_jvp(primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> tuple[Stand, Stand]:
    stepper, before, start, stop = primals
    keeps = stepper.keeps_states or before.trail is not None
    blank = before.x.map(lambda own: jnp.zeros_like(own, shape=(stepper.block, *own.shape)))
    after = _block(stepper, before._replace(trail=blank if keeps else None), start, stop)
    index = start + jnp.arange(stepper.block, dtype=jnp.int32)

    def levels_of(stepper: Stepper) -> tuple[Array, ...]:
        return index < after.taken, index, stepper.levels.time(index), stepper.levels.step(index)

    @jax.checkpoint
    def replay(stepper: Stepper, x: Ghosted) -> Ghosted:
        if stepper.problem.fusion is not None:  # Its own loop finds the states fastest.
            keeping = Stepper(stepper.problem, stepper.levels, stepper.block, True)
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
    stepper = Stepper(problem, levels, block, fits)

    def frame(run: Stand, first: Count) -> tuple[Stand, Any]:
        last = jnp.where(first + per_frame < steps, first + per_frame, levels.steps)

        def advance(run: Stand, offset: Count) -> tuple[Stand, None]:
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

    run = varying_alike(Stand(x, start.accepted, start.code))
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
