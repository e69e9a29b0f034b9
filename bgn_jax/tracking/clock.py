"""The loop on the host. Each piece takes its own steps, and runs ahead of the clock by one leg.

The clock moves to the earliest thing that a leg has found. What the pieces concerned did after
that is dropped, and no other piece is held up. So the cost grows with the number of pieces, and not
with its square.
"""

import enum
import functools
import heapq
import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bgn_jax.integrate.checks.verdicts import Verdict
from bgn_jax.topology.restore import restored
from bgn_jax.topology.touches import Touch, crossing_of
from bgn_jax.tracking.meetings import first_meeting
from bgn_jax.tracking.pieces import Ending, Piece
from bgn_jax.tracking.setting import SIZES
from bgn_jax.tracking.surgery import Change, Look, Surgeon
from bgn_jax.tracking.trails import Trail, first_found

# A run is not resolved if a piece needs so many times the most elements, for this share of it.
_STARVED, _LONG = 4, 0.02


class Frame(NamedTuple):
    t: float
    looks: list[Look]


class _Turn(enum.IntEnum):
    """The order of things at one time."""

    change = 0
    frame = 1
    next_leg = 2


class _Appointment(NamedTuple):
    t: float
    turn: _Turn
    number: int
    # It is void once one of these is no piece's latest.
    trails: tuple[Trail, ...]
    keep: Callable[[], None]


class _Boxes:
    """Those of the pieces' latest legs."""

    def __init__(self) -> None:
        self._rows, self._pieces = dict[Piece, int](), list[Piece]()
        self._boxes = np.empty((16, 4))

    def put(self, piece: Piece) -> list[Piece]:
        """Gives the others whose boxes meet its own."""
        if piece not in self._rows:
            self._rows[piece] = len(self._pieces)
            self._pieces.append(piece)
            if len(self._pieces) > len(self._boxes):
                self._boxes = np.vstack([self._boxes, self._boxes])
        self._boxes[self._rows[piece]] = box = piece.trail.box
        meets = (self._boxes[: len(self._pieces)] <= -np.roll(box, 2)).all(1)
        return [self._pieces[i] for i in np.flatnonzero(meets) if self._pieces[i] is not piece]

    def remove(self, piece: Piece) -> None:
        row, last = self._rows.pop(piece), self._pieces.pop()
        if last is not piece:
            self._rows[last], self._pieces[row] = row, last
            self._boxes[row] = self._boxes[len(self._pieces)]


class Clock:
    """`record` gets each frame and each change, in their order."""

    def __init__(
        self,
        surgeon: Surgeon,
        pieces: list[Piece],
        unions: list[Change],
        save_at: np.ndarray,
        stops_at_contact: bool,
        has_stopped: Callable[[Frame], bool] | None,
    ):
        self.t = t_start = pieces[0].t_start
        self.record = list[Frame | Change](unions)
        self.verdict: Verdict | None = None
        # What a stop that ended the run has met.
        self.cause: Change | None = None
        self.stats = {"accepted": 0, "rejected": 0}
        self._surgeon, self._save_at, self._t_start = surgeon, save_at, t_start
        self._stops_at_contact, self._has_stopped = stops_at_contact, has_stopped
        self._pieces, self._boxes = dict[Trail, Piece](), _Boxes()
        self._agenda, self._numbers, self._starved = list[_Appointment](), itertools.count(), 0.0
        for t in save_at.tolist():
            self._appoint(t, _Turn.frame, [], self._save)
        united = {look.piece for change in unions for look in change.parents}
        for piece in (*pieces, *(own for change in unions for own in change.children)):
            if piece not in united:
                self._admit(piece)
        if has_stopped is not None and has_stopped(self._frame(t_start)):
            self.finish(Verdict.stopped)

    @property
    def resolved(self) -> bool:
        return bool(self._starved <= _LONG * (self.t - self._t_start))

    def tick(self) -> None:
        """Keeps the next appointment."""
        own = heapq.heappop(self._agenda)
        if not all(trail in self._pieces for trail in own.trails):
            return
        if own.t > self.t and (t := self._stop_before(own.t)) is not None:
            self.t = t
            return self.finish(Verdict.stopped)
        self.t = max(self.t, own.t)
        own.keep()

    def finish(self, verdict: Verdict, frame: Frame | None = None) -> None:
        """With a last frame, which replaces one of the same time."""
        self.verdict = verdict
        self.record = [own for own in self.record if isinstance(own, Change) or own.t < self.t]
        self.record.append(frame or self._frame(self.t, with_velocities=True))
        for piece in list(self._pieces.values()):
            self._dismiss(piece)

    def _appoint(
        self, t: float, turn: _Turn, pieces: list[Piece], keep: Callable[..., None]
    ) -> None:
        trails, keep = tuple(own.trail for own in pieces), functools.partial(keep, *pieces)
        heapq.heappush(self._agenda, _Appointment(t, turn, next(self._numbers), trails, keep))

    def _admit(self, piece: Piece) -> None:
        """With its latest leg. The leg of every other piece covers the start of that."""
        self._pieces[piece.trail] = piece
        if piece.finding is None:
            self._appoint(piece.t, _Turn.next_leg, [piece], self._go_on)
        else:
            self._appoint(piece.t, _Turn.change, [piece], self._end)
        for other in self._boxes.put(piece):
            t = first_meeting(piece.trail, other.trail, self.t, max(min(piece.t, other.t), self.t))
            if t is not None:
                self._appoint(t, _Turn.change, [other, piece], self._meet)

    def _dismiss(self, piece: Piece) -> None:
        del self._pieces[piece.trail]
        self._boxes.remove(piece)
        self.stats["accepted"] += piece.accepted
        self.stats["rejected"] += piece.rejected

    def _go_on(self, piece: Piece) -> None:
        if piece.accepted:
            needed = (demand := piece.demand()).elements
            self._starved += (needed > _STARVED * SIZES[-1]) * (piece.t - piece.trail.ts[0])
            if size := piece.better_size(needed):
                return self._make(self._surgeon.resized(piece, demand, size))
        old = piece.trail
        piece.advance(self._save_at[np.searchsorted(self._save_at, self.t, "right")])
        del self._pieces[old]
        self._admit(piece)

    def _end(self, piece: Piece) -> None:
        assert piece.finding is not None
        (ending, touch, verdict), surgeon = piece.finding, self._surgeon
        look = Look(piece, piece.trail.path_to_keep(piece.end, surgeon.setting.revolves))
        if touch is not None:
            self._touch([look], touch)
        elif ending == Ending.stop:
            self._stop(Change(self.t, [look], []))
        elif ending == Ending.extinction:
            self._make(surgeon.vanished(piece))
        else:
            self._make(surgeon.rescued(piece, verdict))

    def _meet(self, *pieces: Piece) -> None:
        looks = [self._look(own, self.t, with_velocity=True) for own in pieces]
        self._touch(looks, crossing_of(*(own.path for own in looks)))

    def _touch(self, looks: list[Look], touch: Touch) -> None:
        if self._stops_at_contact:
            return self._stop(Change(self.t, looks, [], touch=touch))
        self._make(self._surgeon.cut(looks, self.t, touch))

    def _stop(self, cause: Change) -> None:
        self.cause = cause
        self.finish(Verdict.stopped)

    def _make(self, change: Change | Verdict) -> None:
        if isinstance(change, Verdict):
            return self.finish(change)
        self.record.append(change)
        for look in change.parents:
            self._dismiss(look.piece)
            look.piece.retire()
        for child in change.children:
            self._admit(child)
        if change.event and self._has_stopped and self._has_stopped(self._frame(self.t)):
            self._stop(change)

    def _save(self) -> None:
        frame = self._frame(self.t)
        if self.t == self._save_at[-1]:
            return self.finish(Verdict.ok, frame)
        self.record.append(frame)

    def _look(self, piece: Piece, t: float, with_velocity: bool) -> Look:
        trail, row = piece.trail, min(piece.trail.row_at(t), piece.end)
        path = trail.path_to_keep(row, self._surgeon.setting.revolves)
        return Look(piece, path, trail.velocity(row) if with_velocity else None)

    def _frame(self, t: float, with_velocities: bool = False) -> Frame:
        pieces, revolves = self._pieces.values(), self._surgeon.setting.revolves
        looks = [self._look(own, t, with_velocities) for own in pieces]
        looks = [
            own._replace(path=restored(own.path, revolves)) if own.path.owed else own
            for own in looks
        ]
        return Frame(t, sorted(looks, key=lambda own: own.piece.id))

    def _stop_before(self, t: float) -> float | None:
        """When a stop function of all the curves falls to 0, if it has by this time."""
        if (has_stopped := self._has_stopped) is None or not has_stopped(self._frame(t)):
            return None
        return first_found(lambda own: has_stopped(self._frame(own)) or None, self.t, t, True)[0]
