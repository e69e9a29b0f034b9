"""bgn smooth."""

from pathlib import Path
from typing import Annotated

import typer

from bgn_jax.cli import options
from bgn_jax.cli.session import note

FORMATS = (*options.OUTLINE_FORMATS, *options.PICTURE_FORMATS, *options.NETWORK_FORMATS)


def smooth(
    source: Annotated[str, typer.Argument(help="A label image, a mask, or a file of outlines.")],
    scale: Annotated[
        float | None,
        typer.Option(help="Detail below this length goes. [default: for an image, 1.5 pixels]"),
    ] = None,
    output: Annotated[
        list[Path] | None,
        typer.Option("--output", "-o", help=f"Write {', '.join(FORMATS)}. Repeatable."),
    ] = None,
    columns: options.Columns = None,
    background: options.Background = None,
    calibrated: options.Calibrated = False,
    layer: options.Layer = None,
    lines: Annotated[
        bool | None,
        typer.Option(
            "--lines/--no-lines",
            help="Whether thin lines part the cells of an image. [default: as it looks]",
            show_default=False,
        ),
    ] = None,
    snap: Annotated[
        float | None,
        typer.Option(help="Join borders of polygons that are this close. [default: by rounding]"),
    ] = None,
    as_json: options.AsJson = False,
) -> None:
    """Smooth all regions of a source together: no gaps, the same neighbours and the same areas.

    \b
    Example:
      bgn smooth labels.tif -o cells.geojson -o cells.png
    """
    import numpy as np

    from bgn_jax.cli.evolve_outputs import check_outputs
    from bgn_jax.cli.printing import print_table
    from bgn_jax.io.readers.options import Reading
    from bgn_jax.io.write import check_suffix, write_curves
    from bgn_jax.io.writers.tables import to_json
    from bgn_jax.workflow.networks import network_from
    from bgn_jax.workflow.smoothing.smooth import scale_for, smoothed_network

    for path in output or []:
        check_suffix(path, FORMATS)
    check_outputs(output or [], source, False, True)
    given = network_from(source, Reading(columns, True, background, calibrated, layer), lines, snap)
    found = smoothed_network(given, scale)
    before, after = given.areas(), found.areas()
    row = {
        "regions": len(found.names),
        "edges": len(found.regions),
        "scale": scale_for(given, scale),
        "initial_points": len(given.nodes),
        "points": len(found.nodes),
        "initial_length": float(given.lengths().sum()),
        "length": float(found.lengths().sum()),
        "largest_area_change": float(
            np.abs(after[before > 0] / before[before > 0] - 1).max(initial=0)
        ),
    }
    print(to_json(row), end="") if as_json else print_table([row], "smoothed")
    for path in output or []:
        if path.suffix.lower() in options.PICTURE_FORMATS:
            from bgn_jax import plot
            from bgn_jax.plot.axes import panels, save_figure

            figure, (ax,) = panels(1, (8, 7))
            plot.curve(found, ax, nodes=False)
            save_figure(path, figure)
        else:
            write_curves(path, found)
        note("wrote", path)
    if not output:
        note("warning", "Nothing is written. Name a file with -o.")
