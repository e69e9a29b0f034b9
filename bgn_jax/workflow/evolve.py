"""What `bgn evolve` does."""

import dataclasses
from typing import Any

import jax
import numpy as np

from bgn_jax._checks import check_count, check_flag
from bgn_jax._host import chosen_device
from bgn_jax._threads import in_threads
from bgn_jax._warnings import ignored, warn
from bgn_jax.fem.network.network import atlas_of
from bgn_jax.flows.base import Flow
from bgn_jax.integrate.running.progress import progress_bar
from bgn_jax.integrate.solution import Solution
from bgn_jax.integrate.solve import solve
from bgn_jax.io.notices import FailureWarning, RunWarning, summarised
from bgn_jax.io.outline import Outline
from bgn_jax.io.readers.options import Background, ColumnChoice, Reading
from bgn_jax.schemes.base import Scheme
from bgn_jax.tracking.interrupts import InterruptWarning
from bgn_jax.tracking.result import TrackedRun
from bgn_jax.workflow.attempts import solve_runs
from bgn_jax.workflow.choices import Choices
from bgn_jax.workflow.jobs import Job, is_tracked_run, list_jobs
from bgn_jax.workflow.neighbours import first_collision, first_neighbours
from bgn_jax.workflow.networks import NetworkJob, is_network, network_job, region_rows, run_network
from bgn_jax.workflow.rows import advice, has_failed, invalid_row
from bgn_jax.workflow.runs import Run
from bgn_jax.workflow.together import Group, read_group, run_group
from bgn_jax.workflow.tracked_rows import advice_on, details, summary_row

_MAX_FRAME_BYTES, _BYTES_IN_A_NODE = 4 * 2**30, 16


@dataclasses.dataclass(frozen=True)
class Result:
    """One outline's. `row` is what `bgn evolve --json` prints; with the status "invalid" it has
    the `reason`, and there is no `solution`. With `track` there is one for all outlines.
    """

    name: str
    properties: dict[str, Any]
    row: dict[str, Any]
    solution: Solution | TrackedRun | None = dataclasses.field(repr=False)
    advice: list[str]
    _outlines: list[Outline] = dataclasses.field(repr=False)


def _solve(
    job: Job, device: Any, frames: int, most_nodes: float, progress: bool
) -> tuple[Solution | None, dict[str, Any]]:
    _, choices, run = job
    if isinstance(run, str):
        return None, invalid_row(run)

    def solve_alone(runs: list[Run], stop: Any) -> list[Solution]:
        (run,) = runs
        if choices.steps:
            saving: dict[str, Any] = {"save_every": -(-choices.steps // frames)}
        else:
            saving = {"save_at": np.linspace(run.t_start, run.t_end, frames + 1)}
        options = choices.solver_options(run.flow, run.curve.closed) | saving
        options |= {"flow": run.flow, "remesh": run.remesh, "throw": False, "progress": progress}
        with jax.default_device(device or chosen_device()):
            solution = solve(run.curve, run.t_end, t_start=run.t_start, stop=stop, **options)
        return [jax.device_get(solution)]

    try:
        return solve_runs(solve_alone, [run], choices, most_nodes)[0]
    except ValueError as error:
        return None, invalid_row(error)


def _result(number: int, job: Job, solution: Solution | None, row: dict[str, Any]) -> Result:
    outline, has_bounds = job.outline, isinstance(job.run, Run) and job.run.flow.bounds is not None
    said = [f"Outline {number} {own}" for own in advice(row, job.choices, has_bounds)]
    row = {"outline": number, "name": outline.name} | row
    return Result(outline.name, outline.properties, row, solution, said, [outline])


def _run_jobs(jobs: list[Job], frames: int, device: Any, progress: bool) -> list[Result]:
    runs = [job.run for job in jobs if isinstance(job.run, Run)]
    if (frames + 1) * sum(run.curve.nodes.nbytes for run in runs) > _MAX_FRAME_BYTES:
        raise ValueError(
            f"The saved frames would take more than {_MAX_FRAME_BYTES // 2**30} GiB. "
            "Use fewer --frames or --elements."
        )

    def place(run: Run | str) -> Any:
        return device(len(run.curve.nodes)) if callable(device) and isinstance(run, Run) else device

    placed, alone, results = [(job, place(job.run)) for job in jobs], len(jobs) == 1, []
    most_nodes = _MAX_FRAME_BYTES / (frames + 1) / len(jobs) / _BYTES_IN_A_NODE
    with progress_bar("evolve", progress and not alone) as report:
        solved = in_threads(
            lambda own: _solve(*own, frames, most_nodes, progress and alone), placed
        )
        for number, (job, found) in enumerate(zip(jobs, solved, strict=True), 1):
            results.append(_result(number, job, *found))
            report(number / len(jobs))
    if all(own.solution is None for own in results):
        raise ValueError(results[0].row["reason"])
    _advise_of_a_collision(results)
    if pair := first_neighbours([job.outline for job in jobs]):
        results[pair[0]].advice.append(
            f"Outline {pair[0] + 1} touches outline {pair[1] + 1}, but each evolves alone, which "
            "leaves gaps and overlaps. --network evolves regions with their shared borders, and "
            "`bgn smooth` smooths them."
        )
    return results


def _advise_of_a_collision(results: list[Result]) -> None:
    ran = [own for own in results if isinstance(own.solution, Solution)]
    solutions: list[Any] = [own.solution for own in ran]
    # Under curve shortening, curves that are apart stay so.
    if solutions[0].settings.flow != "curve-shortening" and (found := first_collision(solutions)):
        first, second, t = ran[found[0]], ran[found[1]], found[2]
        first.advice.append(
            f"Outline {first.row['outline']} crosses outline {second.row['outline']} by t = "
            f"{t:.6g}, since each evolves alone. --track runs them together."
        )


def _run_together(group: Group | NetworkJob, frames: int, progress: bool) -> Result:
    if isinstance(group, NetworkJob):
        solution, row, said = run_network(group, frames, progress)
        whole = Outline(np.zeros((0, 2)), y_down=atlas_of(group.network).legend.y_down)
        row |= {"regions": region_rows(group.network, solution.final)}
        return Result("", {}, row, solution, said, [whole])
    run, outlines = run_group(group, frames, progress), group.outlines
    row = summary_row(group, run) | details(run, outlines)
    name, properties = (
        (outlines[0].name, outlines[0].properties) if len(outlines) == 1 else ("", {})
    )
    return Result(name, properties, row, run, advice_on(run), outlines)


def evolve(
    source: Any,
    *,
    time: float | None = None,
    area_fraction: float | None = None,
    steps: int | None = None,
    tol: float | None = None,
    max_step: float | None = None,
    elements: int | None = None,
    remesh: bool | None = None,
    degree: int | None = None,
    flow: str | Flow | None = None,
    energy: Any = None,
    scheme: str | Scheme | None = None,
    stop_at_contact: bool = False,
    track: bool = False,
    network: bool = False,
    closed: bool = True,
    ends: Any = None,
    axisymmetric: bool = False,
    columns: ColumnChoice = None,
    background: Background = None,
    calibrated: bool = False,
    layer: str | None = None,
    frames: int = 16,
    device: Any = None,
    progress: bool = False,
) -> list[Result]:
    """Evolves each outline of a source in float64, with the defaults and checks of `bgn evolve`.

    The source is what `read_curves` takes, a shape's name, curves, or a run saved as .npz. By
    default each outline gets a mesh that suits it, and runs under error control to half its area.
    Unless `elements` or `steps` is given, a run that this mesh did not resolve is repeated with
    remeshing, and then with more nodes.
    The options are the command's; `flow`, `energy`, `scheme` and `ends` are names or objects, and
    `closed=False` is --open. `device` is a JAX device, or a function from a node count to one.

    Each result has the outline's `name` and `properties`, its `row`, its `solution` in NumPy arrays
    and any `advice`, which is also given as warnings. A bad outline never stops the others.

    With `track=True` all outlines and their holes make one run of `track`, and one result, whose
    row lists the `pieces` and the `events`. With `network=True` the source is read as by
    `read_network`, and there is one result, whose row lists the `regions`.
    """
    check_count("frames", frames)
    with jax.enable_x64(True):
        choices = Choices(
            time,
            area_fraction,
            steps,
            tol,
            elements,
            degree,
            flow,
            scheme,
            stop_at_contact,
            energy,
            not check_flag("closed", closed),
            ends,
            axisymmetric,
            remesh,
            max_step,
            check_flag("track", track) or is_tracked_run(source) or None,
        )
        reading = Reading(columns, choices.closes_paths, background, calibrated, layer)
        prepare: Any = read_group if choices.track else list_jobs
        prepare = network_job if check_flag("network", network) or is_network(source) else prepare
        with summarised():
            found = prepare(source, choices, reading)
        if isinstance(found, Group | NetworkJob):
            with (
                jax.default_device((device(0) if callable(device) else device) or chosen_device()),
                ignored(InterruptWarning),
            ):
                results = [_run_together(found, frames, progress)]
        else:
            results = _run_jobs(found, frames, device, progress)
    with summarised():
        for own in results:
            for i, sentence in enumerate(own.advice):
                kind = FailureWarning if i == 0 and has_failed(own.row) else RunWarning
                warn(sentence, kind, stacklevel=2)
    return results
