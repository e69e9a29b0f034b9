"""A run as a loop on the host over compiled stretches, between which it can be interrupted.

A pause changes nothing: the run takes the steps that it would take in one piece.
"""

import collections
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Array, Bool

from bgn_jax._threads import check_not_cancelled
from bgn_jax.fem.curve import Curve, with_nodes
from bgn_jax.integrate.posing.plan import Model, Plan
from bgn_jax.integrate.posing.state import Pause, State
from bgn_jax.integrate.solution import Outcome
from bgn_jax.linalg.field import Field, OnChain

# Node steps in a stretch: about a second. A step costs at least as much as so many nodes.
_WORK, _LEAST_NODES, _SOLVES_IN_ATTEMPT = 2**23, 1024, 4
# A stretch poses its problem again, which costs a few steps.
_FEWEST_STEPS = 256


class Stretch(NamedTuple):
    """What a run gives up to a pause. Frames that an earlier stretch reached are not valid."""

    outcome: Outcome
    reached: Bool[Array, "*batch frames"]
    state: State
    is_paused: Bool[Array, "*batch"]


def first_pause(curve: Curve, steps: int, remeshes: bool = False) -> Pause:
    """Its state is blank, but has the shapes of one: the first stretch shares their program."""
    batch, dtype = curve.nodes.shape[:-2], curve.nodes.dtype
    part: Any = np.zeros((curve.degree, curve.elements + (2 if curve.closed else 3)), dtype)
    x = (Field if curve.closed else OnChain)([part, part])
    state = State.at_start(x, np.int32(0), dtype, remeshes)
    pause = Pause(state, np.False_, np.int32(steps))
    return jax.tree.map(lambda leaf: np.full((*batch, *leaf.shape), leaf), pause)


def _joined(earlier: Stretch, later: Stretch) -> Stretch:
    earlier, later = jax.device_get((earlier, later))

    def either(keeps: Any, old: Any, new: Any) -> Any:
        return np.where(keeps.reshape(keeps.shape + (1,) * (new.ndim - keeps.ndim)), old, new)

    old, new = earlier.outcome, later.outcome
    nodes = either(earlier.reached, old.curves.nodes, new.curves.nodes)
    new = new._replace(
        ts=either(earlier.reached, old.ts, new.ts), curves=with_nodes(new.curves, nodes)
    )
    return later._replace(outcome=new, reached=earlier.reached | later.reached)


def stretches(
    run: Callable[[Pause], Stretch], curve: Curve, steps: int, remeshes: bool = False
) -> Iterator[Stretch]:
    """The run from a curve or a batch so far, after every so many accepted steps."""
    batch, most = curve.nodes.shape[:-2], np.iinfo(np.int32).max
    so_far = run(first_pause(curve, steps, remeshes))
    yield so_far
    while np.any(np.asarray(so_far.is_paused)):
        check_not_cancelled()
        state = jax.device_get(so_far.state)
        goal = np.minimum(state.accepted.astype(np.int64) + steps, most).astype(np.int32)
        so_far = _joined(so_far, run(Pause(state, np.ones(batch, bool), np.asarray(goal))))
        yield so_far


def whole_run(
    run: Callable[[Pause | None], Stretch], curve: Curve, model: Model, plan: Plan, on_cpu: bool
) -> Outcome:
    """In one piece on an accelerator, which a pause would make wait for the host at each block."""
    if not on_cpu:
        return run(None).outcome
    work = (curve.nodes.size // 2 + _LEAST_NODES) * (1 if plan.tol is None else _SOLVES_IN_ATTEMPT)
    # Each stretch copies every frame.
    steps = max(_WORK // work, _FEWEST_STEPS, plan.frames)
    return collections.deque(
        stretches(run, curve, steps, model.remesh and plan.tol is not None), maxlen=1
    )[0].outcome
