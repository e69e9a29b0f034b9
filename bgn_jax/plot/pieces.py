"""The pieces of a run of `track`, filled and coloured by their lineage."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PatchCollection
from matplotlib.colors import to_rgba_array
from matplotlib.patches import PathPatch
from matplotlib.path import Path

from bgn_jax.ends.labels import wall_lines
from bgn_jax.fem.curve import Curve, polyline
from bgn_jax.fem.points import Points, as_line, signed_area
from bgn_jax.integrate.solution import is_surface
from bgn_jax.plot.bounds import mirrored
from bgn_jax.topology.nesting import shells_of_holes
from bgn_jax.topology.paths import Line, as_complex
from bgn_jax.tracking.result import TrackedRun

_FILL = 0.45
_ON_A_LINE = 1e-6


def colour_number(number: int) -> Any:
    return colormaps["tab10"](number % 10)


def lineage_colours(run: TrackedRun) -> dict[int, Any]:
    """An event's longest child keeps the colour of its oldest parent. Each other gets a new one."""
    children = {own for event in run.events for own in event.children}
    roots = sorted(run.ancestors().keys() - children)
    numbers, used = {own: number for number, own in enumerate(roots)}, len(roots)
    for event in run.events:
        for i, child in enumerate(event.children):
            numbers[child] = used if i else min(numbers[own] for own in event.parents)
            used += bool(i)
    return {own: colour_number(number) for own, number in numbers.items()}


def _region(points: Points, closed: bool, run: TrackedRun | None) -> Points | None:
    """What a curve bounds, alone or with one wall. A profile may use the axis too."""
    if closed or run is None:
        return points if closed else None
    ends, close = as_complex(points[[0, -1]]), _ON_A_LINE * np.ptp(points, axis=0).max()
    walls = [Line(complex(*p), 1j * complex(*d)) for p, d in wall_lines(run.settings.ends)]
    if any(np.abs(wall.height(ends)).max() <= close for wall in walls):
        return points
    if not is_surface(run):
        return None
    return np.vstack([[0, points[0, 1]], points, [0, points[-1, 1]]])


def draw_frame(
    ax: Axes, curves: Sequence[Curve], colours: Sequence[Any], run: TrackedRun | None = None
) -> list[Artist]:
    """Holes stay empty."""
    points = [polyline(own) for own in curves]
    lines = [as_line(own, curve.closed) for own, curve in zip(points, curves, strict=True)]
    regions = [_region(own, curve.closed, run) for own, curve in zip(points, curves, strict=True)]
    shells = shells_of_holes([as_complex(own) for own in points])
    rings = {i: [own] for i, own in enumerate(regions) if own is not None and signed_area(own) > 0}
    for hole, shell in shells.items():
        if shell in rings:
            rings[shell].append(points[hole])
    edges = to_rgba_array([colours[shells.get(i, i)] for i in range(len(curves))])
    if run is not None and is_surface(run):
        lines, edges = [*lines, *map(mirrored, lines)], np.tile(edges, (2, 1))
        rings = {i: [*own, *map(mirrored, own)] for i, own in rings.items()}
    patches = [
        PathPatch(Path.make_compound_path(*(Path(as_line(p, True), closed=True) for p in own)))
        for own in rings.values()
    ]
    fills = PatchCollection(patches, facecolors=edges[list(rings)], alpha=_FILL, linewidths=0)
    return [ax.add_collection(fills), ax.add_collection(LineCollection(lines, colors=edges))]


def draw_lineage(ax: Axes, run: TrackedRun) -> None:
    """The earlier frames faintly, the last one filled, and a cross at each event."""
    colours = lineage_colours(run)
    earlier = [
        (as_line(polyline(curve), curve.closed), colours[own])
        for frame, ids in zip(run.frames[:-1], run.ids, strict=False)
        for curve, own in zip(frame, ids, strict=True)
    ]
    if is_surface(run):
        earlier += [(mirrored(line), own) for line, own in earlier]
    lines, faint = [line for line, _ in earlier], [own for _, own in earlier]
    ax.add_collection(LineCollection(lines, colors=faint, linewidths=0.7, alpha=0.4))
    draw_frame(ax, run.final, [colours[own] for own in run.ids[-1]], run)
    places = np.array([event.point for event in run.events]).reshape(-1, 2)
    ax.plot(*places.T, "x", color="0.2", ms=4, mew=0.8)
