"""The result of `track`."""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np

from bgn_jax._checks import namespace
from bgn_jax.fem.curve import Curve
from bgn_jax.integrate.checks.verdicts import Status, Verdict
from bgn_jax.integrate.solution import Settings

KINDS = ("split", "merge", "vanish", "flip")


@dataclasses.dataclass(frozen=True)
class Event:
    """A change of topology, at the time `t` and the `point` (x, y).

    It ends the pieces with the ids `parents`, and starts those with the ids `children`. In a
    "split" the region has thinned out, and in a "merge" a gap in it has closed.
    """

    kind: str
    t: Any
    point: Any
    parents: tuple[int, ...]
    children: tuple[int, ...]


@dataclasses.dataclass(frozen=True)
class TrackedRun:
    """`frames[i]` lists the curves at the time `ts[i]`, and `ids[i]` their ids.

    The given curves have the ids 0, 1, ..., and each event's children the next ones. A run that
    ends early has its last valid curves as its last frame.
    """

    ts: Any
    frames: list[list[Curve]] = dataclasses.field(repr=False)
    ids: list[list[int]] = dataclasses.field(repr=False)
    events: list[Event]
    stats: dict[str, int]
    t_end: float
    tol: float
    # False if a piece needed far more than the most nodes that it can have.
    resolved: bool
    settings: Settings
    _verdict: Verdict
    # For each final curve, which of its two ends are fixed. The others slide.
    _fixed: list[tuple[bool, bool]] = dataclasses.field(repr=False)

    @property
    def status(self) -> Status:
        return self._verdict.status

    @property
    def reason(self) -> str | None:
        """Which check ended a failed run, with its remedy; None if it is `ok` or `stopped`."""
        return self._verdict.reason

    @property
    def final(self) -> list[Curve]:
        return self.frames[-1]

    @property
    def t(self) -> Any:
        return self.ts[-1]

    @property
    def counts(self) -> np.ndarray:
        """The number of curves in each frame."""
        return np.array([len(frame) for frame in self.frames])

    @property
    def areas(self) -> Any:
        """The total in each frame, like `lengths`, `volumes` and `surface_areas`."""
        return self._totals(Curve.area)

    @property
    def lengths(self) -> Any:
        return self._totals(Curve.length)

    @property
    def volumes(self) -> Any:
        return self._totals(Curve.volume)

    @property
    def surface_areas(self) -> Any:
        return self._totals(Curve.surface_area)

    def ancestors(self) -> dict[int, tuple[int, ...]]:
        """For each id, those of the given curves that it comes from."""
        found: dict[int, tuple[int, ...]] = {own: (own,) for ids in self.ids for own in ids}
        for event in self.events:
            roots = {root for own in event.parents for root in found.setdefault(own, (own,))}
            found |= dict.fromkeys(event.children, tuple(sorted(roots)))
        return found

    def _totals(self, measure: Callable[[Curve], Any]) -> Any:
        values = [[measure(curve) for curve in frame] for frame in self.frames]
        xp = namespace(values)
        return xp.stack([xp.asarray(own).sum() for own in values])
