"""bgn verify."""

import typer

import bgn_jax
from bgn_jax.cli import options
from bgn_jax.cli.session import note, show_progress
from bgn_jax.io.readers.options import Reading


def verify(
    source: options.Source = "ellipse",
    degrees: options.Degrees = "1,2,3",
    elements: options.Elements = None,
    time: options.StudyTime = None,
    mesh: options.Mesh = "uniform",
    modes: options.Modes = None,
    smooth: options.Smooth = None,
    columns: options.Columns = None,
    background: options.Background = None,
    calibrated: options.Calibrated = False,
    layer: options.Layer = None,
    output: options.StudyOutputs = None,
    as_json: options.AsJson = False,
) -> None:
    """Measure each claim of the paper. Exits with status 1 if one fails.

    \b
    Example:
      bgn verify bean --degrees 1,2 -o claims.tex
    """
    from bgn_jax.cli.studies import prepare, present

    table = bgn_jax.analysis.verify(
        prepare(
            source, Reading(columns, True, background, calibrated, layer), modes, smooth, output
        ),
        time,
        degrees=options.numbers("--degrees", degrees, int) or [],
        elements=elements,
        mesh=mesh,
        progress=show_progress(),
    )
    height = 1 + len(table.rows) / 8
    present(table, as_json, output, [lambda ax: bgn_jax.plot.verification(table, ax)], (7, height))
    if failed := table.column("passed").count(False):
        note(
            "error",
            f"{failed} of {len(table.rows)} claims failed. The estimates are asymptotic: on a "
            "curve with fine detail, try more --elements or a shorter --time.",
        )
        raise typer.Exit(1)
