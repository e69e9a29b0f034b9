"""The walls and the axis of a run."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from bgn_jax.ends.labels import wall_lines
from bgn_jax.fem.points import Points
from bgn_jax.integrate.solution import is_surface


def mirrored(line: Points) -> Points:
    """The other half of a surface's section."""
    return line[::-1] * [-1, 1]


def draw_bounds(ax: Axes, solution: Any, line: Points) -> None:
    """The run's walls, and its axis. `line` is one of its frames."""
    size = np.ptp(line, axis=0).max()
    for through, d in wall_lines(solution.settings.ends):
        nearest = through + d * ((line[0] - through) @ d)
        points = np.array([nearest, nearest + size / 100 * d])
        for own in [points, mirrored(points)][: 1 + is_surface(solution)]:
            ax.axline(*map(tuple, own), color="0.35", linewidth=2, zorder=0)
    if is_surface(solution):
        ax.axvline(0, color="0.5", linewidth=0.8, linestyle="-.", zorder=0)
