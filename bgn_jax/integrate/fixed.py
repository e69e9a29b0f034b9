"""The time loop with equal steps.

It runs in blocks of about √M steps. A block first finds out how many of its steps are valid;
its derivative then replays just those. So a failed step puts no NaN into any gradient, and
reverse mode stores one curve a block and the steps of one block.
"""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Int

from bgn_jax.fem.assembly import displaced
from bgn_jax.flows.base import Scalar
from bgn_jax.integrate import progress
from bgn_jax.integrate.monitor import Code, Monitor
from bgn_jax.integrate.solution import Status
from bgn_jax.linalg.backend import SOLUTION_NAME
from bgn_jax.linalg.field import Field, Ghosted, select
from bgn_jax.schemes.method import Method

Count = Int[Array, ""]

# Checking a block costs about as much as one step.
_MIN_BLOCK = 50
_SAVE_SOLVES = jax.checkpoint_policies.save_only_these_names(SOLUTION_NAME)


class Frames(NamedTuple):
    """What a time loop returns."""

    ts: Array
    coordinates: Ghosted
    code: Code
    accepted: Count
    rejected: Count


class _Run(NamedTuple):
    x: Ghosted
    taken: Count
    code: Code


class _Stepper(eqx.Module):
    increment_from: Callable[[Ghosted, Scalar, Scalar], Field]
    t_start: Scalar
    tau: Scalar
    follows_area_law: bool = eqx.field(static=True)
    block: int = eqx.field(static=True)

    def elapsed(self, steps: Count) -> Scalar:
        return steps.astype(self.tau.dtype) * self.tau

    def increment(self, x: Ghosted, index: Count) -> Field:
        return self.increment_from(x, self.t_start + self.elapsed(index), self.tau)

    def check(self, monitor: Monitor, old: Ghosted, new: Ghosted, steps: Count) -> Code:
        outlived = self.follows_area_law and monitor.outlived(old, self.tau, self.elapsed(steps))
        return monitor.check(old, new, outlived)


@jax.custom_batching.custom_vmap
def _any_member(flag: Array) -> Array:
    """One answer for a whole batch. A loop bound that differs by member would cost a select of
    every array at every step.
    """
    return flag


@_any_member.def_vmap
def _any_member_of_batch(size: int, batched: list[bool], flags: Array) -> tuple[Array, bool]:
    return _any_member(flags.any()), False


def _try_block(stepper: _Stepper, monitor: Monitor, run: _Run, start: Count, stop: Count) -> _Run:
    """All steps of a block at once, or none if any of them might have failed.

    Reductions would add half to the cost of a step. Under plain curve shortening the length
    only falls and NaN stays NaN, so it is enough that each step turns a collapse into NaN.
    """

    def advance(index: Count, x: Ghosted) -> Ghosted:
        dx, dy = stepper.increment(x, index)
        return displaced(x, Field([jnp.where(monitor.collapsed(x), np.nan, dx), dy]))

    alive = run.code == Status.ok
    new = jax.lax.fori_loop(start, jnp.where(_any_member(alive), stop, start), advance, run.x)
    passed = alive & (stepper.check(monitor, new, new, stop) == Status.ok)
    return select(passed, _Run(new, stop, run.code), run)


@jax.custom_jvp
def _block(stepper: _Stepper, monitor: Monitor, run: _Run, start: Count, stop: Count) -> _Run:
    def checked_step(run: _Run) -> _Run:
        new = displaced(run.x, stepper.increment(run.x, run.taken))
        code = stepper.check(monitor, run.x, new, run.taken + 1)
        return select(code == Status.ok, _Run(new, run.taken + 1, code), run._replace(code=code))

    if stepper.follows_area_law:
        run = _try_block(stepper, monitor, run, start, stop)
    return jax.lax.while_loop(
        lambda run: (run.code == Status.ok) & (run.taken < stop), checked_step, run
    )


@jax.custom_jvp
def _differentiable_if(condition: Array, values: Any) -> Any:
    """The values. Otherwise their derivative is selected away, even where it is NaN."""
    return values


@_differentiable_if.defjvp
def _differentiable_if_jvp(primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> tuple[Any, Any]:
    def gate(tangent: Array) -> Array:
        return tangent if tangent.dtype == jax.dtypes.float0 else jnp.where(primals[0], tangent, 0)

    return _differentiable_if(*primals), jax.tree.map(gate, tangents[1])


@_block.defjvp
def _block_jvp(primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> tuple[_Run, _Run]:
    stepper, _, before, start, _ = primals
    after = _block(*primals)

    @jax.checkpoint
    def replay(stepper: _Stepper, x: Ghosted) -> Ghosted:
        @functools.partial(jax.checkpoint, policy=_SAVE_SOLVES, prevent_cse=False)
        def advance(x: Ghosted, index: Count) -> tuple[Ghosted, None]:
            valid = index < after.taken
            gated, gated_x = _differentiable_if(valid, (stepper, x))
            increment = gated.increment(gated_x, index)
            return displaced(x, increment.map(lambda part: jnp.where(valid, part, 0))), None

        return jax.lax.scan(advance, x, start + jnp.arange(stepper.block, dtype=jnp.int32))[0]

    _, moved = jax.jvp(replay, (stepper, before.x), (tangents[0], tangents[2].x))
    return after, tangents[2]._replace(x=moved)


def run_fixed(
    method: Method,
    monitor: Monitor,
    x: Ghosted,
    code: Code,
    t_start: Scalar,
    t_end: Scalar,
    steps: int,
    save_every: int | None,
    bar: Array | None,
) -> Frames:
    """`steps` equal steps. With `save_every`, the frames start with the initial curve."""
    per_frame = min(save_every or steps, steps)
    blocks_per_frame = math.ceil(per_frame / max(math.ceil(math.sqrt(steps)), _MIN_BLOCK))
    block = math.ceil(per_frame / blocks_per_frame)
    tau = (t_end - t_start) / steps
    # A derivative rule must see all that a forcing closes over as arguments.
    increment = eqx.filter_closure_convert(
        lambda *state: method.scheme.update(method.flow, *state).increment, x, t_start, tau
    )
    arrays, rest = eqx.partition(increment, eqx.is_array)
    increment_from = jax.tree_util.Partial(
        lambda arrays, *state: eqx.combine(arrays, rest)(*state), arrays
    )
    stepper = _Stepper(increment_from, t_start, tau, method.flow.follows_area_law, block)

    def frame(run: _Run, first: Count) -> tuple[_Run, Any]:
        last = jnp.minimum(first + per_frame, steps)

        def advance(run: _Run, offset: Count) -> tuple[_Run, None]:
            start = jnp.minimum(first + offset, last)
            stop = jnp.minimum(start + block, last)
            run = _block(stepper, monitor, run, start, stop)
            progress.report(bar, run.taken.astype(x.dtype) / steps)
            return run, None

        run, _ = jax.lax.scan(advance, run, block * jnp.arange(blocks_per_frame, dtype=jnp.int32))
        return run, (run.x, run.taken)

    run, (frames, taken) = jax.lax.scan(
        frame, _Run(x, jnp.int32(0), code), jnp.arange(0, steps, per_frame, dtype=jnp.int32)
    )
    if save_every is not None:
        frames = x.map(lambda first, rest: jnp.concatenate([first[None], rest]), frames)
        taken = jnp.pad(taken, (1, 0))
    ts = jnp.where(taken == steps, t_end, t_start + stepper.elapsed(taken))
    return Frames(jnp.where(taken == 0, t_start, ts), frames, run.code, run.taken, jnp.int32(0))
