"""One piece of a run: its legs, and what ends the last of them."""

import dataclasses
import enum
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from bgn_jax.events import as_seen_in_a_run
from bgn_jax.fem.curve import Curve, host_curve
from bgn_jax.integrate.checks.verdicts import Status, Verdict
from bgn_jax.integrate.posing.state import Pause
from bgn_jax.integrate.running.stretches import first_pause
from bgn_jax.topology.meshing import Demand
from bgn_jax.topology.paths import Path, as_complex, as_rows
from bgn_jax.topology.touches import Crossing, Landing, Spot, Touch, landing, necks, self_crossing
from bgn_jax.tracking.legs import Fence, leg
from bgn_jax.tracking.setting import SIZES, Setting, without_derivatives
from bgn_jax.tracking.trails import Trail, first_found

# A piece gets another size once it needs so many times its elements.
_TOO_FEW, _TOO_MANY = 1.6, 1 / 8
# The tolerance of a shrinking piece stays relative to its first size, up to this.
_LOOSEST = 1e-3


class Ending(enum.Enum):
    """Why a leg's piece can't simply go on."""

    touch = enum.auto()
    stop = enum.auto()
    extinction = enum.auto()
    failure = enum.auto()


class Finding(NamedTuple):
    ending: Ending
    touch: Touch | None = None
    verdict: Verdict = Verdict.ok


class Past(NamedTuple):
    """What a piece hands on when it starts anew."""

    # The radius at which its necks count as closed.
    neck: float
    # No cut in its lineage is narrower, or slivers would shed ever smaller slivers.
    narrowest_cut: float
    # Its length when it got its id.
    length: float = np.inf
    # How often a corner that lasts has had to be cut off.
    trims: int = 0
    # Attempts at a step, with a charge for each new start.
    spent: int = 0
    # Failures and cuts that followed each other with no progress.
    failures: int = 0
    repeats: int = 0
    cut_at: complex = complex(np.inf)

    @property
    def coarsening(self) -> float:
        """Such a corner draws ever shorter elements and steps, which gain nothing."""
        return 1.5 ** min(self.trims, 30)


@dataclasses.dataclass(eq=False)
class Piece:
    """A curve from one start to the next. It keeps its `id` unless the topology changes."""

    id: int
    start: Path
    t_start: float
    past: Past
    setting: Setting
    # The latest leg, the row at which it ends, and what was found there.
    trail: Trail = dataclasses.field(init=False)
    end: float = 0.0
    finding: Finding | None = None
    accepted: int = 0
    rejected: int = 0
    _state: Any = None

    def __post_init__(self) -> None:
        self.trail = Trail(np.array([self.t_start]), self.start.points[None], self.start.ends)
        self.finding = self._found(0)

    @property
    def t(self) -> float:
        return self.trail.time_of(self.end)

    @property
    def elements(self) -> int:
        return len(self.start.points) - (not self.start.closed)

    def fence(self, setting: Setting, dtype: Any = float) -> Fence:
        return Fence.of(setting.lines, self.start.ends, self.past.neck, setting.stop, dtype)

    def advance(self, target: float) -> None:
        """By one leg, which ends at this time at the latest."""
        setting, start = self.setting, host_curve(as_rows(self.start.points), 1, self.start.closed)
        shrinkage = self.past.length / self.trail.path(self.end).length
        tol = float(np.clip(setting.tol * shrinkage, setting.tol, max(_LOOSEST, setting.tol)))
        plan = setting.plan(np.asarray(self.t_start), tol)
        plan = plan._replace(max_steps=np.asarray(plan.max_steps - self.past.spent, np.int32))
        no_goal = np.iinfo(np.int32).max
        if self._state is None:
            pause = first_pause(start, no_goal, remeshes=True)
        else:
            pause = Pause(self._state, np.asarray(True), np.asarray(no_goal, np.int32))
        model, times = setting.model_for(self.start.ends), np.array([target, setting.t_end])
        finest = np.asarray(
            min(setting.tol * self.past.coarsening, _LOOSEST) * (self.past.trims > 0)
        )
        steps = leg(model, plan, start, times, finest, self.fence(setting), pause)
        steps = jax.device_get(without_derivatives(steps))
        rows, self._state = slice(steps.count + 1), steps.state
        self.trail = Trail(steps.ts[rows], as_complex(steps.nodes[rows]), self.start.ends)
        self.accepted = int(steps.state.accepted - steps.state.control.upkeep.remeshes)
        self.rejected, self.end = int(steps.state.rejected), self.trail.last
        self.finding = None if steps.is_clear else self._found(self.end)
        if self.finding is not None and self.end:
            self._locate(self.finding)
        elif steps.state.code != Verdict.ok:
            self.finding = self._meaning_of(Verdict(int(steps.state.code)))

    def retire(self) -> None:
        """Frees what the record of the run does not need."""
        del self.trail, self._state

    def demand(self) -> Demand:
        return Demand.of(self.trail.path(self.end), self.setting.lines, self.setting.turn)

    def better_size(self, needed: float) -> int | None:
        size = self.setting.size_for(needed)
        is_poor = not _TOO_MANY <= needed / self.elements <= _TOO_FEW
        return size if is_poor and size != self.elements else None

    def larger_size(self) -> int:
        return next((own for own in SIZES if own > self.elements), self.elements)

    def _found(self, row: float) -> Finding | None:
        path, setting = self.trail.path(row), self.setting
        if setting.stop is not None:
            flow = setting.model_for(path.ends).method.flow
            seen = as_seen_in_a_run(Curve(as_rows(path.points), 1, path.closed), flow)
            t = jnp.asarray(self.trail.time_of(row))
            value = np.asarray(without_derivatives(setting.stop(seen, t)))
            if np.isnan(value):
                return Finding(Ending.failure, verdict=Verdict.nonfinite_stop)
            if value <= 0:
                return Finding(Ending.stop)
        touch = landing(path, setting.lines, self.past.neck) or self_crossing(path)
        return touch and Finding(Ending.touch, touch)

    def _locate(self, found: Finding) -> None:
        """Within the last step, unless that is a remesh."""
        if self.trail.ts[-1] > self.trail.ts[-2]:
            self.end, self.finding = first_found(self._found, self.end - 1, self.end, found)

    def _meaning_of(self, verdict: Verdict) -> Finding:
        """The checks of `solve` refuse a step that takes ends past each other, or the axis."""
        path = self.trail.path(self.end)
        if verdict == Verdict.ends_met:
            return Finding(Ending.touch, Crossing(Spot(0, 0.0), Spot(self.elements - 1, 1.0)))
        if verdict == Verdict.closed_neck:
            axis = next(i for i, line in enumerate(self.setting.lines) if line.is_axis)
            if (radii := necks(path, axis)).min() < 10 * self.past.neck:
                return Finding(Ending.touch, Landing(axis, int(radii.argmin())))
        is_extinct = verdict.status == Status.extinct
        return Finding(Ending.extinction if is_extinct else Ending.failure, verdict=verdict)
