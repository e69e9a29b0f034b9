"""Runs of plain P1 curve shortening in which nothing is traced: they need no compilation.

This is `driver.py` in NumPy, around the native time loops, for a batch of curves.
"""

import functools
import math
from typing import Any

import jax
import numpy as np
from jaxtyping import Float

from bgn_jax._threads import check_not_cancelled, spare_cores
from bgn_jax.fem.curve import Curve, host_curve
from bgn_jax.fem.spurs import may_have_spurs, without_spurs
from bgn_jax.flows.traits import Traits
from bgn_jax.flows.units import Units
from bgn_jax.integrate.checks.resolution import Region, Tally, is_resolved
from bgn_jax.integrate.checks.verdicts import Verdict
from bgn_jax.integrate.native.fused import INTEGERS, REALS, TALLIED, Fusion, Task
from bgn_jax.integrate.over_levels.levels import GivenLevels
from bgn_jax.integrate.over_levels.loop import frame_blocks
from bgn_jax.integrate.posing.plan import Plan
from bgn_jax.integrate.posing.pose import SETTLING_STEPS
from bgn_jax.integrate.running.progress import Report
from bgn_jax.integrate.solution import Outcome
from bgn_jax.linalg import native

Nodes = Float[np.ndarray, "members nodes 2"]

# Node steps in one call, after which Python can show progress and hear an interrupt.
_WORK_PER_CALL = 2**23

_without_spurs = jax.jit(without_spurs)


@functools.cache
def _record(names: tuple[str, ...], dtype: Any) -> np.dtype:
    return np.dtype([(name, dtype) for name in names])


class _Batch:
    """The curves and their states, which the kernel changes in place."""

    def __init__(self, nodes: Nodes, units: Units, levels: Any, **fields: Any):
        self.origin, self.length = units.origin[:, None], units.length[:, None, None]
        self.unit, self.levels = units.time, levels
        self.points = np.divide(
            nodes - self.origin if self.origin.any() else nodes, self.length, order="C"
        )
        self._reals = np.zeros(len(nodes), _record(REALS, nodes.dtype))
        self._integers = np.zeros(len(nodes), _record(INTEGERS, np.int32))
        extent = np.abs(units.origin).max(1) / units.length
        self.call(task=Task.begin, origin_extent=extent, **fields)

    def __getitem__(self, name: str) -> np.ndarray:
        return (self._reals if name in REALS else self._integers)[name]

    def call(self, **fields: Any) -> None:
        check_not_cancelled()
        for name, value in fields.items():
            self[name][:] = value
        native.run_directly(self.points, self._reals, self._integers, self.levels, spare_cores())

    def is_running(self) -> np.ndarray:
        return self["code"] == Verdict.ok

    def steps_per_call(self) -> int:
        return max(2 * _WORK_PER_CALL // (self.points.size * int(self["runs"][0]) ** 2), 1)

    def frame(self) -> Nodes:
        points = self.points * self.length
        return points + self.origin if self.origin.any() else points


def _over_levels(batch: _Batch, plan: Plan, t_end: Any, report: Report) -> tuple[Any, Any]:
    assert plan.steps is not None
    steps, (per_frame, _, block) = (
        plan.steps,
        frame_blocks(plan.steps, plan.save_every, plan.times is not None),
    )
    stride = block * math.ceil(batch.steps_per_call() / block)
    saved = [] if plan.save_every is None else [(batch["accepted"].copy(), batch.frame())]
    for first in range(0, steps, per_frame):
        last = min(first + per_frame, steps)
        for start in range(first, last, stride):
            if not batch.is_running().any():
                break
            batch.call(task=Task.over_levels, goal=min(start + stride, last), block=block)
            report(min(start + stride, last) / steps)
        saved.append((batch["accepted"].copy(), batch.frame()))
    taken, frames = (np.stack(part, axis=1) for part in zip(*saved, strict=True))
    if batch.levels is None:
        elapsed = taken.astype(t_end.dtype) * batch["tau"][:, None]
    else:
        elapsed = np.take_along_axis(batch.levels, taken, axis=1)
    return np.where(
        taken == steps, t_end[:, None], plan.t_start + batch.unit[:, None] * elapsed
    ), frames


def _under_error_control(batch: _Batch, plan: Plan, t_end: Any, report: Report) -> tuple[Any, Any]:
    max_step = np.inf if plan.max_step is None else plan.max_step
    duration, max_step, saved = (t_end - plan.t_start) / batch.unit, max_step / batch.unit, []
    options = {"tol": plan.tol, "max_step": max_step, "max_steps": plan.max_steps, "end": duration}
    batch.call(task=Task.under_error_control, may_grow=True, **options)
    for time in [*(() if plan.save_at is None else plan.save_at), t_end]:
        target = (time - plan.t_start) / batch.unit
        while (batch.is_running() & (batch["t"] < target)).any():
            batch.call(target=target, goal=batch["accepted"] + batch.steps_per_call())
            report(float((batch["t"] / duration).min()))
        saved.append(
            (
                np.where(batch["t"] == target, time, plan.t_start + batch.unit * batch["t"]),
                batch.frame(),
            )
        )
    ts, frames = (np.stack(part, axis=1) for part in zip(*saved, strict=True))
    return ts, frames


def _is_resolved(batch: _Batch) -> Any:
    x, y = np.moveaxis(batch.points - batch.points[:, :1], -1, 0)
    doubled = np.einsum("mi,mi->m", x[:, :-1], y[:, 1:]) - np.einsum(
        "mi,mi->m", x[:, 1:], y[:, :-1]
    )
    first, last = np.where(
        batch["is_simple"], [2 * np.pi * batch["lifetime"], abs(doubled) / 2], np.nan
    )
    region = Region(first, last, loss := 2 * np.pi * batch["t"], last - first + loss)
    tally = Tally(*(batch[name] for name in TALLIED))
    return is_resolved(tally, batch["code"], batch["initial_length"], region)


def _begin(fusion: Fusion, plan: Plan, nodes: Nodes, t_end: Any) -> _Batch:
    units = Units.suiting(nodes, 2, Traits(is_known=True), None)
    duration, levels, fields = (t_end - plan.t_start) / units.time, None, fusion.fields(nodes.dtype)
    if plan.times is not None:
        given = GivenLevels.of(plan.times, plan.t_start, t_end[0])
        levels = np.asarray(given.times)[None] / units.time[:, None]
        fields["earliest_settling"] = levels[:, min(SETTLING_STEPS, given.steps)]
    elif plan.steps is not None:
        tau = duration / plan.steps
        fields |= {"tau": tau, "earliest_settling": SETTLING_STEPS * tau}
    return _Batch(nodes, units, levels, latest_settling=duration / 2, **fields)


def integrate_directly(
    fusion: Fusion, plan: Plan, nodes: Nodes, t_end: Float[np.ndarray, " members"], report: Report
) -> Outcome | None:
    """The batch's outcome, or None if there is an event to locate."""
    with np.errstate(all="ignore"):
        batch = _begin(fusion, plan, nodes, t_end)
        spurred = [
            i
            for i in np.flatnonzero(~batch["is_well_apart"].astype(bool))
            if may_have_spurs(nodes[i])
        ]
        if spurred:
            starts = np.array(nodes)
            starts[spurred] = [_without_spurs(Curve(nodes[i])).nodes for i in spurred]
            batch = _begin(fusion, plan, starts, t_end)
        if fusion.stops_at_contact and not batch["is_simple"].all():
            return None
        loop = _over_levels if plan.tol is None else _under_error_control
        ts, frames = loop(batch, plan, t_end, report)
        resolved = None if plan.tol is None else _is_resolved(batch)
    if (batch["code"] == Verdict.stopped).any():
        return None
    for i in spurred:
        frames[i, ts[i] == plan.t_start] = nodes[i]
    counts = batch["accepted"].copy(), batch["rejected"].copy()
    tol = None if plan.tol is None else np.full_like(t_end, plan.tol)
    return Outcome.of(ts, host_curve(frames, 1), batch["code"].copy(), counts, t_end, tol, resolved)
