"""From the user's curves to paths that are simple and apart, and the lines that bound them."""

import collections
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import shapely

from bgn_jax._warnings import ignored
from bgn_jax.ends.bounds import tolerance
from bgn_jax.ends.kinds import Axis, Fixed, Wall, line_of
from bgn_jax.fem.curve import Curve, points_per_element, polyline
from bgn_jax.flows import laws
from bgn_jax.flows.axisymmetric import Axisymmetric
from bgn_jax.flows.base import Flow
from bgn_jax.integrate.posing.plan import Plan
from bgn_jax.topology.parting import chamfered, made_simple
from bgn_jax.topology.paths import AXIS, FIXED, Line, Path, as_complex, as_rows, measure
from bgn_jax.topology.union import unions
from bgn_jax.tracking.request import Request
from bgn_jax.tracking.setting import Setting, ends_of, without_derivatives

# Regions overlap if they share more than this of the smaller one's area.
_OVERLAP = 1e-6
# On a curve of a higher degree.
_FEWEST_POINTS = 256
# A law that reads the place may have features that the curve does not show yet.
_FEWEST_IF_PLACE_MATTERS = 1024


class CurveError(ValueError):
    """Its message has a {} for the name of each of the curves with these numbers."""

    def __init__(self, template: str, *numbers: int):
        self.template, self.numbers = template, numbers
        super().__init__(self.naming([f"curve {own}" for own in numbers]))

    def naming(self, names: Sequence[str]) -> str:
        text = self.template.format(*names)
        return text[0].upper() + text[1:]


def _place(point: complex) -> str:
    return f"({point.real:.6g}, {point.imag:.6g})"


def _outline(curve: Curve) -> np.ndarray:
    count = max(points_per_element(curve.degree), _FEWEST_POINTS // curve.elements)
    return polyline(curve, 1 if curve.degree == 1 else count)


def _lines_of(flow: Flow, points: np.ndarray) -> tuple[tuple[Line, ...], tuple[int, int]]:
    """Its walls and then its axis; and the number of the line of each of its two ends."""
    lines, homes, close = list[Line](), [FIXED, FIXED], tolerance(as_rows(points))
    for side, end in enumerate(ends := ends_of(flow)):
        if isinstance(end, Wall):
            point, direction = (complex(*np.asarray(own, float)) for own in line_of(end))
            line = Line(point, 1j * direction / abs(direction))
            if line.height(points).sum() < 0:
                line = Line(point, -line.normal)
            if not (lines and np.abs(lines[0].height(points) - line.height(points)).max() <= close):
                lines.append(line)
            homes[side] = len(lines) - 1
    homes = [len(lines) if isinstance(end, Axis) else i for end, i in zip(ends, homes, strict=True)]
    return (*lines, *[AXIS] * isinstance(flow, Axisymmetric)), (homes[0], homes[1])


def _path_of(
    rows: np.ndarray,
    closed: bool,
    flow: Flow,
    lines: tuple[Line, ...],
    homes: tuple[int, int],
    fixed: tuple[bool, bool] | None,
) -> Path:
    """An end is held as the flow says, unless it lies on another of the lines, as a piece's may."""
    points, close = as_complex(rows), tolerance(rows)
    # An end point computed as f(2π) misses the first by rounding.
    least = 4 * np.finfo(float).eps * np.abs(rows).max()
    if closed:
        return Path(points).without_repeats(least)
    fixed = fixed or (isinstance(ends_of(flow)[0], Fixed), isinstance(ends_of(flow)[1], Fixed))
    ends = []
    for i, home, is_fixed in zip((0, -1), homes, fixed, strict=True):
        on = [k for k, line in enumerate(lines) if abs(line.height(points[i])) <= close]
        on = [k for k in on if lines[k].is_axis] or ([] if is_fixed else on)
        ends.append(on[0] if on and home not in on else home)
        if on:
            points[i] = lines[ends[-1]].foot(points[i])
    return Path(points, (ends[0], ends[1])).without_repeats(least)


def _simple(number: int, path: Path, lines: tuple[Line, ...]) -> Path:
    close = tolerance(as_rows(path.points))
    for line in lines:
        if (heights := line.height(path.points)).min() < -close:
            where = _place(path.points[heights.argmin()])
            raise CurveError(f"{{}} passes through a wall, to {where}. Move one of them.", number)
    if len(path.points) < 2 + path.closed:
        raise CurveError("{} has no extent. Leave it out.", number)
    found = made_simple(path, any(line.is_axis for line in lines))
    if found is None:
        raise CurveError(
            "{} crosses itself, so it bounds no region. Repair it, as shapely.make_valid does, or "
            "evolve it alone with solve.",
            number,
        )
    return found


def _regions(paths: list[Path]) -> np.ndarray:
    """An open path that bounds none stays a line."""
    return np.array(
        [
            shapely.make_valid(shapely.Polygon(as_rows(own.points)))
            if own.encloses and len(own.points) > 2
            else own.geometry()
            for own in paths
        ]
    )


def _check_nesting(
    paths: list[Path], is_hole: list[bool], regions: np.ndarray, around: dict[int, list[int]]
) -> None:
    """The region is on the left of each, so their directions must alternate."""
    for inner, outers in around.items():
        outer = min(outers, key=lambda own: regions[own].area)
        if is_hole[inner] == is_hole[outer]:
            raise CurveError(
                "{} lies within {}, so they overlap. A hole must run the other way round: "
                "reverse its nodes.",
                inner,
                outer,
            )
    outermost = [i for i in range(len(paths)) if i not in around]
    if all(own.encloses for own in paths) and len({is_hole[i] for i in outermost}) > 1:
        hole = next(i for i in outermost if is_hole[i])
        raise CurveError("{} runs clockwise, but is a hole in nothing. Reverse its nodes.", hole)


def _contacts(paths: list[Path]) -> dict[tuple[int, int], shapely.Geometry]:
    """Where two paths touch. Raises CurveError if two overlap."""
    regions, outlines = _regions(paths), np.array([own.geometry() for own in paths])
    is_hole = [measure(own.points) < 0 for own in paths]
    around, contacts = dict[int, list[int]](), {}
    for i, j in shapely.STRtree(regions).query(regions, "intersects").T.tolist():
        if i >= j:
            continue
        # A curve that fills a hole exactly lies within it.
        sizes = {own: regions[own].area * (1 + _OVERLAP * is_hole[own]) for own in (i, j)}
        inner, outer = sorted(sizes, key=sizes.__getitem__)
        if not (least := regions[inner].area):
            overlaps = shapely.crosses(outlines[i], outlines[j])
        else:
            share = shapely.intersection(regions[i], regions[j]).area / least
            overlaps = share > _OVERLAP
            if share > 1 - _OVERLAP and sizes[inner] < (1 - _OVERLAP / 2) * sizes[outer]:
                overlaps, around[inner] = False, [*around.get(inner, []), outer]
        met = shapely.intersection(outlines[i], outlines[j])
        if overlaps:
            where = _place(complex(*shapely.get_coordinates(met if met else outlines[inner])[0]))
            raise CurveError(
                f"{{}} and {{}} overlap at the start, near {where}. Move them apart, or give "
                "their union.",
                i,
                j,
            )
        if met:
            contacts[i, j] = met
    _check_nesting(paths, is_hole, regions, around)
    return contacts


class Beginning(NamedTuple):
    setting: Setting
    paths: list[Path]
    # Paths that share a border: their numbers, a point of it, and the paths of their union.
    unions: list[tuple[list[int], complex, list[Path]]]


def _parted(given: list[Path], setting: Setting) -> Beginning:
    def apart(paths: list[Path], contacts: dict[tuple[int, int], Any]) -> list[Path]:
        others = collections.defaultdict(list)
        for i, j in contacts:
            others[i].append(paths[j])
            others[j].append(paths[i])
        return [
            chamfered(own, others[i], setting.revolves) if i in others else own
            for i, own in enumerate(paths)
        ]

    paths = [_simple(i, own, setting.lines) for i, own in enumerate(given)]
    contacts, found = _contacts(given), []
    borders = {pair: own for pair, own in contacts.items() if own.length}
    for members, rings in unions(given, list(borders)):
        border = next(own for (i, _), own in borders.items() if i in members)
        rings = [_simple(members[0], own, setting.lines) for own in rings]
        point = complex(*shapely.get_coordinates(border)[0])
        found.append((members, point, apart(rings, _contacts(rings))))
    return Beginning(setting, apart(paths, contacts), found)


def beginning(request: Request, plan: Plan, t_end: float) -> Beginning:
    curves, flow, scheme, stop = without_derivatives(
        (request.curves, request.flow, request.scheme, request.stop)
    )
    fixed = None if request.earlier is None else request.earlier._fixed
    outlines = list(map(_outline, curves))
    for number, own in enumerate(outlines):
        if not np.isfinite(own).all():
            raise CurveError("{} has NaN or infinite nodes. Remove or repair them.", number)
    lines, homes = _lines_of(flow, as_complex(np.concatenate(outlines)))
    fewest = _FEWEST_IF_PLACE_MATTERS * laws.reads(flow.traits, laws.PLACE, np.dtype(float))
    limits = plan.max_step and float(plan.max_step), int(plan.max_steps)
    setting = Setting(flow, scheme, stop, lines, homes, float(plan.tol), *limits, t_end, fewest)
    paths, checked = [], set()
    for number, (curve, rows) in enumerate(zip(curves, outlines, strict=True)):
        path = _path_of(rows, curve.closed, flow, lines, homes, fixed[number] if fixed else None)
        if curve.degree > 1:
            exact = curve.volume() if setting.revolves else curve.area()
            path = Path(path.points, path.ends, float(exact) - path.measure(setting.revolves))
        own_flow = setting.model_for(path.ends).method.flow
        try:
            # A void on a wall runs clockwise. `_check_nesting` tells it from a reversed film.
            with ignored(*[UserWarning] * (len(curves) > 1)):
                if path.ends not in checked:
                    own_flow.check_start(curve, plan.t_start)
                elif own_flow.bounds is not None:
                    own_flow.bounds.check(curve.nodes)
        except ValueError as error:
            text = str(error).replace("{", "{{").replace("}", "}}")
            raise CurveError("{}: " + text, number) from None
        checked.add(path.ends)
        paths.append(path)
    return _parted(paths, setting)


def areas_at_the_start(curves: list[Curve], flow: Flow) -> list[float]:
    """Of the pieces that a run begins with, once those that share a border have merged."""
    request = Request.of(curves, 1.0, None, flow, None, None, None, None)
    _, paths, found = beginning(request, request.plan(None, 1)[0], 1.0)
    merged = {i for members, _, _ in found for i in members}
    kept = [own for i, own in enumerate(paths) if i not in merged]
    return [own.measure() + own.owed for own in (*kept, *(p for *_, rings in found for p in rings))]
