"""From a source and options to runs, and from their solutions to rows, for evolve and sweep."""

import dataclasses
import functools
import inspect
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import numpy as np

from bgn_jax import shapes
from bgn_jax._checks import check_count, check_positive
from bgn_jax.cli.options import SHAPE_NAMES
from bgn_jax.ends.labels import ends_for, ends_named
from bgn_jax.events import contact
from bgn_jax.fem.curve import Curve, polyline
from bgn_jax.fem.mesh import check_size
from bgn_jax.fem.outline import clean, warn_unless_simple
from bgn_jax.flows import Axisymmetric
from bgn_jax.flows.base import Flow, WithEnergy
from bgn_jax.integrate import outlines
from bgn_jax.integrate.crossings import SolveMembers, solve_and_find_crossings
from bgn_jax.integrate.plan import make_model
from bgn_jax.integrate.solution import Solution, Status, is_surface
from bgn_jax.io.outline import Outline, tell
from bgn_jax.io.read import read_outlines
from bgn_jax.schemes.method import flow_named, scheme_named

DEFAULT_TOL = 1e-5
DEFAULT_AREA_FRACTION = 0.5


@dataclasses.dataclass(frozen=True)
class Choices:
    """A run's options as the user gave them. None leaves the choice to the command."""

    time: float | None = None
    area_fraction: float | None = None
    steps: int | None = None
    tol: float | None = None
    elements: int | None = None
    degree: int | None = None
    flow: str | None = None
    scheme: str | None = None
    stop_at_contact: bool | None = None
    energy: str | None = None
    open: bool | None = None
    ends: str | None = None
    axisymmetric: bool | None = None

    def __post_init__(self) -> None:
        if self.time is not None and self.area_fraction is not None:
            raise ValueError("Give --time or --area-fraction, not both.")
        if self.steps is not None and self.tol is not None:
            raise ValueError("Give --steps or --tol, not both.")
        for name in ("time", "tol"):
            if getattr(self, name) is not None:
                check_positive(f"--{name}", getattr(self, name))
        if self.steps is not None:
            check_count("--steps", self.steps)
        check_size(*(d if v is None else v for v, d in ((self.elements, 3), (self.degree, 1))))
        if self.ends is not None:
            ends_named(self.ends)
        self.solver_options(self.named_flow(), closed=True)

    @property
    def closes_paths(self) -> bool:
        return not (self.open or self.ends)

    def named_flow(self, revolves: bool = False) -> Flow:
        """Without its ends."""
        flow = flow_named(self.flow or "curve-shortening", self.energy)
        wraps = (revolves or self.axisymmetric) and not isinstance(flow, Axisymmetric)
        return Axisymmetric(flow) if wraps else flow

    def solver_options(self, flow: Flow, closed: bool) -> dict[str, Any]:
        """Keyword arguments for `solve` and `sweep`, but for the flow."""
        scheme = None if self.scheme is None else scheme_named(self.scheme)
        method = make_model(flow, scheme, None, self.steps is None, closed).method
        control = {"steps": self.steps} if self.steps else {"tol": self.tol or DEFAULT_TOL}
        return {"scheme": method.scheme, **control}


@dataclasses.dataclass(frozen=True)
class Start:
    """An initial curve that can be meshed at any resolution: mesh(elements=, degree=)."""

    outline: Outline
    mesh: Callable[..., Curve]
    revolves: bool = False


@dataclasses.dataclass(frozen=True)
class Run:
    curve: Curve
    flow: Flow
    t_start: float
    t_end: float
    area_rate: float | None


def shape_named(name: str) -> Callable[..., Curve] | None:
    key = name.replace("-", "_")
    return getattr(shapes, key) if key.replace("_", "-") in SHAPE_NAMES.split(", ") else None


def shape_parameters(shape: Callable[..., Curve]) -> list[str]:
    return [key for key in inspect.signature(shape).parameters if key not in ("elements", "degree")]


def shape_start(name: str, shape: Callable[..., Curve], **parameters: Any) -> Start:
    mesh = functools.partial(shape, **parameters)
    curve = mesh(elements=512, degree=1)
    warn_unless_simple(points := polyline(curve), curve.closed)
    revolves = shape in (shapes.sphere, shapes.torus)
    return Start(Outline(points, name, closed=curve.closed), mesh, revolves)


def outline_start(outline: Outline) -> Start:
    points = outline.points.astype(float)
    return Start(outline, functools.partial(Curve.from_points, points, closed=outline.closed))


def _listed_parameters(shape: Callable[..., Curve], listed: str) -> dict[str, Any]:
    known = shape_parameters(shape)
    try:
        items = [item.split("=") for item in listed.split(",") if item]
        given = {key: int(text) if text.isdecimal() else float(text) for key, text in items}
        if set(given) <= set(known):
            return given
    except ValueError:
        pass
    raise ValueError(
        f"{listed!r} is no list of NAME=NUMBER. This shape has: {', '.join(known) or 'none'}."
    )


def read_source(source: str, columns: str | None, closed: bool) -> list[Start]:
    """A file goes before a shape of the same name."""
    name, _, listed = source.partition(":")
    if not Path(source).is_file() and (shape := shape_named(name)):
        return [shape_start(source, shape, **_listed_parameters(shape, listed))]
    if not Path(source).exists():
        raise ValueError(f"{source} is neither a file nor a shape. The shapes are: {SHAPE_NAMES}.")
    return [outline_start(outline) for outline in read_outlines(source, columns, closed)]


def check_ends_are_used(given: Iterable[Outline], choices: Choices) -> None:
    if choices.ends and all(outline.closed for outline in given):
        raise ValueError("--ends needs an open path, but every outline is closed. Leave it out.")


def mesh_for(start: Start, choices: Choices) -> Curve:
    degree, closed = choices.degree or 1, start.outline.closed
    points = clean(start.outline.points, closed)
    elements = choices.elements or outlines.suitable_elements(points, degree, closed)
    return start.mesh(elements=elements, degree=degree)


def _flow_for(curve: Curve, choices: Choices, revolves: bool) -> Flow:
    flow = choices.named_flow(revolves)
    planar = flow.flow if isinstance(flow, Axisymmetric) else flow
    if not curve.closed and isinstance(planar, WithEnergy):
        ends = ends_for(choices.ends or "fixed", np.asarray(curve.nodes), planar is not flow)
        flow = planar.with_ends(ends) if planar is flow else Axisymmetric(planar.with_ends(ends))
    choices.solver_options(flow, curve.closed)
    if flow.bounds is not None:
        flow.bounds.check(curve.nodes)
    return flow


def plan_run(curve: Curve, choices: Choices, t_start: float = 0.0, revolves: bool = False) -> Run:
    flow = _flow_for(curve, choices, revolves)
    rate = outlines.area_rate(flow, polyline(curve))
    if choices.time is None:
        fraction = DEFAULT_AREA_FRACTION if choices.area_fraction is None else choices.area_fraction
        duration = outlines.time_to_area_fraction(float(curve.area()), fraction, rate)
        return Run(curve, flow, t_start, t_start + duration, rate)
    if choices.time <= t_start:
        raise ValueError(f"The saved run is already at t = {t_start:g}. Give a later --time.")
    return Run(curve, flow, t_start, choices.time, rate)


def first_run(start: Start, choices: Choices) -> Run:
    """A path with one kind of wall for both ends is a film or a drop, whichever way it runs."""
    curve, ends = mesh_for(start, choices), choices.ends or ""
    if not curve.closed and ends.startswith("wall") and "/" not in ends:
        revolves = isinstance(choices.named_flow(start.revolves), Axisymmetric)
        if (curve.volume() if revolves else curve.area()) < 0:
            tell("The path is reversed, so that the contact angle lies inside it.")
            curve = Curve(np.asarray(curve.nodes)[::-1], curve.degree, closed=False)
    return plan_run(curve, choices, revolves=start.revolves)


def check_start(start: Start, choices: Choices) -> None:
    """Raises what planning a run would. A closed curve in the plane needs no mesh for that."""
    flow = choices.named_flow(start.revolves)
    if not start.outline.closed or flow.bounds is not None:
        first_run(start, choices)
        return
    points = clean(start.outline.points)
    if choices.time is None:
        fraction = DEFAULT_AREA_FRACTION if choices.area_fraction is None else choices.area_fraction
        outlines.time_to_area_fraction(1.0, fraction, outlines.area_rate(flow, points))


def solve_runs(
    solve: SolveMembers, runs: list[Run], choices: Choices
) -> tuple[list[Solution], list[dict[str, Any]]]:
    """The solutions of runs with the same choices and kind of flow, and their rows."""
    crossings: list[float | None]
    if choices.stop_at_contact:
        solutions, crossings = list(solve(list(range(len(runs))), contact)), [None] * len(runs)
    else:
        starts = [run.curve for run in runs]
        solutions, crossings = solve_and_find_crossings(solve, starts, runs[0].flow)
    return solutions, list(map(_result_row, runs, solutions, crossings))


def _result_row(run: Run, solution: Solution, crossed_at: float | None) -> dict[str, Any]:
    final, time = solution.final, float(np.asarray(solution.t))
    initial_area, area = float(run.curve.area()), float(final.area())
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
        "status": Status(int(solution.code)).name,
        "time": time,
        "steps": int(solution.stats["accepted"]),
        "elements": final.elements,
        "degree": final.degree,
        "initial_area": initial_area,
        "area": area,
        "initial_length": float(run.curve.length()),
        "length": float(final.length()),
        "mesh_ratio": float(final.mesh_ratio()),
        "area_law_deviation": outlines.area_deviation(*enclosed, run.area_rate, time - run.t_start),
        "crossed_at": crossed_at,
    } | surface


def has_failed(row: dict[str, Any]) -> bool:
    """Extinction and contact are answers, not failures."""
    return Status[row["status"]] not in (Status.ok, Status.extinct, Status.stopped)


def is_poor(row: dict[str, Any]) -> bool:
    return abs(row["area_law_deviation"] or 0) > outlines.POOR_DEVIATION
