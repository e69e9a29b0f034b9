"""bgn evolve."""

import signal
from pathlib import Path
from typing import Annotated

import typer

import bgn_jax
from bgn_jax.cli import options
from bgn_jax.cli.interrupt import outlast_one_interrupt
from bgn_jax.cli.session import note, show_progress


def evolve(
    source: options.Source,
    time: options.Time = None,
    area_fraction: options.AreaFraction = None,
    steps: options.Steps = None,
    tol: options.Tol = None,
    max_step: options.MaxStep = None,
    elements: options.Elements = None,
    remesh: options.Remesh = None,
    degree: options.Degree = None,
    flow: options.FlowName = None,
    energy: options.EnergyName = None,
    scheme: options.SchemeName = None,
    stop_at_contact: options.StopAtContact = False,
    track: options.Track = False,
    network: options.AsNetwork = False,
    keep_open: options.Open = False,
    ends: options.Ends = None,
    axisymmetric: options.Axisymmetric = False,
    columns: options.Columns = None,
    background: options.Background = None,
    calibrated: options.Calibrated = False,
    layer: options.Layer = None,
    frames: Annotated[
        int, typer.Option(min=1, max=10_000, help="Frames to save after the first.")
    ] = 16,
    color: Annotated[
        str | None,
        typer.Option(
            help="Colour a picture by time or curvature. [default: time; with --track, lineage]"
        ),
    ] = None,
    output: Annotated[
        list[Path] | None,
        typer.Option(
            "--output", "-o", help=f"Write {', '.join(options.EVOLVE_FORMATS)}. Repeatable."
        ),
    ] = None,
    table: Annotated[
        Path | None,
        typer.Option(help="Write each region of a network's frames as a row of .csv or .json."),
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
    from bgn_jax.cli.evolve_outputs import check_outputs, print_results, write_output
    from bgn_jax.cli.network_outputs import check_table, write_table
    from bgn_jax.workflow.jobs import is_tracked_run
    from bgn_jax.workflow.networks import is_network
    from bgn_jax.workflow.rows import has_failed

    where = DeviceChoice(device)
    where.check()
    track = track or is_tracked_run(source)
    if color not in (None, "time", "curvature", *["lineage"] * track):
        raise ValueError(
            f"--color must be time or curvature, or with --track lineage, not {color!r}."
        )
    revolves = axisymmetric or (flow or "").startswith("axisymmetric")
    check_outputs(output or [], source, revolves, network := network or is_network(source))
    if table is not None:
        check_table(table, source, network)
    if track:
        outlast_one_interrupt()
    results = bgn_jax.evolve(
        source,
        time=time,
        area_fraction=area_fraction,
        steps=steps,
        tol=tol,
        max_step=max_step,
        elements=elements,
        remesh=remesh,
        degree=degree,
        flow=flow,
        energy=energy,
        scheme=scheme,
        stop_at_contact=stop_at_contact,
        track=track,
        network=network,
        closed=not keep_open,
        ends=ends,
        axisymmetric=axisymmetric,
        columns=columns,
        background=background,
        calibrated=calibrated,
        layer=layer,
        frames=frames,
        device=lambda nodes: where.devices(1, nodes)[0],
        progress=show_progress(),
    )
    print_results(results, as_json)
    for path in output or []:
        if write_output(path, results, color):
            note("wrote", path)
    if table is not None:
        write_table(table, results[0].solution)
        note("wrote", table)
    if results[0].row["status"] == "interrupted":
        raise typer.Exit(128 + signal.SIGINT)
    if any(has_failed(own.row) for own in results):
        raise typer.Exit(1)
