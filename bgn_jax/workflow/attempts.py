"""Carries out planned runs, and again on a better mesh where the first won't do."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any

from bgn_jax._warnings import ignored
from bgn_jax.events import contact
from bgn_jax.integrate.posing.problem import Stop
from bgn_jax.integrate.running.crossings import solve_and_find_crossings
from bgn_jax.integrate.solution import ResolutionWarning, Solution
from bgn_jax.io.notices import ReadWarning
from bgn_jax.workflow import defaults
from bgn_jax.workflow.choices import Choices
from bgn_jax.workflow.rows import has_failed, is_poor, result_row
from bgn_jax.workflow.runs import Run

# For runs that all remesh, or none of which does.
SolveRuns = Callable[[list[Run], Stop | None], Sequence[Solution]]
Row = dict[str, Any]


def _attempt(solve: SolveRuns, runs: list[Run], choices: Choices) -> list[tuple[Solution, Row]]:
    crossings: list[float | None]
    if choices.stop_at_contact:
        solutions, crossings = list(solve(runs, contact)), [None] * len(runs)
    else:
        solutions, crossings = solve_and_find_crossings(
            lambda members, stop: solve([runs[i] for i in members], stop),
            [run.curve for run in runs],
            runs[0].flow,
        )
    return list(zip(solutions, map(result_row, runs, solutions, crossings), strict=True))


def _better(run: Run, row: Row, choices: Choices, most_nodes: float) -> Run | None:
    """First remeshed, and then with more elements. Those rarely mend a failure."""
    needs_more = (has_failed(row) or not row["resolved"] or is_poor(row)) and row["steps"]
    if not (needs_more and choices.leaves_the_mesh_open):
        return None
    if not run.remesh and choices.remesh is None:
        return dataclasses.replace(run, remesh=True)
    count = defaults.more_elements(run.curve.elements, run.curve.degree)
    if has_failed(row) or not count or count * run.curve.degree > most_nodes or not run.on_elements:
        return None
    return dataclasses.replace(run.on_elements(count), remesh=run.remesh)


# Rows tell of an unresolved run, and a second plan only repeats the first one's warnings.
@ignored(ResolutionWarning, ReadWarning)
def solve_runs(
    solve: SolveRuns, runs: list[Run], choices: Choices, most_nodes: float = float("inf")
) -> list[tuple[Solution, Row]]:
    """For runs with the same choices and kind of flow. A failure replaces no answer."""
    pending, results = dict(enumerate(runs)), dict[int, tuple[Solution, Row]]()
    while pending:
        found = _attempt(solve, list(pending.values()), choices)
        tried, pending = pending, {}
        for (i, run), (solution, row) in zip(tried.items(), found, strict=True):
            if i not in results or not has_failed(row):
                results[i] = solution, row
            if better := _better(run, row, choices, most_nodes):
                pending[i] = better
    return list(results.values())
