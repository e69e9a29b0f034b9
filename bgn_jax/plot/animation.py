"""An animated GIF of an evolution."""

import os
from collections.abc import Sequence

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from PIL import Image

from bgn_jax._checks import check_positive
from bgn_jax.integrate.solution import Solution, is_surface
from bgn_jax.io.atomic import atomic_file
from bgn_jax.plot.axes import panels
from bgn_jax.plot.curves import draw_bounds, frames_of, mirrored, panel_size


def save_gif(
    path: str | os.PathLike,
    solutions: Solution | Sequence[Solution],
    fps: float = 10,
    y_down: bool = False,
) -> None:
    """One picture for each saved frame, with a panel for each solution."""
    check_positive("fps", fps)
    solutions = [solutions] if isinstance(solutions, Solution) else list(solutions)
    runs = [frames_of(one) for one in solutions]
    figure, axes = panels(
        len(runs), panel_size(solutions[0], (4, 4)) if len(runs) == 1 else (2.4, 2.4)
    )
    canvas, moving = FigureCanvasAgg(figure), []
    for ax, solution, (_, lines) in zip(axes, solutions, runs, strict=True):
        draw_bounds(ax, solution, lines[0])
        if is_surface(solution):
            lines[:] = [np.vstack([line, [np.nan, np.nan], mirrored(line)]) for line in lines]
        ax.plot(*lines[0].T, color="0.8")
        moving.append(ax.plot(*lines[0].T)[0])
        ax.update_datalim(np.concatenate(lines))
        ax.set(aspect="equal", title="t = 0")
        ax.yaxis.set_inverted(y_down)
        ax.set_axis_off()
    pictures = []
    for frame in range(max(len(ts) for ts, _ in runs)):
        for ax, line, (ts, lines) in zip(axes, moving, runs, strict=True):
            own = min(frame, len(ts) - 1)
            line.set_data(*lines[own].T)
            ax.set_title(f"t = {ts[own]:.3g}")
        canvas.draw()
        figure.set_layout_engine("none")
        pictures.append(Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB"))
    with atomic_file(path) as file:
        pictures[0].save(
            file, "GIF", save_all=True, append_images=pictures[1:], duration=1000 / fps, loop=0
        )
