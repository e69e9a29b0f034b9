"""Where a run stands, as a value from which it can go on."""

from typing import Any, NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from bgn_jax.flows.base import Scalar
from bgn_jax.integrate.checks.verdicts import Code
from bgn_jax.linalg.field import select

Count = Int[Array, ""]
Flag = Bool[Array, ""]


class Choice(NamedTuple):
    """All that error control decides about a step. A derivative holds it fixed."""

    tau: Scalar
    lands: Flag  # on the next save time
    rests: Flag  # it takes the damped increment
    holds: Flag  # it would move the curve by rounding alone, and leaves it in place
    remeshes: Flag | None = None  # it is a remesh, which takes no time


class Watch(NamedTuple):
    """The result of the latest search for growing modes."""

    limit: Scalar  # the longest step that follows them; infinite if there are none
    horizon: Scalar  # A longer step than this needs a new search,
    expiry: Count  # and so does the attempt with this number.


class Upkeep(NamedTuple):
    """Of a run that remeshes."""

    due: Count  # The attempt with this number waits for an inspection of the mesh.
    remeshes: Count  # They count as accepted steps until the run has ended.
    mitre: Scalar  # the tally's, at the latest remesh


class Control(NamedTuple):
    """What error control remembers. Steps that are given leave it as it is."""

    proposal: Scalar
    may_grow: Flag
    energy: Scalar
    watch: Watch
    tally: Float[Array, " 6"]  # a `Tally`
    upkeep: Upkeep | None
    # Of the latest accepted step, for reverse mode alone. With it, a step ends in enough small
    # updates for XLA to share them between threads, which costs a third of its time.
    last: Choice | None = None


class State(NamedTuple):
    """In the run's units. The checks and a vesicle's targets come from the run's first curve."""

    x: Any
    t: Scalar
    code: Code
    accepted: Count
    rejected: Count
    control: Control
    lifetime: Scalar  # over levels: that of the checks, which may have taken a run to find

    @property
    def attempts(self) -> Count:
        """The members of a batch keep pace in this count."""
        upkeep = self.control.upkeep
        return self.accepted + self.rejected - (0 if upkeep is None else upkeep.remeshes)

    @classmethod
    def at_start(cls, x: Any, code: Any, dtype: Any, remeshes: bool = False) -> "State":
        zero: Any = np.zeros((), dtype)
        yes, none = (cast(Array, np.asarray(own)) for own in (True, np.int32(0)))
        never = cast(Array, np.full((), np.inf, dtype))
        watch = Watch(never, zero, none)
        upkeep = Upkeep(none, none, zero) if remeshes else None
        control = Control(zero, yes, zero, watch, cast(Array, np.zeros(6, dtype)), upkeep)
        return cls(x, zero, code, none, none, control, never)


class Pause(NamedTuple):
    """Where a stretch of a run begins, and after how many accepted steps in all it pauses."""

    state: State
    resumes: Any  # If not, it begins at the run's start, and `state` means nothing.
    goal: Any


def begun(start: State, pause: Pause | None) -> State:
    """The first state of a stretch."""
    start = jax.tree.map(jnp.asarray, start)
    return start if pause is None else select(pause.resumes, pause.state, start)
