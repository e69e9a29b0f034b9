"""Starts new pieces from old ones, and keeps the record of that."""

import dataclasses
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bgn_jax.integrate.checks.verdicts import Verdict
from bgn_jax.topology.cuts import Bluntness, Cut
from bgn_jax.topology.detach import detached
from bgn_jax.topology.meshing import Demand
from bgn_jax.topology.paths import Path, Points, as_rows, thickness
from bgn_jax.topology.reconnect import reconnected
from bgn_jax.topology.touches import Landing, Touch, necks
from bgn_jax.tracking.pieces import Past, Piece
from bgn_jax.tracking.result import Event
from bgn_jax.tracking.setting import Setting

# A new start costs as much as so many of a piece's `max_steps`.
_CHARGE = 50
# A cut repeats the one before if it is within so many widths of it.
_NEAR, _MOST_REPEATS = 8, 40
# A piece that fails within so many steps of a new start has made no progress.
_PROGRESS, _MOST_FAILURES = 16, 2
# A corner has healed if it needs no trim for so many steps.
_QUIET = 2000
# Shares of a piece's thickness and first length: the widest cut, and what counts as a point.
_BLUNTEST, _GONE = 0.2, 1e-3
# Of the width at which a given curve is cut.
_NARROWEST = 1 / 32


class Look(NamedTuple):
    """A piece as it was at some time."""

    piece: Piece
    path: Path
    velocity: Points | None = None


class Change(NamedTuple):
    """Pieces end at the time t, and others take their place."""

    t: float
    parents: list[Look]
    children: list[Piece]
    event: Event | None = None
    touch: Touch | None = None

    @property
    def is_timed(self) -> bool:
        """Whether its time moves with the curves. That of a mere new mesh is held fixed."""
        return self.event is not None or not self.children


@dataclasses.dataclass
class Surgeon:
    setting: Setting
    new_ids: Iterator[int]

    def born(self, own_id: int, path: Path, t: float, past: Past, fewest: int = 0) -> Piece:
        """On a mesh that suits it."""
        setting = self.setting
        demand = Demand.of(path, setting.lines, setting.turn)
        path = demand.meshed(setting.size_for(max(demand.elements, fewest)))
        width = min(path.points.real.max(), 2 * thickness(path, setting.lines))
        neck = min(past.neck, setting.neck * width) if setting.revolves else 0.0
        length = path.length if past.length == np.inf else past.length
        return Piece(own_id, path, t, past._replace(neck=neck, length=length), setting)

    def first(self, own_id: int, path: Path, t: float) -> Piece:
        """A given mesh may hold ripples that are too shallow to ask for nodes, but will grow."""
        setting = self.setting
        neck = necks(path, len(setting.lines) - 1).min() if setting.revolves else 0.0
        cut = _NARROWEST * setting.bluntness * thickness(path, setting.lines)
        past = Past(setting.neck * neck, cut)
        return self.born(own_id, path, t, past, min(len(path.points) // 2, 1024))

    def united(self, pieces: list[Piece], point: complex, paths: list[Path]) -> Change:
        t = pieces[0].t_start
        children = [self.first(next(self.new_ids), path, t) for path in paths]
        parents, ids = (tuple(own.id for own in group) for group in (pieces, children))
        looks = [Look(own, own.start) for own in pieces]
        return Change(t, looks, children, Event("merge", t, as_rows(point), parents, ids))

    def resized(self, piece: Piece, demand: Demand, size: int) -> Change:
        past = piece.past._replace(spent=_spent(piece))
        child = Piece(piece.id, demand.meshed(size), piece.t, past, self.setting)
        return Change(piece.t, [Look(piece, demand.path)], [child])

    def rescued(self, piece: Piece, verdict: Verdict) -> Change | Verdict:
        """On a new mesh, and then on a larger one, unless neither has helped."""
        if self._is_gone(piece):
            return self.vanished(piece)
        failures = 1 + piece.past.failures * (piece.accepted < _PROGRESS)
        is_hopeless = verdict in (Verdict.max_steps, Verdict.nonfinite_stop)
        if is_hopeless or failures > _MOST_FAILURES or _spent(piece) >= self.setting.max_steps:
            return verdict
        size = piece.elements if failures == 1 else piece.larger_size()
        change = self.resized(piece, piece.demand(), size)
        change.children[0].past = change.children[0].past._replace(failures=failures)
        return change

    def vanished(self, piece: Piece) -> Change:
        path = piece.trail.path(piece.end)
        event = Event("vanish", piece.t, as_rows(path.points.mean()), (piece.id,), ())
        return Change(piece.t, [Look(piece, path)], [], event)

    def cut(self, looks: list[Look], t: float, touch: Touch) -> Change | Verdict:
        pieces, (cut, width) = [own.piece for own in looks], self._cut(looks, touch)
        is_near = [abs(own.past.cut_at - cut.point) < _NEAR * width for own in pieces]
        repeats = max(
            (own.past.repeats + 1) * near for own, near in zip(pieces, is_near, strict=True)
        )
        longest = max(looks, key=lambda own: own.path.length).piece.past
        past = Past(longest.neck, longest.narrowest_cut, repeats=repeats, cut_at=cut.point)
        if repeats > _MOST_REPEATS:
            return Verdict.tangled
        if [own.ends for own in cut.paths] == [own.path.ends for own in looks] and len(looks) == 1:
            return self._trimmed(looks[0], cut.paths[0], t, past, touch)
        children = [self.born(next(self.new_ids), path, t, past) for path in cut.paths]
        kind = "vanish" if not children else "split" if cut.parts_the_region else "merge"
        parents, ids = (tuple(own.id for own in group) for group in (pieces, children))
        event = Event(kind, t, as_rows(cut.point), tuple(sorted(parents)), ids)
        return Change(t, looks, children, event, touch)

    def _is_gone(self, piece: Piece) -> bool:
        is_small = piece.trail.path(piece.end).length < _GONE * piece.past.length
        return is_small and self.setting.model_for(piece.start.ends).method.flow.traits.can_vanish

    def _trimmed(
        self, look: Look, path: Path, t: float, past: Past, touch: Touch
    ) -> Change | Verdict:
        """Only a sliver has gone."""
        piece = look.piece
        if (spent := _spent(piece)) >= self.setting.max_steps:
            return Verdict.max_steps
        if self._is_gone(piece):
            return self.vanished(piece)
        trims = 1 + piece.past.trims * (piece.accepted < _QUIET)
        past = past._replace(length=piece.past.length, trims=trims, spent=spent)
        return Change(t, [look], [self.born(piece.id, path, t, past)], None, touch)

    def _cut(self, looks: list[Look], touch: Touch) -> tuple[Cut, float]:
        setting, paths = self.setting, [own.path for own in looks]
        width = min(thickness(path, setting.lines) for path in paths)
        coarsening = looks[0].piece.past.coarsening if len(looks) == 1 else 1
        wanted = min(setting.bluntness * coarsening, _BLUNTEST) * width
        blunt = Bluntness(max(wanted, min(own.piece.past.narrowest_cut for own in looks)), width)
        if not isinstance(touch, Landing):
            return reconnected(paths, touch, blunt, setting.revolves), blunt.width
        if (line := setting.lines[touch.line]).is_axis:
            blunt = Bluntness(2 * looks[0].piece.past.neck, np.max(paths[0].points.real))
        return detached(paths[0], touch, line, blunt, setting.revolves), blunt.width


def _spent(piece: Piece) -> int:
    return piece.past.spent + piece.accepted + piece.rejected + _CHARGE
