"""What `bgn evolve --track` does: all outlines of a source in one run of `track`."""

import contextlib
import dataclasses
import os
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from bgn_jax._warnings import ignored, warn
from bgn_jax.events import contact
from bgn_jax.fem.curve import Curve, host_curve, with_nodes
from bgn_jax.fem.points import SelfIntersectionWarning, clean
from bgn_jax.fem.resample import resample
from bgn_jax.flows.axisymmetric import Axisymmetric
from bgn_jax.flows.base import Flow
from bgn_jax.integrate.solution import is_surface
from bgn_jax.io.notices import FailureWarning, PartsWarning, located, titled
from bgn_jax.io.outline import Outline
from bgn_jax.io.readers.options import Reading
from bgn_jax.io.solutions import holds_tracked_runs, load_with_notes
from bgn_jax.schemes.method import scheme_named
from bgn_jax.topology.nesting import shells_of_holes
from bgn_jax.topology.paths import as_complex
from bgn_jax.tracking.request import checked_flow, stored_flow, with_named_ends
from bgn_jax.tracking.result import TrackedRun
from bgn_jax.tracking.starts import CurveError, areas_at_the_start
from bgn_jax.tracking.track import track
from bgn_jax.workflow import defaults
from bgn_jax.workflow.choices import Choices
from bgn_jax.workflow.jobs import is_saved_run, list_jobs
from bgn_jax.workflow.orientation import oriented
from bgn_jax.workflow.runs import Run, check_ends_are_used, flow_for
from bgn_jax.workflow.starts import Start, read_source


class Group(NamedTuple):
    """Outlines that run together. `start` has a curve for each, or is the run that goes on."""

    outlines: list[Outline]
    start: list[Curve] | TrackedRun
    flow: Flow
    choices: Choices
    t_start: float = 0.0
    # Of the outlines in their source, if some are left out.
    numbers: Sequence[int] | None = None

    @property
    def curves(self) -> list[Curve]:
        return self.start.final if isinstance(self.start, TrackedRun) else self.start


def holes_among(outlines: Sequence[Outline]) -> dict[int, int | None]:
    """Each with the outline round it. Unless the file says so, it must run against that one."""
    usable = [i for i, own in enumerate(outlines) if len(own.points) > 2]
    usable = [i for i in usable if np.isfinite(outlines[i].points).all()]
    paths = [as_complex(outlines[i].points) for i in usable]
    holes: dict[int, int | None] = {}
    turned = shells_of_holes(paths) | shells_of_holes([own[::-1] for own in paths])
    for inner, outer in sorted(turned.items(), key=lambda pair: -np.ptp(paths[pair[0]].real)):
        if usable[outer] not in holes and "hole" not in outlines[usable[inner]].place:
            holes[usable[inner]] = usable[outer]
    marked = [i for i in usable if outlines[i].place.get("hole")]
    if marked:
        signs = [-1 if i in marked else 1 for i in usable]
        rings = [
            as_complex(clean(outlines[i].points))[::sign]
            for i, sign in zip(usable, signs, strict=True)
        ]
        around = {usable[i]: usable[j] for i, j in shells_of_holes(rings).items()}
        holes |= {i: around.get(i) for i in marked}
    return holes


def _curve(outline: Outline) -> Curve:
    if outline.problem:
        raise ValueError(outline.problem)
    points = clean(outline.points, outline.closed)
    if len(points) < 4 and not outline.closed:
        points = resample(points, 8, 1, False)
    return host_curve(points, 1, outline.closed)


def _clockwise(curve: Curve) -> Curve:
    if curve.area() < 0:
        return curve
    nodes = np.asarray(curve.nodes)[::-1]
    return with_nodes(curve, np.roll(nodes, 1, axis=0) if curve.closed else nodes)


def group_of(starts: Sequence[Start], choices: Choices) -> Group:
    """An outline that can't be a curve is left out with a warning, unless all are like that."""
    is_surface_given = any(own.revolves for own in starts)
    revolves = isinstance(checked_flow(choices.named_flow(is_surface_given)), Axisymmetric)
    holes, found, errors = holes_among([own.outline for own in starts]), {}, []
    for i, start in enumerate(starts):
        try:
            with located(f"Outline {i + 1}"):
                curve = _curve(start.outline)
                found[i] = (
                    (_clockwise(curve), choices)
                    if i in holes
                    else oriented(curve, choices, revolves)
                )
        except ValueError as error:
            errors.append(error)
    if not found:
        raise errors[0]
    for own in errors:
        warn(f"{own} It is left out.", FailureWarning)

    def ends_off_the_axis(curve: Curve) -> int:
        return 0 if curve.closed else 1 + int((np.asarray(curve.nodes)[[0, -1], 0] != 0).sum())

    # The walls are those of the outline that shows the most of them.
    curve, own_choices = max(found.values(), key=lambda pair: ends_off_the_axis(pair[0]))
    flow = flow_for(curve, own_choices, is_surface_given)
    outlines, curves = [starts[i].outline for i in found], [own for own, _ in found.values()]
    return Group(outlines, curves, flow, choices, 0.0, [i + 1 for i in found])


def _saved_group(path: str | os.PathLike, choices: Choices, reading: Reading) -> Group:
    if not holds_tracked_runs(path):
        jobs = list_jobs(path, dataclasses.replace(choices, track=None), reading)
        runs = [job.run for job in jobs if isinstance(job.run, Run)]
        if len(runs) < len(jobs) or len({run.t_start for run in runs}) > 1:
            raise ValueError(
                "The saved runs failed or end at different times, so they share no clock."
            )
        outlines, curves = [job.outline for job in jobs], [run.curve for run in runs]
        holes = holes_among(outlines)
        curves = [_clockwise(own) if i in holes else own for i, own in enumerate(curves)]
        flow = next((run.flow for run in runs if not run.curve.closed), runs[0].flow)
        return Group(outlines, curves, flow, choices, runs[0].t_start)
    run, notes = load_with_notes(path)
    if not isinstance(run, TrackedRun):
        raise ValueError(f"{path} holds several runs. Load it in Python, and give one to track.")
    outlines = [
        Outline.from_notes(np.zeros((0, 2)), own, True) for own in notes[0].get("outlines", [])
    ]
    if choices.flow is None and choices.energy is None and choices.ends is None:
        scheme = choices.scheme or run.settings.scheme
        flow, choices = stored_flow(run.settings), dataclasses.replace(choices, scheme=scheme)
    else:
        kept: dict[str, Any] = {
            "flow": choices.flow or run.settings.flow,
            "ends": choices.ends or run.settings.ends,
        }
        choices = dataclasses.replace(choices, axisymmetric=is_surface(run) or None, **kept)
        flow = with_named_ends(choices.named_flow(), choices.ends)
    return Group(outlines, run, flow, choices, float(run.t))


def read_group(source: Any, choices: Choices, reading: Reading) -> Group:
    if is_saved_run(source):
        return _saved_group(source, choices, reading)
    with ignored(PartsWarning, SelfIntersectionWarning):
        starts = read_source(source, reading._replace(keeps_holes=True))
    check_ends_are_used((own.outline for own in starts), choices)
    return group_of(starts, choices)


@contextlib.contextmanager
def _naming_outlines(group: Group) -> Iterator[None]:
    try:
        yield
    except CurveError as error:
        if isinstance(group.start, TrackedRun):
            raise
        numbers = group.numbers or range(1, len(group.outlines) + 1)
        names = [titled(f"outline {numbers[i]}", group.outlines[i].name) for i in error.numbers]
        raise ValueError(error.naming(names)) from None


def end_time(group: Group) -> float:
    if (time := group.choices.time) is None:
        with _naming_outlines(group):
            areas = areas_at_the_start(group.curves, group.flow)
        rate = defaults.rate_of_each(group.flow, group.curves)
        return group.t_start + defaults.time_to_total_fraction(
            areas, group.choices.area_fraction, rate
        )
    if time <= group.t_start:
        raise ValueError(f"The saved run is already at t = {group.t_start:g}. Give a later --time.")
    return time


def run_group(group: Group, frames: int, progress: bool) -> TrackedRun:
    choices, t_end = group.choices, end_time(group)
    with _naming_outlines(group):
        return track(
            group.start,
            t_end,
            tol=choices.tol,
            flow=group.flow,
            scheme=scheme_named(own) if isinstance(own := choices.scheme, str) else own,
            stop=contact if choices.stop_at_contact else None,
            save_at=np.linspace(group.t_start, t_end, frames + 1),
            t_start=group.t_start,
            max_step=choices.max_step,
            throw=False,
            progress=progress,
        )
