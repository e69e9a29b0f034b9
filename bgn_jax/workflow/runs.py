"""Plans the run of one outline: its mesh, its ends and its end time."""

import dataclasses
import functools
from collections.abc import Callable, Iterable

import numpy as np

from bgn_jax.ends.kinds import as_pair
from bgn_jax.ends.labels import ends_for
from bgn_jax.energies.families import Faceted
from bgn_jax.fem.curve import Curve, polyline
from bgn_jax.fem.points import clean
from bgn_jax.flows import Axisymmetric
from bgn_jax.flows.axisymmetric import planar_part, with_planar_part
from bgn_jax.flows.base import Flow, WithEnergy
from bgn_jax.io.notices import tell
from bgn_jax.io.outline import Outline
from bgn_jax.workflow import defaults
from bgn_jax.workflow.choices import Choices
from bgn_jax.workflow.orientation import oriented
from bgn_jax.workflow.starts import Start


@dataclasses.dataclass(frozen=True)
class Run:
    curve: Curve
    flow: Flow
    t_start: float
    t_end: float
    area_rate: float | None
    remesh: bool
    # The same run on so many elements.
    on_elements: Callable[[int], "Run"] | None = dataclasses.field(default=None, repr=False)


def check_ends_are_used(given: Iterable[Outline], choices: Choices) -> None:
    if choices.ends and all(outline.closed for outline in given):
        raise ValueError("--ends needs an open path, but every outline is closed. Leave it out.")


def mesh_for(start: Start, choices: Choices) -> Curve:
    if start.outline.problem:
        raise ValueError(start.outline.problem)
    degree, closed = choices.degree or 1, start.outline.closed
    points = clean(start.outline.points, closed)
    elements = choices.elements or defaults.suitable_elements(points, degree, closed)
    return start.mesh(elements=elements, degree=degree)


def flow_for(curve: Curve, choices: Choices, revolves: bool) -> Flow:
    flow = choices.named_flow(revolves)
    if isinstance(planar := planar_part(flow), WithEnergy):
        ends = None if curve.closed else choices.ends or planar.ends or "fixed"
        if isinstance(ends, str):
            ends = ends_for(ends, np.asarray(curve.nodes), planar is not flow)
        if ends or planar.ends:
            flow = with_planar_part(flow, planar.with_ends(as_pair(ends)))
    choices.solver_options(flow, curve.closed)
    if flow.bounds is not None:
        flow.bounds.check(curve.nodes)
    return flow


def plan_run(curve: Curve, choices: Choices, t_start: float = 0.0, revolves: bool = False) -> Run:
    flow = flow_for(curve, choices, revolves)
    rate = defaults.area_rate(flow, polyline(curve))
    remesh = choices.remesh
    if remesh is None:  # On a mesh that stays, facets take twice the steps.
        remesh = choices.leaves_the_mesh_open and isinstance(flow.traits.energy, Faceted)
    if choices.time is None:
        pace = rate or defaults.rate_despite_loops(flow, polyline(curve))
        duration = defaults.time_to_area_fraction(float(curve.area()), choices.area_fraction, pace)
        if not rate:
            tell("The outline has small loops. Its end time is estimated from its signed area.")
        return Run(curve, flow, t_start, t_start + duration, rate, remesh)
    if choices.time <= t_start:
        raise ValueError(f"The saved run is already at t = {t_start:g}. Give a later --time.")
    return Run(curve, flow, t_start, choices.time, rate, remesh)


def first_run(start: Start, choices: Choices) -> Run:
    revolves = isinstance(choices.named_flow(start.revolves), Axisymmetric)
    run = plan_run(*oriented(mesh_for(start, choices), choices, revolves), revolves=start.revolves)
    return with_other_meshes(run, functools.partial(first_run, start), choices)


def with_other_meshes(run: Run, plan: Callable[[Choices], Run], choices: Choices) -> Run:
    return dataclasses.replace(
        run, on_elements=lambda count: plan(dataclasses.replace(choices, elements=count))
    )


def check_start(start: Start, choices: Choices) -> None:
    """Raises what planning a run would. A closed curve in the plane needs no mesh for that."""
    flow = choices.named_flow(start.revolves)
    if start.outline.problem or not start.outline.closed or flow.bounds is not None:
        first_run(start, choices)
        return
    points = clean(start.outline.points)
    if choices.time is None:
        pace = defaults.area_rate(flow, points) or defaults.rate_despite_loops(flow, points)
        defaults.time_to_area_fraction(1.0, choices.area_fraction, pace)
