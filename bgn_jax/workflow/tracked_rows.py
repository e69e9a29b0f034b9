"""What came of a run of `track`, as rows."""

import collections

import numpy as np

from bgn_jax.fem.curve import Curve
from bgn_jax.integrate.solution import is_surface
from bgn_jax.io.outline import Outline
from bgn_jax.io.pieces import outlines_of_run
from bgn_jax.io.tracked_runs import event_row
from bgn_jax.tracking.result import TrackedRun
from bgn_jax.workflow import defaults
from bgn_jax.workflow.attempts import Row
from bgn_jax.workflow.together import Group


def _measures(curves: list[Curve], revolves: bool) -> dict[str, float]:
    names = ("area", "length", "surface_area", "volume")[: 2 + 2 * revolves]
    return {name: sum(float(getattr(own, name)()) for own in curves) + 0.0 for name in names}


def _deviation(group: Group, run: TrackedRun) -> float | None:
    """From the area law, or from the area or the volume that the flow keeps."""
    name = "volume" if is_surface(run) else "area"
    first = [float(getattr(own, name)()) for own in run.frames[0]]
    rate = defaults.rate_of_each(group.flow, group.curves)
    has_cuts = any(own.kind != "vanish" and own.t > group.t_start for own in run.events)
    if rate is None or (rate and has_cuts):
        return None
    elapsed = float(run.t) - group.t_start
    mean_rate = (defaults.total_area(first, rate, elapsed) - sum(first)) / (elapsed or 1)
    last = _measures(run.final, is_surface(run))[name]
    return defaults.area_deviation(sum(first), last, mean_rate, elapsed)


def summary_row(group: Group, run: TrackedRun) -> Row:
    kinds = collections.Counter(own.kind for own in run.events)
    first, last = (_measures(own, is_surface(run)) for own in (group.curves, run.final))
    row: Row = {"status": run.status.name, "time": float(run.t), "steps": run.stats["accepted"]}
    row |= {"curves": len(run.final), "splits": kinds["split"], "merges": kinds["merge"]}
    row |= {"vanished": kinds["vanish"]}
    for name in last:
        row |= {f"initial_{name}": first[name], name: last[name]}
    row |= {"area_law_deviation": _deviation(group, run), "resolved": run.resolved}
    return row | {"reason": run.reason}


def _centroid(curve: Curve) -> list[float]:
    """Of the region, or of the path if it encloses next to nothing."""
    points = np.asarray(curve.nodes, float)
    offsets = points - points[0]
    after = np.roll(offsets, -1, axis=0)
    weights = offsets[:, 0] * after[:, 1] - offsets[:, 1] * after[:, 0]
    if abs(weights.sum()) <= 1e-9 * float(curve.length()) ** 2:
        return points.mean(0).tolist()
    return (points[0] + weights @ (offsets + after) / (3 * weights.sum())).tolist()


def details(run: TrackedRun, given: list[Outline]) -> Row:
    """A row for each final piece, and for each event."""
    pieces = []
    for own_id, curve, outline in zip(
        run.ids[-1], run.final, outlines_of_run(run, given), strict=True
    ):
        row = {"piece": own_id, "name": outline.name, "hole": bool(outline.place.get("hole"))}
        row |= {"elements": curve.elements, **_measures([curve], is_surface(run))}
        pieces.append(row | {"centroid": _centroid(curve)})
    return {"pieces": pieces, "events": list(map(event_row, run.events))}


def advice_on(run: TrackedRun) -> list[str]:
    """For a failure, that comes first."""
    said = [f"The run ended at t = {run.t:.6g}: {run.reason}"] if run.reason else []
    if any(own.kind == "merge" and own.t == run.ts[0] for own in run.events):
        said.append("Some outlines share a border, so they merge at the start.")
    return said
