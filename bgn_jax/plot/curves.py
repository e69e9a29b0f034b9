"""Curves and their evolution."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import Normalize

from bgn_jax.energies.families import CUSTOM, energy_named
from bgn_jax.fem.curve import Curve, check_single, polyline
from bgn_jax.fem.outline import Points
from bgn_jax.integrate.solution import Solution
from bgn_jax.plot.axes import axes_or_new


def closed_line(curve: Curve) -> Points:
    """Enough points for high-degree elements to look curved."""
    check_single(curve)
    points = polyline(
        curve, 1 if curve.degree == 1 else max(4 * curve.degree, 512 // curve.elements)
    )
    return np.vstack([points, points[:1]])


def frames_of(solution: Solution) -> tuple[np.ndarray, list[Points]]:
    check_single(solution.final)
    ts, curves = np.asarray(solution.ts), solution.curves
    return ts, [closed_line(curves[i]) for i in range(len(ts))]


def _edge_curvature(line: Points) -> np.ndarray:
    """The turning angle at an edge's two ends, over its length."""
    edges = np.diff(line @ [1, 1j])
    turn = np.angle(edges / np.roll(edges, 1))
    return (turn + np.roll(turn, -1)) / (2 * np.abs(edges))


def curve(curve: Curve, ax: Axes | None = None, nodes: bool = True, **style: Any) -> Axes:
    """One curve. Element ends are filled dots, and interior nodes open ones."""
    ax = axes_or_new(ax)
    colour = ax.plot(*closed_line(curve).T, **style)[0].get_color()
    if nodes:
        points = np.asarray(curve.nodes).reshape(-1, curve.degree, 2)
        ax.plot(*points[:, 1:].reshape(-1, 2).T, "o", color=colour, ms=3, mfc="white", mew=0.7)
        ax.plot(*points[:, 0].T, "o", color=colour, ms=4)
    ax.set_aspect("equal")
    return ax


def evolution(
    solution: Solution, ax: Axes | None = None, color: str = "time", colorbar: bool = True
) -> Axes:
    """The saved frames, coloured by "time" or by "curvature"."""
    if color not in ("time", "curvature"):
        raise ValueError(f"color must be 'time' or 'curvature', not {color!r}.")
    ax, (ts, lines) = axes_or_new(ax), frames_of(solution)
    if color == "time":
        drawn = LineCollection(lines, array=ts, cmap="viridis", linewidths=1.1)
    else:
        kappa = np.concatenate([_edge_curvature(line) for line in lines])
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


def diagnostics(solution: Solution, ax: Axes | None = None) -> Axes:
    """Length, area, mesh ratio and the flow's own energy against time, over their first values."""
    check_single(solution.final)
    ax, ts = axes_or_new(ax), np.asarray(solution.ts)
    series = {
        "length": solution.lengths,
        "area": solution.areas,
        "mesh ratio": solution.mesh_ratios,
    }
    name, _, energy = solution.settings.flow.partition("/")
    if name.startswith(("willmore", "vesicle")):
        series["bending energy"] = solution.curves.bending_energy()
    elif solution.settings.energy is not None:
        series["surface energy"] = solution.curves.energy(solution.settings.energy)
    elif energy not in ("", CUSTOM):
        series["surface energy"] = solution.curves.energy(energy_named(energy))
    for name, values in series.items():
        first = float(values[0])
        # A figure eight starts with no area.
        if name != "area" or abs(first) > 1e-9 * float(solution.lengths[0]) ** 2:
            ax.plot(ts, np.asarray(values) / first, label=f"{name} / {first:.4g}")
    ax.set_xlabel("time")
    ax.legend()
    return ax
