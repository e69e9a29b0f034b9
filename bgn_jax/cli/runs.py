"""From a source and options to runs, and from their solutions to rows, for evolve and sweep."""

import dataclasses
import functools
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from bgn_jax import shapes
from bgn_jax._checks import check_count, check_positive
from bgn_jax.cli.options import SHAPE_NAMES
from bgn_jax.events import contact
from bgn_jax.fem.curve import Curve, polyline
from bgn_jax.fem.mesh import check_size
from bgn_jax.fem.outline import Points, clean, warn_unless_simple
from bgn_jax.flows.base import Flow
from bgn_jax.integrate import outlines
from bgn_jax.integrate.crossings import SolveMembers, solve_and_find_crossings
from bgn_jax.integrate.plan import make_model
from bgn_jax.integrate.solution import Solution, Status
from bgn_jax.io.outline import Outline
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
        self.solver_options()

    def chosen_flow(self) -> Flow:
        return flow_named(self.flow or "curve-shortening", self.energy)

    def solver_options(self) -> dict[str, Any]:
        """Keyword arguments for `solve` and `sweep`."""
        scheme = None if self.scheme is None else scheme_named(self.scheme)
        method = make_model(self.chosen_flow(), scheme, None, adaptive=self.steps is None).method
        control = {"steps": self.steps} if self.steps else {"tol": self.tol or DEFAULT_TOL}
        return {"flow": method.flow, "scheme": method.scheme, **control}


@dataclasses.dataclass(frozen=True)
class Start:
    """An initial curve that can be meshed at any resolution: mesh(elements=, degree=)."""

    outline: Outline
    mesh: Callable[..., Curve]


@dataclasses.dataclass(frozen=True)
class Run:
    curve: Curve
    t_start: float
    t_end: float
    area_rate: float | None


def shape_named(name: str) -> Callable[..., Curve] | None:
    key = name.replace("-", "_")
    return getattr(shapes, key) if key.replace("_", "-") in SHAPE_NAMES.split(", ") else None


def shape_start(name: str, shape: Callable[..., Curve], **parameters: Any) -> Start:
    mesh = functools.partial(shape, **parameters)
    points = polyline(mesh(elements=512, degree=1))
    warn_unless_simple(points)
    return Start(Outline(points, name), mesh)


def outline_start(outline: Outline) -> Start:
    points = outline.points.astype(float)
    return Start(outline, functools.partial(Curve.from_points, points))


def read_source(source: str, columns: str | None) -> list[Start]:
    """A file goes before a shape of the same name."""
    if not Path(source).is_file() and (shape := shape_named(source)):
        return [shape_start(source, shape)]
    if not Path(source).exists():
        raise ValueError(f"{source} is neither a file nor a shape. The shapes are: {SHAPE_NAMES}.")
    return [outline_start(outline) for outline in read_outlines(source, columns)]


def mesh_for(start: Start, choices: Choices) -> Curve:
    degree = choices.degree or 1
    elements = choices.elements or outlines.suitable_elements(clean(start.outline.points), degree)
    return start.mesh(elements=elements, degree=degree)


def _area_rate(points: Points, choices: Choices) -> float | None:
    return outlines.area_rate(choices.chosen_flow(), points)


def _duration(area: float, choices: Choices, rate: float | None) -> float:
    fraction = DEFAULT_AREA_FRACTION if choices.area_fraction is None else choices.area_fraction
    return outlines.time_to_area_fraction(area, fraction, rate)


def check_start(start: Start, choices: Choices) -> None:
    """Raises what planning a run would, without the cost of a mesh."""
    points = clean(start.outline.points)
    if choices.time is None:
        _duration(1.0, choices, _area_rate(points, choices))


def plan_run(curve: Curve, choices: Choices, t_start: float = 0.0) -> Run:
    rate = _area_rate(polyline(curve), choices)
    if choices.time is None:
        duration = _duration(float(curve.area()), choices, rate)
        return Run(curve, t_start, t_start + duration, rate)
    if choices.time <= t_start:
        raise ValueError(f"The saved run is already at t = {t_start:g}. Give a later --time.")
    return Run(curve, t_start, choices.time, rate)


def solve_runs(
    solve: SolveMembers, runs: list[Run], choices: Choices
) -> tuple[list[Solution], list[dict[str, Any]]]:
    """The solutions of runs with the same choices, and their rows."""
    crossings: list[float | None]
    if choices.stop_at_contact:
        solutions, crossings = list(solve(list(range(len(runs))), contact)), [None] * len(runs)
    else:
        starts, flow = [run.curve for run in runs], choices.solver_options()["flow"]
        solutions, crossings = solve_and_find_crossings(solve, starts, flow)
    return solutions, list(map(_result_row, runs, solutions, crossings))


def _result_row(run: Run, solution: Solution, crossed_at: float | None) -> dict[str, Any]:
    final, time = solution.final, float(np.asarray(solution.t))
    initial_area, area = float(run.curve.area()), float(final.area())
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
        "area_law_deviation": outlines.area_deviation(
            initial_area, area, run.area_rate, time - run.t_start
        ),
        "crossed_at": crossed_at,
    }


def has_failed(row: dict[str, Any]) -> bool:
    """Extinction and contact are answers, not failures."""
    return Status[row["status"]] not in (Status.ok, Status.extinct, Status.stopped)


def is_poor(row: dict[str, Any]) -> bool:
    return abs(row["area_law_deviation"] or 0) > outlines.POOR_DEVIATION
