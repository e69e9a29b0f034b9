"""The work of `bgn evolve`: a job for each outline, run on every core."""

import dataclasses
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import jax
import numpy as np

from bgn_jax._threads import in_threads
from bgn_jax.cli.devices import DeviceChoice
from bgn_jax.cli.evolve_outputs import check_outputs, write_output
from bgn_jax.cli.printing import print_table
from bgn_jax.cli.runs import (
    Choices,
    Run,
    check_ends_are_used,
    first_run,
    has_failed,
    is_poor,
    mesh_for,
    outline_start,
    plan_run,
    read_source,
    solve_runs,
)
from bgn_jax.cli.session import note, show_progress
from bgn_jax.energies.families import CUSTOM
from bgn_jax.fem.curve import Curve, polyline
from bgn_jax.flows import Axisymmetric
from bgn_jax.integrate.progress import progress_bar
from bgn_jax.integrate.solution import Solution, Status, is_surface
from bgn_jax.integrate.solve import solve
from bgn_jax.io.outline import Outline
from bgn_jax.io.read import located
from bgn_jax.io.solutions import load_with_notes
from bgn_jax.io.writers.tables import to_json

_MAX_FRAME_BYTES = 4 * 2**30

Job = tuple[Outline, Choices, Run]


def _fresh_jobs(source: str, columns: str | None, choices: Choices) -> Iterator[Job]:
    for number, start in enumerate(read_source(source, columns, choices.closes_paths), 1):
        with located(f"Outline {number}"):
            run = first_run(start, choices)
        yield start.outline, choices, run


def _continued_job(saved: Solution, notes: dict[str, Any], given: Choices) -> Job:
    settings, final = saved.settings, saved.final
    if saved.status not in (Status.ok, Status.stopped):
        raise ValueError(f"The saved run can't go on. {Status(int(saved.code)).message}")
    if given.flow is None and ":forced" in settings.flow:
        raise ValueError("A forcing is not stored. Continue in Python, or choose a --flow.")
    name, _, energy = settings.flow.partition("/")
    kept = [name, given.energy or energy, given.scheme or settings.scheme]
    if given.flow is None and any(CUSTOM in label for label in kept):
        raise ValueError(
            "Your own energy, law or step is not stored. Continue in Python, or choose a --flow."
        )
    if given.ends is None and CUSTOM in (settings.ends or ""):
        raise ValueError("Ends that differ within a batch are not stored. Give them with --ends.")
    inherited: dict[str, Any] = {"flow": given.flow or settings.flow}
    inherited["ends"] = given.ends or settings.ends
    inherited["axisymmetric"] = given.axisymmetric or is_surface(saved)
    inherited["scheme"] = given.scheme or (None if given.flow else settings.scheme)
    if given.steps is None and given.tol is None:
        inherited |= {
            "steps": settings.steps,
            "tol": None if saved.tol is None else float(saved.tol),
        }
    choices = dataclasses.replace(given, degree=given.degree or final.degree, **inherited)
    curve = Curve(np.asarray(final.nodes, float), final.degree, final.closed)
    outline = Outline.from_notes(polyline(curve), notes, curve.closed)
    if given.elements or given.degree:
        curve = mesh_for(outline_start(outline), choices)
    return outline, choices, plan_run(curve, choices, float(saved.t))


def _continued_jobs(path: str, given: Choices) -> Iterator[Job]:
    saved, all_notes = load_with_notes(path)
    for batch, notes in zip(saved if isinstance(saved, list) else [saved], all_notes, strict=True):
        for index in np.ndindex(batch.code.shape):
            with located(path):
                job = _continued_job(batch[index] if index else batch, notes, given)
            yield job


def _solve(
    choices: Choices, run: Run, device: Any, frames: int, progress: bool
) -> tuple[Solution, dict[str, Any]]:
    if choices.steps:
        saving: dict[str, Any] = {"save_every": -(-choices.steps // frames)}
    else:
        saving = {"save_at": np.linspace(run.t_start, run.t_end, frames + 1)}
    options = choices.solver_options(run.flow, run.curve.closed) | saving
    options |= {"flow": run.flow, "throw": False, "progress": progress}

    def solve_alone(_: list[int], stop: Any) -> list[Solution]:
        with jax.default_device(device):
            solution = solve(run.curve, run.t_end, t_start=run.t_start, stop=stop, **options)
        return [jax.device_get(solution)]

    (solution,), (row,) = solve_runs(solve_alone, [run], choices)
    return solution, row


def _advise(row: dict[str, Any], choices: Choices, run: Run) -> None:
    meets = "crosses itself" if run.flow.bounds is None else "meets itself, a wall or the axis"
    who, remedy = (
        f"Outline {row['outline']}",
        "more --steps" if choices.steps else "a smaller --tol",
    )
    if has_failed(row):
        note("error", f"{who} failed at t = {row['time']:.6g}. {Status[row['status']].message}")
    elif is_poor(row):
        note(
            "warning",
            f"{who} misses the area law by {row['area_law_deviation']:+.1%}, so the answer is "
            f"poor. Use more --elements (now {row['elements']}) or {remedy}.",
        )
    if row["status"] == Status.stopped.name and not row["steps"]:
        note("warning", f"{who} touches or {meets} at the start, so it stopped there.")
    if row["crossed_at"] is not None:
        note(
            "warning",
            f"{who} {meets} at t = {row['crossed_at']:.6g}. --stop-at-contact ends the run "
            f"there. To check it, use more --elements or {remedy}.",
        )


def _short(row: dict[str, Any]) -> dict[str, Any]:
    names: tuple[str, ...] = (
        "outline",
        "name",
        "status",
        "time",
        "steps",
        "elements",
        "area",
        "length",
    )
    names += ("surface_area", "volume", "crossed_at")
    deviation = row["area_law_deviation"]
    law = None if deviation is None else f"{deviation:+.3%}"
    return {name: row.get(name) for name in names} | {"off_area_law": law}


def evolve_source(
    source: str,
    columns: str | None,
    choices: Choices,
    frames: int,
    outputs: list[Path],
    color: str,
    as_json: bool,
    where: DeviceChoice,
) -> bool:
    """Runs, prints and writes. Says whether no run failed."""
    check_outputs(outputs, Path(source))
    saved = source.lower().endswith(".npz")
    jobs = list(
        _continued_jobs(source, choices) if saved else _fresh_jobs(source, columns, choices)
    )
    if any(path.suffix.lower() == ".stl" for path in outputs) and not all(
        isinstance(run.flow, Axisymmetric) for *_, run in jobs
    ):
        raise ValueError("An .stl file holds a surface of revolution. Add --axisymmetric.")
    check_ends_are_used((outline for outline, *_ in jobs), choices)
    if (frames + 1) * sum(run.curve.nodes.nbytes for *_, run in jobs) > _MAX_FRAME_BYTES:
        raise ValueError(
            f"The saved frames would take more than {_MAX_FRAME_BYTES // 2**30} GiB. "
            "Use fewer --frames or --elements."
        )

    placed = [(own, run, where.devices(1, len(run.curve.nodes))[0]) for _, own, run in jobs]
    solutions, rows = [], []
    with progress_bar("evolve", show_progress() and len(jobs) > 1) as report:
        alone = show_progress() and len(jobs) == 1
        results = in_threads(lambda job: _solve(job[0], job[1], job[2], frames, alone), placed)
        for number, ((outline, *_), (solution, row)) in enumerate(
            zip(jobs, results, strict=True), 1
        ):
            solutions.append(solution)
            rows.append({"outline": number, "name": outline.name} | row)
            report(number / len(jobs))
    if as_json:
        print(to_json(rows), end="")
    else:
        settings = solutions[0].settings
        title = f"{settings.flow}, {settings.scheme} scheme, degree {rows[0]['degree']}"
        print_table(list(map(_short, rows)), title)
    for row, (_, own, run) in zip(rows, jobs, strict=True):
        _advise(row, own, run)
    for path in outputs:
        write_output(path, [job[0] for job in jobs], solutions, color)
        note("wrote", path)
    return not any(map(has_failed, rows))
