"""An animated GIF of an evolution."""

import os
from collections.abc import Callable, Sequence

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from PIL import Image

from bgn_jax._checks import check_positive
from bgn_jax.integrate.solution import is_surface
from bgn_jax.io.atomic import atomic_file
from bgn_jax.io.solutions import Saved
from bgn_jax.plot.axes import panels
from bgn_jax.plot.bounds import draw_bounds, mirrored
from bgn_jax.plot.curves import frames_of, lines_of, networks_of, panel_size
from bgn_jax.plot.networks import draw_network, frame_network, region_colours
from bgn_jax.plot.pieces import draw_frame, lineage_colours
from bgn_jax.tracking.result import TrackedRun


def _stage(ax: Axes, run: Saved) -> Callable[[int], list[Artist]]:
    """Draws what stays, and gives a function that draws one frame."""
    if networks := networks_of(run):
        fills = region_colours(*networks)
        for own in draw_network(ax, networks[0], fills):
            own.remove()
        ax.update_datalim(np.concatenate(lines_of(run)))
        frame_network(ax, networks[0])
        ax.set(title="t = 0", autoscale_on=False)
        ax.set_axis_off()
        return lambda i: draw_network(ax, networks[i], fills)
    lines, frames = lines_of(run), frames_of(run)

    def both_halves(line: np.ndarray) -> np.ndarray:
        return np.vstack([line, [np.nan, np.nan], mirrored(line)]) if is_surface(run) else line

    draw_bounds(ax, run, lines[0])
    for line in lines[: len(frames[0])]:
        ax.plot(*both_halves(line).T, color="0.8", zorder=0.5)
    ax.update_datalim(both_halves(np.concatenate(lines)))
    ax.autoscale_view()
    ax.set(aspect="equal", title="t = 0", autoscale_on=False)
    ax.set_axis_off()
    if not isinstance(run, TrackedRun):
        return lambda i: [*ax.plot(*both_halves(lines[i]).T, color="C0")]
    colours = lineage_colours(run)
    return lambda i: draw_frame(ax, frames[i], [colours[own] for own in run.ids[i]], run)


def save_gif(
    path: str | os.PathLike,
    solutions: Saved | Sequence[Saved],
    fps: float = 10,
    y_down: bool = False,
) -> None:
    """One picture for each saved frame, with a panel for each run."""
    check_positive("fps", fps)
    runs = [solutions] if isinstance(solutions, Saved) else list(solutions)
    figure, axes = panels(
        len(runs),
        panel_size(runs[0], (6, 6) if networks_of(runs[0]) else (4, 4))
        if len(runs) == 1
        else (2.4, 2.4),
    )
    canvas, painters = FigureCanvasAgg(figure), list(map(_stage, axes, runs))
    for ax in axes:
        ax.yaxis.set_inverted(y_down or ax.yaxis.get_inverted())
    pictures, moving = [], list[Artist]()
    for frame in range(max(len(run.ts) for run in runs)):
        while moving:
            moving.pop().remove()
        for ax, paint, run in zip(axes, painters, runs, strict=True):
            moving += paint(own := min(frame, len(run.ts) - 1))
            ax.set_title(f"t = {np.asarray(run.ts)[own]:.3g}")
        canvas.draw()
        figure.set_layout_engine("none")
        pictures.append(Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB"))
    with atomic_file(path) as file:
        pictures[0].save(
            file, "GIF", save_all=True, append_images=pictures[1:], duration=1000 / fps, loop=0
        )
