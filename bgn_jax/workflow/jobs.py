"""A job for each outline of a source, or for each run in a saved file."""

import dataclasses
import functools
import os
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from bgn_jax.energies.families import CUSTOM
from bgn_jax.fem.curve import Curve, polyline
from bgn_jax.flows.axisymmetric import PREFIX
from bgn_jax.integrate.checks.verdicts import Status
from bgn_jax.integrate.solution import Solution, is_surface
from bgn_jax.io.notices import located
from bgn_jax.io.outline import Outline
from bgn_jax.io.readers.options import Reading
from bgn_jax.io.solutions import holds_tracked_runs, load_settings, load_with_notes
from bgn_jax.workflow.choices import Choices
from bgn_jax.workflow.runs import (
    Run,
    check_ends_are_used,
    first_run,
    mesh_for,
    plan_run,
    with_other_meshes,
)
from bgn_jax.workflow.starts import SURFACES, Start, outline_start, read_source, shape_in


class Job(NamedTuple):
    outline: Outline
    choices: Choices
    run: Run | str  # or why there is none


def is_saved_run(source: Any) -> bool:
    return isinstance(source, str | os.PathLike) and os.fspath(source).lower().endswith(".npz")


def is_tracked_run(source: Any) -> bool:
    return is_saved_run(source) and holds_tracked_runs(source)


def holds_surfaces(source: Any) -> bool:
    """Whether its runs are surfaces of revolution, whatever the options say."""
    if not is_saved_run(source):
        return shape_in(source) in SURFACES
    return all(own.flow.startswith(PREFIX) for own in load_settings(source))


def _fresh(start: Start, choices: Choices) -> tuple[Choices, Run]:
    return choices, first_run(start, choices)


def _continued(saved: Solution, outline: Outline, given: Choices) -> tuple[Choices, Run]:
    settings, final = saved.settings, saved.final
    if saved.status not in (Status.ok, Status.stopped):
        raise ValueError(f"The saved run can't go on: {saved.reason}")
    if given.flow is None and ":forced" in settings.flow:
        raise ValueError("A forcing is not stored. Continue in Python, or choose a --flow.")
    name, _, energy = settings.flow.partition("/")
    kept = [name, given.energy or energy, given.scheme or settings.scheme]
    if given.flow is None and any(isinstance(label, str) and CUSTOM in label for label in kept):
        raise ValueError(
            "Your own energy, law or step is not stored. Continue in Python, or choose a --flow."
        )
    if given.ends is None and CUSTOM in (settings.ends or ""):
        raise ValueError("Ends that differ within a batch are not stored. Give them with --ends.")
    inherited: dict[str, Any] = {"flow": given.flow or settings.flow}
    inherited["ends"] = given.ends or settings.ends
    inherited["axisymmetric"] = given.axisymmetric or is_surface(saved)
    inherited["scheme"] = given.scheme or (None if given.flow else settings.scheme)
    if given.remesh is None and settings.remesh:
        inherited["remesh"] = True
    if given.steps is None and given.tol is None:
        inherited |= {
            "steps": settings.steps,
            "tol": None if saved.tol is None else float(saved.tol),
        }
    choices = dataclasses.replace(given, degree=given.degree or final.degree, **inherited)

    def resampled(choices: Choices) -> Run:
        return plan_run(mesh_for(outline_start(outline), choices), choices, float(saved.t))

    curve = Curve(np.asarray(final.nodes, float), final.degree, final.closed)
    is_resampled = given.elements or given.degree
    run = resampled(choices) if is_resampled else plan_run(curve, choices, float(saved.t))
    return choices, with_other_meshes(run, resampled, choices)


def _plans(
    source: Any, choices: Choices, reading: Reading
) -> Iterator[tuple[Outline, Callable[[], tuple[Choices, Run]]]]:
    if not is_saved_run(source):
        for start in read_source(source, reading):
            yield start.outline, functools.partial(_fresh, start, choices)
        return
    saved, all_notes = load_with_notes(source)
    for batch, notes in zip(saved if isinstance(saved, list) else [saved], all_notes, strict=True):
        for index in np.ndindex(batch.code.shape):
            own = batch[index] if index else batch
            outline = Outline.from_notes(polyline(own.final), notes, own.final.closed)
            yield outline, functools.partial(_continued, own, outline, choices)


def list_jobs(source: Any, choices: Choices, reading: Reading) -> list[Job]:
    """Raises ValueError only if no outline can be run."""
    jobs, errors = [], []
    for number, (outline, plan) in enumerate(_plans(source, choices, reading), 1):
        try:
            with located(f"Outline {number}"):
                jobs.append(Job(outline, *plan()))
        except ValueError as error:
            errors.append(error)
            jobs.append(Job(outline, choices, str(error.__cause__)))
    if len(errors) == len(jobs):
        raise errors[0]
    check_ends_are_used((job.outline for job in jobs), choices)
    return jobs
