"""What all figures share."""

import math
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bgn_jax.io.atomic import atomic_file


def axes_or_new(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt

    return plt.subplots(layout="constrained")[1]


def panels(count: int, size: tuple[float, float], per_row: int = 5) -> tuple[Figure, list[Axes]]:
    """A figure that needs no screen, with `count` axes of `size` inches."""
    rows = math.ceil(count / per_row)
    columns = math.ceil(count / rows)
    figure = Figure((size[0] * columns, size[1] * rows), layout="constrained")
    return figure, [figure.add_subplot(rows, columns, i + 1) for i in range(count)]


def save_figure(path: Path, figure: Figure) -> None:
    with atomic_file(path) as file:
        figure.savefig(file, format=path.suffix[1:].lower(), dpi=110, bbox_inches="tight")
