"""How a run can end: its status, and the check that gave it."""

import enum
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Int

from bgn_jax._checks import namespace

# A `Verdict`, in a time loop.
Code = Int[Array, ""]


class Status(enum.IntEnum):
    """How a run ended. It compares with the integer arrays of batched or traced runs."""

    ok = 0
    extinct = 1
    degenerate = 2
    nonfinite = 3
    max_steps = 4
    stopped = 5
    interrupted = 6

    def __str__(self) -> str:
        return self.name

    @property
    def message(self) -> str:
        """The cause and a remedy, as far as the status tells. `Solution.reason` says more."""
        return f"{_HEADLINES.get(self, '')} {_STATUS_MESSAGES[self]}".lstrip()


_EARLIER = "Choose an earlier end time"
_SMALLER = "take smaller steps or use tol"
_HEADLINES = {
    Status.extinct: "The curve is extinct.",
    Status.degenerate: "The mesh is degenerate.",
    Status.nonfinite: "Non-finite values (NaN or infinity) appeared.",
    Status.max_steps: "The run used up max_steps.",
    Status.interrupted: "Ctrl-C ended the run.",
}
_STATUS_MESSAGES = {
    Status.ok: "The run reached its end time.",
    Status.extinct: f"It shrank to a point before the end time. {_EARLIER}.",
    Status.degenerate: f"Use more elements, {_SMALLER}, or stop before the singularity.",
    Status.nonfinite: "Check the nodes, the times and your own functions, or take smaller steps.",
    Status.max_steps: "Raise max_steps or tol, or refine the mesh.",
    Status.stopped: "The run ended where its stop function fell to 0.",
    Status.interrupted: "It has its frames so far, and can go on from the last.",
}


class Verdict(enum.IntEnum):
    """`kernel/contract.h` has the same numbers. Stored files have the names."""

    ok = 0
    stopped = enum.auto()
    max_steps = enum.auto()
    nonfinite_start = enum.auto()
    repeated_nodes = enum.auto()
    length_law = enum.auto()
    lifetime = enum.auto()
    vanished = enum.auto()
    through_a_point = enum.auto()
    crumpled = enum.auto()
    nonfinite_step = enum.auto()
    collapsed_element = enum.auto()
    turned_over = enum.auto()
    loop = enum.auto()
    energy_rose = enum.auto()
    # The native loops have no use for the rest.
    bad_times = enum.auto()
    off_bounds = enum.auto()
    nonfinite_stop = enum.auto()
    outrun = enum.auto()
    closed_neck = enum.auto()
    ends_met = enum.auto()
    dwindled = enum.auto()
    # Of `track` alone.
    tangled = enum.auto()
    interrupted = enum.auto()
    # Of networks alone.
    collapsed_edge = enum.auto()
    beyond_a_wall = enum.auto()

    @property
    def status(self) -> Status:
        return _ENDINGS[self][0]

    @property
    def reason(self) -> str | None:
        """For a failure: the check's name, what it found, and the remedy."""
        status, text = _ENDINGS[self]
        return text and f"{self.name.replace('_', ' ')}: {_HEADLINES[status]} {text}"


_ENDINGS: dict[Verdict, tuple[Status, str | None]] = {
    Verdict.ok: (Status.ok, None),
    Verdict.stopped: (Status.stopped, None),
    Verdict.max_steps: (Status.max_steps, _STATUS_MESSAGES[Status.max_steps]),
    Verdict.nonfinite_start: (
        Status.nonfinite,
        "The curve has NaN or infinite nodes. Remove or repair them.",
    ),
    Verdict.bad_times: (
        Status.nonfinite,
        "The times are not finite, or don't rise. Check t_start, t_end, times, save_at and "
        "max_step.",
    ),
    Verdict.nonfinite_stop: (
        Status.nonfinite,
        "The stop function gave NaN. Make it finite on every curve of the run.",
    ),
    Verdict.nonfinite_step: (
        Status.nonfinite,
        "A step gave NaN or infinity. Check the forcing or the law, or take smaller steps. A law "
        "gives NaN where it rises with κ, which is a backward heat equation, and an energy if it "
        "has no stable step.",
    ),
    Verdict.length_law: (
        Status.extinct,
        f"No curve this short outlasts the next step, since d(L²)/dt ≤ −8π². {_EARLIER}; a simple "
        "curve vanishes at area / 2π.",
    ),
    Verdict.lifetime: (
        Status.extinct,
        f"The exact curve vanishes within the next step. {_EARLIER}; under curve shortening a "
        "simple closed curve vanishes at area / 2π.",
    ),
    Verdict.vanished: (Status.extinct, f"It shrank to a point. {_EARLIER}."),
    Verdict.through_a_point: (Status.extinct, f"It shrank through a point. {_EARLIER}."),
    Verdict.crumpled: (
        Status.extinct,
        f"It shrank until a step could not hold its shape. {_EARLIER}.",
    ),
    Verdict.outrun: (
        Status.extinct,
        f"It shrank until its ends overshot in one step. {_EARLIER}, or use tol.",
    ),
    Verdict.repeated_nodes: (
        Status.degenerate,
        "Two neighbouring nodes coincide at the start. Remove repeated points, as "
        "Curve.from_points does.",
    ),
    Verdict.off_bounds: (
        Status.degenerate,
        "An end starts off its wall, or the profile on the axis. Move the curve or the wall.",
    ),
    Verdict.closed_neck: (
        Status.degenerate,
        "A neck of the surface reached the axis. Follow its pieces with track (--track), or end "
        "the run there with stop=events.contact (--stop-at-contact).",
    ),
    Verdict.ends_met: (
        Status.degenerate,
        "The two ends met on their wall. Follow the curve on with track (--track), or end the run "
        "there with stop=events.contact (--stop-at-contact).",
    ),
    Verdict.collapsed_element: (
        Status.degenerate,
        "Two neighbouring nodes came to coincide. Resample the curve, or stop before the "
        "singularity.",
    ),
    Verdict.dwindled: (
        Status.degenerate,
        f"A step shrank the curve to a point, which this flow can't. Check that the curve is "
        f"simple, and {_SMALLER}.",
    ),
    Verdict.turned_over: (
        Status.degenerate,
        f"A step reversed most of the elements. Use more of them, or {_SMALLER}.",
    ),
    Verdict.loop: (
        Status.degenerate,
        f"A loop formed or vanished. Use more elements, {_SMALLER}, or stop before the cusp.",
    ),
    Verdict.tangled: (
        Status.degenerate,
        "Curves meet again and again in one place, as they do where one runs into a fixed end or "
        "into the back of another. Check their directions, or stop before that.",
    ),
    Verdict.collapsed_edge: (
        Status.degenerate,
        "An edge or a region shrank to nothing: see final.lengths(). Follow the network through "
        "its changes of topology with track (--track), or choose an earlier end time.",
    ),
    Verdict.beyond_a_wall: (
        Status.degenerate,
        "An edge of the network ran into a wall, or its end into a corner. Follow the network on "
        "with track (--track), or choose an earlier end time.",
    ),
    Verdict.interrupted: (Status.interrupted, _STATUS_MESSAGES[Status.interrupted]),
    Verdict.energy_rose: (
        Status.degenerate,
        f"The energy rose, which this flow never lets it. Use more elements, or {_SMALLER}.",
    ),
}
_STATUSES = np.array([own.status for own in Verdict], np.int32)


def status_of(verdicts: Int[Any, "*batch"]) -> Int[Any, "*batch"]:
    return namespace(verdicts).asarray(_STATUSES)[verdicts]


def is_singularity(code: Code) -> Bool[Array, ""]:
    """Whether the flow itself ends there."""
    return (status_of(code) == Status.extinct) | (code == Verdict.closed_neck)


def first_failure(*cases: tuple[Array | bool, Verdict]) -> Code:
    """The verdict of the first condition that holds, or ok."""
    code = jnp.int32(Verdict.ok)
    for condition, verdict in reversed(cases):
        code = jnp.where(condition, jnp.int32(verdict), code)
    return code
