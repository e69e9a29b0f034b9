"""Curves and their evolution."""

from collections.abc import Sequence
from typing import Any

import jax
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize
from matplotlib.ticker import MaxNLocator

from bgn_jax.ends.labels import ends_named
from bgn_jax.energies.families import CUSTOM, energy_named
from bgn_jax.fem.curve import Curve, check_single, coordinates_of, polyline
from bgn_jax.fem.network.network import Network, check_one_network
from bgn_jax.fem.points import Points, as_line
from bgn_jax.flows import Axisymmetric, CurveShortening
from bgn_jax.flows.axisymmetric import PREFIX
from bgn_jax.flows.base import Flow
from bgn_jax.integrate.solution import Solution, is_surface
from bgn_jax.plot.axes import axes_or_new
from bgn_jax.plot.bounds import draw_bounds, mirrored
from bgn_jax.plot.networks import (
    draw_network,
    draw_regions,
    edge_lines,
    frame_network,
    region_colours,
)
from bgn_jax.plot.pieces import colour_number, draw_frame, draw_lineage, lineage_colours
from bgn_jax.tracking.networks.result import TrackedNetwork
from bgn_jax.tracking.result import TrackedRun

# A mesh is graded if its longest element is so many times its shortest.
_GRADED = 4


def _line(curve: Curve) -> Points:
    """Enough points for high-degree elements to look curved."""
    check_single(curve)
    points = polyline(
        curve, 1 if curve.degree == 1 else max(4 * curve.degree, 512 // curve.elements)
    )
    return as_line(points, curve.closed)


def _element_lengths(curve: Curve) -> np.ndarray:
    edges = np.diff(as_line(polyline(curve), curve.closed), axis=0)
    return np.hypot(*edges.T).reshape(curve.elements, -1).sum(1)


def networks_of(run: Solution | TrackedRun) -> list[Network]:
    """Its frames, if they are networks."""
    if not isinstance(run.final, Network):
        return []
    check_one_network(run.final)
    return (
        [run.curves[i] for i in range(len(run.ts))]
        if isinstance(run, Solution)
        else list(run.frames)
    )


def frames_of(run: Solution | TrackedRun) -> list[list[Curve]]:
    if isinstance(run, TrackedRun):
        return run.frames
    check_single(run.final)
    return [[run.curves[i]] for i in range(len(run.ts))]


def lines_of(run: Solution | TrackedRun) -> list[Points]:
    """Of all its frames; at least the point where something vanished."""
    if networks := networks_of(run):
        return [line for own in networks for line in edge_lines(own)]
    lines = [_line(curve) for frame in frames_of(run) for curve in frame]
    return lines or [own.point[None] for own in getattr(run, "events", ())]


def panel_size(run: Solution | TrackedRun, square: tuple[float, float]) -> tuple[float, float]:
    """A long film needs a wide picture."""
    if isinstance(run.final, Network):
        return square
    width, height = np.ptp(np.concatenate(lines_of(run)), axis=0)
    is_flat = run.settings.ends and not is_surface(run) and width > 4 * height
    return (9, 1.2 + 8 * height / width) if is_flat else square


def _edge_curvature(line: Points, closed: bool) -> np.ndarray:
    """The turning angle at an edge's two ends, over its length."""
    edges = np.diff(line @ [1, 1j])
    turn = np.angle(edges / np.roll(edges, 1))
    turn[0] *= closed
    return (turn + np.roll(turn, -1)) / (2 * np.abs(edges))


def _draw_filled(ax: Axes, pieces: Sequence[Curve] | TrackedRun, style: dict[str, Any]) -> Axes:
    if isinstance(pieces, TrackedRun):
        run, curves, lineage = pieces, pieces.final, lineage_colours(pieces)
        colours = [lineage[own] for own in run.ids[-1]]
        draw_bounds(ax, run, lines_of(run)[0])
    else:
        run, curves, colours = None, list(pieces), list(map(colour_number, range(len(pieces))))
    colours = [style.pop("color")] * len(curves) if "color" in style else colours
    draw_frame(ax, curves, colours, run)[1].set(**style)
    ax.autoscale_view()
    ax.set_aspect("equal")
    return ax


def curve(
    curve: Curve | Sequence[Curve] | Network | TrackedRun,
    ax: Axes | None = None,
    nodes: bool = True,
    **style: Any,
) -> Axes:
    """One curve. Element ends are filled dots, and interior nodes open ones.

    On a graded mesh the ends are coloured by their spacing, unless `style` has a colour. A list of
    curves, a network, or the last frame of a run of `track`, is drawn filled and without nodes.
    """
    ax = axes_or_new(ax)
    frames = [curve] if isinstance(curve, Network) else []
    if frames := (networks_of(curve) if isinstance(curve, TrackedRun) else frames):
        draw_network(ax, frames[-1], region_colours(*frames), **style)
        frame_network(ax, frames[-1])
        return ax
    assert not isinstance(curve, Network)
    if isinstance(curve, Sequence | TrackedRun):
        return _draw_filled(ax, curve, style)
    colour = ax.plot(*_line(curve).T, **style)[0].get_color()
    if nodes:
        points = np.asarray(curve.nodes)
        is_inner = np.arange(len(points)) % curve.degree > 0
        ax.plot(*points[is_inner].T, "o", color=colour, ms=3, mfc="white", mew=0.7)
        lengths = _element_lengths(curve)
        if lengths.max() > _GRADED * lengths.min() > 0 and not {"color", "c"} & set(style):
            shown = lengths if curve.closed else np.append(lengths, lengths[-1])
            x, y = points[~is_inner].T
            dots = ax.scatter(x, y, s=14, c=shown, norm="log", zorder=3)
            ax.figure.colorbar(dots, cax=ax.inset_axes((1.03, 0, 0.04, 1)), label="element length")
        else:
            ax.plot(*points[~is_inner].T, "o", color=colour, ms=4)
    ax.set_aspect("equal")
    return ax


def _coloured(run: Solution | TrackedRun, color: str) -> LineCollection:
    if networks := networks_of(run):
        each = [[(line, False) for line in edge_lines(own)] for own in networks]
    else:
        each = [[(_line(own), own.closed) for own in frame] for frame in frames_of(run)]
    found = [(t, *own) for t, frame in zip(np.asarray(run.ts), each, strict=True) for own in frame]
    if is_surface(run):
        found += [(t, mirrored(line), closed) for t, line, closed in found]
    lines = [line for _, line, _ in found]
    if color == "time" or not found:
        return LineCollection(lines, array=[t for t, *_ in found], cmap="viridis", linewidths=1.1)
    kappa = np.concatenate([_edge_curvature(line, closed) for _, line, closed in found])
    edges = np.concatenate([np.stack([line[:-1], line[1:]], axis=1) for line in lines])
    # Corners would take up the whole scale.
    limit = np.percentile(np.abs(kappa), 98)
    style: dict[str, Any] = {"linewidths": 0.9, "cmap": "coolwarm", "capstyle": "round"}
    return LineCollection(list(edges), array=kappa, norm=Normalize(-limit, limit), **style)


def evolution(
    solution: Solution | TrackedRun,
    ax: Axes | None = None,
    color: str | None = None,
    colorbar: bool = True,
) -> Axes:
    """The saved frames, coloured by "time" or by "curvature", with the walls and the axis.

    A run of `track` is by default coloured by "lineage", with its last frame filled.
    """
    colors = ("time", "curvature")
    choices = ("lineage", *colors) if isinstance(solution, TrackedRun) else colors
    if (color := color or choices[0]) not in choices:
        raise ValueError(f"color must be {' or '.join(map(repr, choices))}, not {color!r}.")
    if color == "lineage" and isinstance(solution, TrackedNetwork):
        return curve(solution, ax)
    lines, ax = lines_of(solution), axes_or_new(ax)
    draw_bounds(ax, solution, lines[0])
    if isinstance(final := solution.final, Network):
        draw_regions(ax, final, region_colours(final)).set_alpha(0.6)
    if isinstance(solution, TrackedRun) and color == "lineage":
        draw_lineage(ax, solution)
    else:
        drawn = ax.add_collection(_coloured(solution, color))
        if colorbar:
            ax.figure.colorbar(drawn, cax=ax.inset_axes((1.03, 0, 0.04, 1)), label=color)
    ax.autoscale_view()
    ax.set_aspect("equal")
    if isinstance(final, Network):
        frame_network(ax, final)
    return ax


def _own_energy(solution: Solution) -> dict[str, Any]:
    settings, curves = solution.settings, solution.curves
    name, _, label = settings.flow.removeprefix(PREFIX).partition("/")
    if name.startswith(("willmore", "vesicle")):
        return {"bending energy": curves.bending_energy()}
    energy, ends = settings.energy, settings.ends or ""
    if (energy is None and label == CUSTOM) or CUSTOM in ends:
        return {}
    energy = energy_named(label) if energy is None and label else energy
    if isinstance(curves, Network):
        return {"surface energy": curves.energy(energy)}
    if "wall" not in ends and not (energy and is_surface(solution)):
        return {} if energy is None else {"surface energy": curves.energy(energy)}
    planar = CurveShortening(energy=energy, ends=ends_named(ends) if ends else None)
    flow: Flow = Axisymmetric(planar) if is_surface(solution) else planar
    total: Any = jax.jit(jax.vmap(lambda own: flow.falling_energy(coordinates_of(own))))(curves)
    return {"total energy": total * (2 * np.pi if is_surface(solution) else 1)}


def _draw_grading(ax: Axes, solution: Solution) -> None:
    ts, right = np.asarray(solution.ts), ax.twinx()
    lengths = np.array([_element_lengths(solution.curves[i]) for i in range(len(ts))])
    right.fill_between(ts, lengths.min(1), lengths.max(1), color="0.5", alpha=0.2, linewidth=0)
    right.set(yscale="log", ylabel="element lengths (shaded)")


def _draw_counts(ax: Axes, run: TrackedRun) -> None:
    events, right = [own for own in run.events if own.t >= run.ts[0]], ax.twinx()
    if isinstance(run, TrackedNetwork):
        times, counts = list(run.ts), run.counts
    else:
        changes = [len(own.children) - len(own.parents) for own in events]
        counts = len(run.final) - sum(changes) + np.cumsum([0, *changes, 0])
        times = [run.ts[0], *(own.t for own in events), run.t]
    right.step(times, counts, where="post", color="0.5", linewidth=0.8)
    what = "regions" if isinstance(run, TrackedNetwork) else "curves"
    right.set(ylabel=f"{what} (grey)", ylim=(0, None))
    right.yaxis.set_major_locator(MaxNLocator(integer=True))


def diagnostics(solution: Solution | TrackedRun, ax: Axes | None = None) -> Axes:
    """Length, area, mesh ratio and the flow's own energy against time, over their first values.

    A surface of revolution shows its own area and its volume. A run that remeshes shows the range
    of its element lengths, on an axis of its own, in place of their ratio. One of `track` shows
    its totals, and its number of curves.
    """
    networks_of(solution) or frames_of(solution)
    ax, ts = axes_or_new(ax), np.asarray(solution.ts)
    if is_surface(solution):
        series = {"surface area": solution.surface_areas, "volume": solution.volumes}
    else:
        areas = np.reshape(solution.areas, (len(ts), -1))
        series = {"length": solution.lengths, "area": np.nansum(areas, axis=1)}
    if isinstance(solution, TrackedRun):
        _draw_counts(ax, solution)
    elif solution.settings.remesh:
        _draw_grading(ax, solution)
    else:
        series["mesh ratio"] = solution.mesh_ratios
    if isinstance(solution, Solution):
        series |= _own_energy(solution)
    for name, values in series.items():
        first = float(values[0])
        # A figure eight starts with no area.
        if first and (name != "area" or abs(first) > 1e-9 * float(solution.lengths[0]) ** 2):
            first = abs(first) if name == "total energy" else first
            ax.plot(ts, np.asarray(values) / first, label=f"{name} / {first:.4g}")
    ax.set_xlabel("time")
    if ax.lines:
        ax.legend()
    return ax
