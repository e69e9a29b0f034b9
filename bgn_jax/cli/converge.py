"""bgn converge."""

import dataclasses
from typing import Annotated

from typer import Option

import bgn_jax
from bgn_jax.cli import options
from bgn_jax.cli.session import show_progress
from bgn_jax.io.readers.options import Reading


def converge(
    source: options.Source = "ellipse",
    refine: Annotated[str, Option(help="h, tau, or coupled for h = c tau^2.")] = "h",
    degrees: options.Degrees = "1,2,3",
    elements: Annotated[str | None, Option(help="Element counts. [for h: 32,64,128,256]")] = None,
    steps: Annotated[
        str | None, Option(help="Step counts. [for h: 10, or one for each mesh; else 5,10,20,40]")
    ] = None,
    c: Annotated[
        float | None, Option("--c", help="The c of h = c tau^2. [32 elements first]")
    ] = None,
    time: options.StudyTime = None,
    mesh: options.Mesh = "uniform",
    norm: Annotated[str, Option(help="l2, linf, h1 or w1inf.")] = "w1inf",
    flow: options.FlowName = None,
    energy: options.EnergyName = None,
    scheme: Annotated[
        str | None,
        Option(help=f"One, or several with commas: {options.SCHEME_NAMES}. [default: classical]"),
    ] = None,
    modes: options.Modes = None,
    smooth: options.Smooth = None,
    columns: options.Columns = None,
    background: options.Background = None,
    calibrated: options.Calibrated = False,
    layer: options.Layer = None,
    output: options.StudyOutputs = None,
    as_json: options.AsJson = False,
) -> None:
    """Measure the errors of a flow and scheme, by default the paper's, and their orders.

    \b
    Example:
      bgn converge ellipse --refine h --degrees 1,2 -o orders.tex -o orders.png
    """
    from bgn_jax.cli.studies import prepare, present
    from bgn_jax.schemes.method import flow_named, scheme_named

    x = prepare(
        source, Reading(columns, True, background, calibrated, layer), modes, smooth, output
    )
    schemes = [scheme_named(name.strip()) for name in (scheme or "classical").split(",")]
    tables = [
        bgn_jax.analysis.converge(
            x,
            time,
            refine=refine,
            degrees=options.numbers("--degrees", degrees, int) or [],
            elements=options.numbers("--elements", elements, int),
            steps=options.numbers("--steps", steps, int),
            c=c,
            mesh=mesh,
            norm=norm,
            flow=flow_named(flow or "curve-shortening", energy),
            scheme=own,
            set_distances=len(schemes) > 1,
            progress=show_progress(),
        )
        for own in schemes
    ]
    table = dataclasses.replace(tables[0], rows=[row for own in tables for row in own.rows])
    present(table, as_json, output, [lambda ax: bgn_jax.plot.convergence(table, ax)], (5.5, 4))
