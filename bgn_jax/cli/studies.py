"""What converge, stability and verify share."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from bgn_jax.cli.options import PICTURE_FORMATS
from bgn_jax.cli.printing import print_table
from bgn_jax.cli.session import note
from bgn_jax.fem.curve import Curve
from bgn_jax.fem.points import clean, is_simple
from bgn_jax.io.atomic import check_writable, write_text
from bgn_jax.io.readers.options import Reading
from bgn_jax.io.write import check_suffix
from bgn_jax.io.writers.tables import TABLE_FORMATS, to_json
from bgn_jax.workflow.starts import read_source

if TYPE_CHECKING:
    from bgn_jax.analysis import SmoothCurve
    from bgn_jax.analysis.studies.table import Table

_NOT_EMBEDDED = (
    "The curve touches or crosses itself. The studies need an embedded one; a larger --smooth "
    "removes small loops and spurs."
)


def prepare(
    source: str,
    reading: Reading,
    modes: int | None,
    smooth: float | None,
    outputs: list[Path] | None,
) -> "SmoothCurve":
    """Checks the outputs, and fits a smooth curve to the source."""
    from bgn_jax.analysis import SmoothCurve

    for path in outputs or []:
        check_suffix(path, [*TABLE_FORMATS, *PICTURE_FORMATS])
        check_writable(path, [Path(source)])
    first, *others = (own for own in read_source(source, reading) if not own.outline.problem)
    if others:
        note("warning", f"{source} has {len(others) + 1} outlines. The study uses the first.")
    points = clean(first.outline.points)
    curve = Curve(points) if Path(source).is_file() else first.mesh(elements=256, degree=8)
    if smooth is None and not is_simple(points):
        raise ValueError(_NOT_EMBEDDED)
    x = SmoothCurve.from_curve(curve, modes, smooth)
    if smooth is not None and not is_simple(np.asarray(x(np.arange(4096) / 4096))):
        raise ValueError(_NOT_EMBEDDED)
    return x


def present(
    table: "Table",
    as_json: bool,
    outputs: list[Path] | None,
    drawings: list[Callable[[Any], Any]],
    panel_size: tuple[float, float],
) -> None:
    """Prints the table and writes the outputs. Each drawing gets axes of its own."""
    if as_json:
        print(to_json(table.rows), end="")
    else:
        print_table(table.rows, table.title)
    for path in outputs or []:
        if to_text := TABLE_FORMATS.get(path.suffix.lower()):
            write_text(path, to_text(table.rows))
        else:
            from bgn_jax.plot.axes import panels, save_figure

            figure, axes = panels(len(drawings), panel_size, per_row=2)
            for draw, ax in zip(drawings, axes, strict=True):
                draw(ax)
            save_figure(path, figure)
        note("wrote", path)
