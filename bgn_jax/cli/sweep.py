"""bgn sweep."""

from pathlib import Path
from typing import Annotated

import typer

from bgn_jax.cli import options
from bgn_jax.cli.interrupt import exit_now
from bgn_jax.cli.session import note


def sweep(
    sources: Annotated[list[str], typer.Argument(help="Outline files, shapes, or a .toml grid.")],
    output: Annotated[Path, typer.Option("--output", "-o", help="The folder for the results.")],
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
    chunk: Annotated[
        int | None,
        typer.Option(min=1, help="Members in each result file. [default: 256; with --track, 16]"),
    ] = None,
    coordinator: Annotated[str | None, typer.Option(help="HOST:PORT of process 0.")] = None,
    processes: Annotated[
        int | None, typer.Option(help="The number of processes. Under srun, 1 runs alone.")
    ] = None,
    process_id: Annotated[int | None, typer.Option(help="This process, from 0.")] = None,
    device: options.Device = "auto",
    as_json: options.AsJson = False,
) -> None:
    """Evolve many outlines or a grid of settings. Run it again to resume.

    \b
    Example:
      bgn sweep cells/*.txt --area-fraction 0.25 -o results
    """
    from bgn_jax.cli.devices import DeviceChoice
    from bgn_jax.cli.grid import list_members
    from bgn_jax.cli.hosts import join_hosts
    from bgn_jax.cli.sweep_chunks import sweep_members
    from bgn_jax.integrate.parallel.processes import LostProcessError, together
    from bgn_jax.io.readers.options import Reading
    from bgn_jax.workflow.choices import Choices

    where = DeviceChoice(device)
    join_hosts(coordinator, processes, process_id)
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
        stop_at_contact or None,
        energy,
        keep_open or None,
        ends,
        axisymmetric or None,
        remesh,
        max_step,
        track or None,
    )
    reading = Reading(columns, choices.closes_paths, background, calibrated, layer, track)
    try:
        members = together(lambda: list_members(sources, reading, choices, network))
        chunk = chunk or (16 if any(own.runs_alone for own in members) else 256)
        succeeded = sweep_members(members, output, chunk, as_json, where)
    except LostProcessError as error:
        note("error", f"{error} Start all of them again to resume.")
        exit_now(1)
    if not succeeded:
        raise typer.Exit(1)
