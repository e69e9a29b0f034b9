"""The work of `bgn sweep`: chunks of members, each saved when it is done."""

import collections
import dataclasses
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

import jax
import numpy as np

import bgn_jax
from bgn_jax._warnings import ignored
from bgn_jax.cli.devices import DeviceChoice
from bgn_jax.cli.grid import Member, identity
from bgn_jax.cli.printing import print_table
from bgn_jax.cli.session import note, show_progress
from bgn_jax.cli.sweep_tracked import group_for, job_for, run_members
from bgn_jax.ends.labels import ends_label
from bgn_jax.flows.base import Flow
from bgn_jax.integrate.parallel.processes import from_each_process, together
from bgn_jax.integrate.running.progress import progress_bar
from bgn_jax.integrate.solution import Solution
from bgn_jax.io.notices import located, summarised
from bgn_jax.io.solutions import Saved
from bgn_jax.io.sweep_folder import SweepFolder
from bgn_jax.io.writers.tables import Rows, to_json
from bgn_jax.workflow.attempts import Row, solve_runs
from bgn_jax.workflow.choices import Choices
from bgn_jax.workflow.rows import has_failed, invalid_row, is_poor, is_unresolved
from bgn_jax.workflow.runs import Run, check_start, first_run
from bgn_jax.workflow.together import end_time

_MAX_PRINTED_ROWS = 40


def _claim(folder: SweepFolder, sweep_identity: str, chunks: int) -> list[Rows | None]:
    """Each chunk's rows if it is done. Only the first process needs to see the folder."""
    mine = np.frombuffer(f"{sweep_identity}{chunks:020d}".encode(), np.uint8)
    if (from_each_process(mine) != mine).any():
        raise ValueError("The processes were given different sweeps. Give all the same one.")

    def look() -> list[Rows | None]:
        if jax.process_index() != 0:
            return [None] * chunks
        folder.claim()
        return [folder.finished_rows(index) for index in range(chunks)]

    found = together(look)
    done = from_each_process(np.array([rows is not None for rows in found], np.int32))[0]
    return [(rows or []) if is_done else None for rows, is_done in zip(found, done, strict=True)]


def _located(members: list[Member], i: int, first: int = 0) -> AbstractContextManager[None]:
    return located(f"Member {first + i} ({members[i].description['source']})")


def _check_members(members: list[Member]) -> None:
    """A mistake found after hours of work could be mended only by starting a new sweep.

    That is one in a grid, or one that no outline survives. A bad outline only gets its row.
    """
    errors, has_sound = [], False
    for i, member in enumerate(members):
        try:
            with ignored(Warning), _located(members, i):
                if member.digest and has_sound:
                    continue
                if member.network:
                    # Members of one grid differ only in what their shape is given.
                    if i == 0 or member.digest or member.choices is not members[i - 1].choices:
                        job_for(member)
                elif member.choices.track:
                    end_time(group_for(member))
                else:
                    check_start(member.start(), member.choices)
            has_sound = True
        except ValueError as error:
            if not member.digest:
                raise
            errors.append(error)
    if errors and not has_sound:
        raise errors[0]


def _with_own_labels(solution: Solution, flow: Flow) -> Solution:
    """A batch's settings have only what its members share."""
    if flow.bounds is None or not flow.bounds.ends:
        return solution
    settings = dataclasses.replace(
        solution.settings, flow=flow.label, ends=ends_label(flow.bounds.ends)
    )
    return dataclasses.replace(solution, settings=settings)


def _run_alike(
    runs: list[Run], choices: Choices, where: DeviceChoice
) -> list[tuple[Solution, Row]]:
    def solve_together(runs: list[Run], stop: Any) -> list[Solution]:
        curves, ends = [run.curve for run in runs], [run.t_end for run in runs]
        devices = where.devices(len(runs), sum(len(curve.nodes) for curve in curves) // len(runs))
        options = choices.solver_options(runs[0].flow, curves[0].closed)
        options |= {"stop": stop, "remesh": runs[0].remesh, "devices": devices}
        flows = runs[0].flow if curves[0].closed else [run.flow for run in runs]
        found = bgn_jax.sweep(curves, ends, flow=flows, **options)
        return [_with_own_labels(own, run.flow) for run, own in zip(runs, found, strict=True)]

    return solve_runs(solve_together, runs, choices)


def _run_chunk(
    members: list[Member], first: int, where: DeviceChoice
) -> tuple[list[Saved], Rows, Rows]:
    """The solutions, their notes, and the rows of the members that could not run."""
    runs, notes, invalid, groups = {}, {}, [], collections.defaultdict(list)
    with summarised():
        for i, member in enumerate(members):
            if member.runs_alone:
                continue
            head = {"member": first + i} | member.description
            try:
                with _located(members, i, first):
                    runs[i] = first_run(start := member.start(), member.choices)
            except ValueError as error:
                invalid.append(head | invalid_row(error.__cause__))
                continue
            notes[i] = start.outline.notes() | {"row": head}
            alike = dataclasses.replace(member.choices, time=None, area_fraction=None)
            groups[alike, jax.tree.structure(runs[i].flow)].append(i)
    solutions: dict[int, Saved] = {}
    for (choices, _), own in groups.items():
        found = _run_alike([runs[i] for i in own], choices, where)
        for i, (solution, row) in zip(own, found, strict=True):
            solutions[i] = solution
            notes[i]["row"] |= row
    tracked = {first + i: own for i, own in enumerate(members) if own.runs_alone}
    for run, own_notes in run_members(tracked) if tracked else ():
        if run is None:
            invalid.append(own_notes["row"])
        else:
            i = own_notes["row"]["member"] - first
            solutions[i], notes[i] = run, own_notes
    return [solutions[i] for i in sorted(notes)], [notes[i] for i in sorted(notes)], invalid


def _report(rows: Rows, as_json: bool) -> None:
    counts = collections.Counter(row["status"] for row in rows)
    title = f"{len(rows)} members: " + ", ".join(f"{n} {status}" for status, n in counts.items())
    hidden = (
        "initial_area",
        "initial_length",
        "initial_surface_area",
        "initial_volume",
        "mesh_ratio",
        "reason",
        "remeshed",
        *(() if any(map(is_unresolved, rows)) else ("resolved",)),
    )
    if as_json:
        print(to_json(rows), end="")
    else:
        shown = [
            {k: v for k, v in row.items() if k not in hidden} for row in rows[:_MAX_PRINTED_ROWS]
        ]
        print_table(shown, title + (f"; the first {len(shown)}:" if len(shown) < len(rows) else ""))
    if poor := sum(map(is_poor, rows)):
        note(
            "warning",
            f"{poor} members miss the area law by more than 1%. Use more --elements, more --steps "
            "or a smaller --tol.",
        )
    if doubtful := sum(map(is_unresolved, rows)):
        note(
            "warning",
            f"{doubtful} members are not resolved by their meshes, as the summary shows. Use more "
            "--elements, --remesh or a smaller --tol.",
        )
    if times := [row["crossed_at"] for row in rows if row.get("crossed_at") is not None]:
        note(
            "warning",
            f"{len(times)} members meet themselves, a wall or the axis, the first at "
            f"t = {min(times):.6g}. The summary has each time as crossed_at. --track follows "
            "the pieces, and --stop-at-contact ends a run there.",
        )


def sweep_members(
    members: list[Member], output: Path, chunk: int, as_json: bool, where: DeviceChoice
) -> bool:
    """Runs what the folder does not have yet, and reports. Says whether no member failed."""
    writes = jax.process_index() == 0
    together(lambda: _check_members(members if writes and not any(output.glob("*")) else []))
    starts, own_identity = range(0, len(members), chunk), identity(members)
    folder = SweepFolder(output, own_identity, len(members), chunk)
    chunks = _claim(folder, own_identity, len(starts))
    if writes and (done := len(chunks) - chunks.count(None)):
        note("resuming", f"{done} of {len(chunks)} chunks are done.")

    rows: Rows = []
    with progress_bar("sweep", show_progress() and writes) as report:
        for index, (start, finished) in enumerate(zip(starts, chunks, strict=True)):
            if finished is None:
                solutions, notes, invalid = _run_chunk(members[start : start + chunk], start, where)
                if writes:
                    folder.write_chunk(index, solutions, notes, invalid)
                finished = sorted(
                    [own["row"] for own in notes] + invalid, key=lambda row: row["member"]
                )
            rows += finished
            report((index + 1) / len(chunks))
    if writes:
        summary = folder.write_summary(rows)
        _report(rows, as_json)
        note("wrote", summary)
        if failed := sum(map(has_failed, rows)):
            first = next(filter(has_failed, rows))
            why = f" Member {first['member']}: {first['reason']}" if first.get("reason") else ""
            note("error", f"{failed} members failed. The summary has their status and reason.{why}")
            return False
    return True
