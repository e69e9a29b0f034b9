"""What came of a run, as a row and as advice."""

from typing import Any

import numpy as np

from bgn_jax.integrate.checks.verdicts import Status
from bgn_jax.integrate.solution import Solution, is_surface
from bgn_jax.workflow import defaults
from bgn_jax.workflow.choices import Choices
from bgn_jax.workflow.runs import Run

INVALID = "invalid"
_MEASURES = (
    *("time", "steps", "elements", "degree", "initial_area", "area", "initial_length", "length"),
    *("mesh_ratio", "area_law_deviation", "crossed_at", "resolved", "remeshed"),
)


def result_row(run: Run, solution: Solution, crossed_at: float | None) -> dict[str, Any]:
    final, time = solution.final, float(np.asarray(solution.t))
    initial_area, area = float(run.curve.area()), float(final.area())
    status = Status(int(solution.code))
    enclosed, surface = (initial_area, area), {}
    if is_surface(solution):
        enclosed = float(run.curve.volume()), float(final.volume())
        surface = {
            "initial_surface_area": float(run.curve.surface_area()),
            "surface_area": float(final.surface_area()),
            "initial_volume": enclosed[0],
            "volume": enclosed[1],
        }
    return {
        "status": status.name,
        "time": time,
        "steps": int(solution.stats["accepted"]),
        "elements": final.elements,
        "degree": final.degree,
        "initial_area": initial_area,
        "area": area,
        "initial_length": float(run.curve.length()),
        "length": float(final.length()),
        "mesh_ratio": float(final.mesh_ratio()),
        "area_law_deviation": defaults.area_deviation(*enclosed, run.area_rate, time - run.t_start),
        "crossed_at": crossed_at,
        "resolved": solution.resolved,
        "remeshed": run.remesh,
        "reason": solution.reason if has_failed({"status": status.name}) else None,
    } | surface


def has_failed(row: dict[str, Any]) -> bool:
    """Extinction and contact are answers, not failures."""
    return row["status"] not in (Status.ok.name, Status.extinct.name, Status.stopped.name)


def is_poor(row: dict[str, Any]) -> bool:
    return abs(row.get("area_law_deviation") or 0) > defaults.POOR_DEVIATION


def is_unresolved(row: dict[str, Any]) -> bool:
    """A row from an earlier release does not tell."""
    return row.get("resolved") is False and not has_failed(row)


def invalid_row(reason: object) -> dict[str, Any]:
    """For an outline that could not run."""
    return {"status": INVALID, **dict.fromkeys(_MEASURES), "reason": str(reason)}


def advice(row: dict[str, Any], choices: Choices, has_bounds: bool) -> list[str]:
    """Sentences that follow the outline's name. For a failure, that comes first."""
    if row["status"] == INVALID:
        return [f"can't be run. {row['reason']}"]
    said, remedy = [], "more --steps" if choices.steps else "a smaller --tol"
    meets = "meets itself, a wall or the axis" if has_bounds else "crosses itself"
    if has_failed(row):
        said.append(f"failed at t = {row['time']:.6g}: {row['reason']}")
    elif is_poor(row) or is_unresolved(row):
        fault, miss = "is not resolved by its mesh, so the answer may be", row["area_law_deviation"]
        if is_poor(row):
            fault = f"misses the area law by {miss:+.1%}, so the answer is"
        remesh = "" if row["remeshed"] else ", --remesh"
        said.append(
            f"{fault} poor. Use more --elements (now {row['elements']}){remesh} or {remedy}."
        )
    if row["status"] == Status.stopped.name and not row["steps"]:
        said.append(f"touches or {meets} at the start, so it stopped there.")
    if row["crossed_at"] is not None:
        said.append(
            f"{meets} at t = {row['crossed_at']:.6g}. --track follows the pieces, and "
            f"--stop-at-contact ends the run there. To check it, use more --elements or {remedy}."
        )
    return said
