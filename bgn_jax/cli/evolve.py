"""bgn evolve."""

from pathlib import Path
from typing import Annotated

import typer

from bgn_jax.cli import options


def evolve(
    source: options.Source,
    time: options.Time = None,
    area_fraction: options.AreaFraction = None,
    steps: options.Steps = None,
    tol: options.Tol = None,
    elements: options.Elements = None,
    degree: options.Degree = None,
    flow: options.FlowName = None,
    energy: options.EnergyName = None,
    scheme: options.SchemeName = None,
    stop_at_contact: options.StopAtContact = False,
    keep_open: options.Open = False,
    ends: options.Ends = None,
    axisymmetric: options.Axisymmetric = False,
    columns: options.Columns = None,
    frames: Annotated[
        int, typer.Option(min=1, max=10_000, help="Frames to save after the first.")
    ] = 16,
    color: Annotated[str, typer.Option(help="Colour a picture by time or curvature.")] = "time",
    output: Annotated[
        list[Path] | None,
        typer.Option(
            "--output", "-o", help=f"Write {', '.join(options.EVOLVE_FORMATS)}. Repeatable."
        ),
    ] = None,
    device: options.Device = "auto",
    as_json: options.AsJson = False,
) -> None:
    """Evolve a shape or the outlines in a file, or continue a run saved as .npz.

    \b
    Example:
      bgn evolve cells.txt --area-fraction 0.25 -o cells.png -o final.csv
    """
    from bgn_jax.cli.devices import DeviceChoice
    from bgn_jax.cli.evolve_jobs import evolve_source
    from bgn_jax.cli.runs import Choices

    where = DeviceChoice(device)
    where.check()
    choices = Choices(
        time,
        area_fraction,
        steps,
        tol,
        elements,
        degree,
        flow,
        scheme,
        stop_at_contact,
        energy,
        keep_open,
        ends,
        axisymmetric,
    )
    if color not in ("time", "curvature"):
        raise ValueError(f"--color must be time or curvature, not {color!r}.")
    if not evolve_source(source, columns, choices, frames, output or [], color, as_json, where):
        raise typer.Exit(1)
