"""bgn stability."""

import functools
from typing import Annotated, Any

from typer import Option

import bgn_jax
from bgn_jax.cli import options
from bgn_jax.cli.session import note, show_progress
from bgn_jax.io.readers.options import Reading


def stability(
    source: options.Source = "ellipse",
    tau: Annotated[
        str | None, Option(help="Time steps. [default: four, to suit the curve]")
    ] = None,
    elements: Annotated[str, Option(help="Element counts.")] = "16,32,64,128",
    degree: Annotated[int, Option(help="The polynomial degree.")] = 1,
    time: options.StudyTime = None,
    steps: Annotated[int, Option(help="Steps along the flow.")] = 10,
    norm: Annotated[str, Option(help="adapted, adapted-hilbert or h1.")] = "adapted-hilbert",
    flow: options.FlowName = None,
    energy: options.EnergyName = None,
    scheme: Annotated[
        str | None, Option(help=f"{options.SCHEME_NAMES}. [default: classical]")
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
    """Measure the C of the stability factor 1 + C tau.

    \b
    Example:
      bgn stability ellipse --tau 0.01,0.001 --elements 32,128 -o rates.png
    """
    from bgn_jax.cli.studies import prepare, present
    from bgn_jax.schemes.method import flow_named, scheme_named

    step = None
    if flow or scheme or energy:
        method: dict[str, Any] = {
            "flow": flow_named(flow or "curve-shortening", energy),
            "scheme": scheme and scheme_named(scheme),
        }
        step = functools.partial(bgn_jax.step, **method)
    study = bgn_jax.analysis.stability_study(
        prepare(
            source, Reading(columns, True, background, calibrated, layer), modes, smooth, output
        ),
        time,
        taus=options.numbers("--tau", tau, float),
        elements=options.numbers("--elements", elements, int) or [],
        degree=degree,
        steps=steps,
        norm=norm,
        step=step,
        progress=show_progress(),
    )
    drawings = [
        lambda ax: bgn_jax.plot.rate_against_tau(study.table, ax),
        lambda ax: bgn_jax.plot.rate_against_time(study.table, ax),
        lambda ax: bgn_jax.plot.rate_map(study.table, ax),
        lambda ax: bgn_jax.plot.perturbation(study.curve, study.worst, ax),
    ]
    present(study.table, as_json, output, drawings, (4.8, 3.5))
    if not all(study.table.column("converged")):
        note("warning", "A rate that has not converged is a lower bound. Try a larger --tau.")
