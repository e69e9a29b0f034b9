"""Curves and their evolution."""

from typing import Any

import jax
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize

from bgn_jax.ends.labels import ends_named, wall_lines
from bgn_jax.energies.families import CUSTOM, energy_named
from bgn_jax.fem.curve import Curve, check_single, coordinates_of, polyline
from bgn_jax.fem.points import Points, as_line
from bgn_jax.flows import Axisymmetric, CurveShortening
from bgn_jax.flows.axisymmetric import PREFIX
from bgn_jax.flows.base import Flow
from bgn_jax.integrate.solution import Solution, is_surface
from bgn_jax.plot.axes import axes_or_new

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


def frames_of(solution: Solution) -> tuple[np.ndarray, list[Points]]:
    check_single(solution.final)
    ts, curves = np.asarray(solution.ts), solution.curves
    return ts, [_line(curves[i]) for i in range(len(ts))]


def panel_size(solution: Solution, square: tuple[float, float]) -> tuple[float, float]:
    """A long film needs a wide picture."""
    width, height = np.ptp(np.asarray(solution.curves.nodes), axis=(0, 1))
    is_flat = not solution.curves.closed and not is_surface(solution) and width > 4 * height
    return (9, 1.2 + 8 * height / width) if is_flat else square


def mirrored(line: Points) -> Points:
    """The other half of a surface's section."""
    return line[::-1] * [-1, 1]


def draw_bounds(ax: Axes, solution: Solution, line: Points) -> None:
    """The run's walls, and its axis. `line` is one of its frames."""
    size = np.ptp(line, axis=0).max()
    for through, d in wall_lines(solution.settings.ends):
        nearest = through + d * ((line[0] - through) @ d)
        points = np.array([nearest, nearest + size / 100 * d])
        for own in [points, mirrored(points)][: 1 + is_surface(solution)]:
            ax.axline(*map(tuple, own), color="0.35", linewidth=2, zorder=0)
    if is_surface(solution):
        ax.axvline(0, color="0.5", linewidth=0.8, linestyle="-.", zorder=0)


def _edge_curvature(line: Points, closed: bool) -> np.ndarray:
    """The turning angle at an edge's two ends, over its length."""
    edges = np.diff(line @ [1, 1j])
    turn = np.angle(edges / np.roll(edges, 1))
    turn[0] *= closed
    return (turn + np.roll(turn, -1)) / (2 * np.abs(edges))


def curve(curve: Curve, ax: Axes | None = None, nodes: bool = True, **style: Any) -> Axes:
    """One curve. Element ends are filled dots, and interior nodes open ones.

    On a graded mesh the ends are coloured by their spacing, unless `style` has a colour.
    """
    ax = axes_or_new(ax)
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


def evolution(
    solution: Solution, ax: Axes | None = None, color: str = "time", colorbar: bool = True
) -> Axes:
    """The saved frames, coloured by "time" or by "curvature", with the walls and the axis."""
    if color not in ("time", "curvature"):
        raise ValueError(f"color must be 'time' or 'curvature', not {color!r}.")
    ax, (ts, lines) = axes_or_new(ax), frames_of(solution)
    draw_bounds(ax, solution, lines[0])
    if is_surface(solution):
        ts, lines = np.tile(ts, 2), [*lines, *map(mirrored, lines)]
    if color == "time":
        drawn = LineCollection(lines, array=ts, cmap="viridis", linewidths=1.1)
    else:
        kappa = np.concatenate([_edge_curvature(line, solution.curves.closed) for line in lines])
        edges = np.concatenate([np.stack([line[:-1], line[1:]], axis=1) for line in lines])
        # Corners would take up the whole scale.
        limit = np.percentile(np.abs(kappa), 98)
        drawn = LineCollection(
            list(edges),
            linewidths=0.9,
            array=kappa,
            cmap="coolwarm",
            norm=Normalize(-limit, limit),
            capstyle="round",
        )
    ax.add_collection(drawn)
    ax.autoscale_view()
    ax.set_aspect("equal")
    if colorbar:
        ax.figure.colorbar(drawn, cax=ax.inset_axes((1.03, 0, 0.04, 1)), label=color)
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


def diagnostics(solution: Solution, ax: Axes | None = None) -> Axes:
    """Length, area, mesh ratio and the flow's own energy against time, over their first values.

    A surface of revolution shows its own area and its volume. A run that remeshes shows the range
    of its element lengths, on an axis of its own, in place of their ratio.
    """
    check_single(solution.final)
    ax, ts = axes_or_new(ax), np.asarray(solution.ts)
    if is_surface(solution):
        series = {"surface area": solution.surface_areas, "volume": solution.volumes}
    else:
        series = {"length": solution.lengths, "area": solution.areas}
    if solution.settings.remesh:
        _draw_grading(ax, solution)
    else:
        series["mesh ratio"] = solution.mesh_ratios
    for name, values in (series | _own_energy(solution)).items():
        first = float(values[0])
        # A figure eight starts with no area.
        if first and (name != "area" or abs(first) > 1e-9 * float(solution.lengths[0]) ** 2):
            first = abs(first) if name == "total energy" else first
            ax.plot(ts, np.asarray(values) / first, label=f"{name} / {first:.4g}")
    ax.set_xlabel("time")
    ax.legend()
    return ax
