"""Convergence of any flow and scheme, in distances between sets, as published tables give it."""

import dataclasses
from collections.abc import Callable, Sequence

from bgn_jax.analysis.measures.geometry import hausdorff_distance, symmetric_difference
from bgn_jax.analysis.reference.exact import exact_flow
from bgn_jax.analysis.reference.smooth import SmoothCurve
from bgn_jax.analysis.studies.meshes import study_breaks
from bgn_jax.analysis.studies.table import Row, Table, observed_order
from bgn_jax.fem.curve import Curve
from bgn_jax.flows.base import Flow
from bgn_jax.integrate.checks.verdicts import Status
from bgn_jax.integrate.running.progress import Report
from bgn_jax.integrate.solution import Solution
from bgn_jax.integrate.solve import solve
from bgn_jax.schemes import Extrapolated
from bgn_jax.schemes.base import Scheme

DISTANCES: dict[str, Callable[..., float]] = {
    "symmetric_difference": symmetric_difference,
    "hausdorff": hausdorff_distance,
}
_REFERENCE_TOL = 1e-8
_FEWEST_REFERENCE_NODES = 512


def _final(run: Solution, who: str) -> Curve:
    if run.status != Status.ok:
        raise ValueError(f"{who} ended at t = {float(run.t):.6g}: {run.reason}")
    return run.final


def tabulate_distances(
    x: SmoothCurve,
    t_end: float,
    runs: Sequence[tuple[int, int, int]],
    mesh: str,
    variable: str,
    flow: Flow,
    scheme: Scheme,
    report: Report,
) -> Table:
    """A row for each (degree, elements, steps). The reference is finer in all that they vary."""

    def run(degree: int, elements: int, steps: int) -> Curve:
        start = x.interpolate(None, degree, study_breaks(mesh, elements))
        found = solve(start, t_end, steps, flow=flow, scheme=scheme, throw=False)
        return _final(found, f"The run with {elements} P{degree} elements and {steps} steps")

    degrees, counts, steps = (sorted(set(column)) for column in zip(*runs, strict=True))
    references: dict[int, Curve | SmoothCurve]
    if len(steps) == 1:
        against = "the same steps on a finer mesh"
        references = {k: run(k, (8 if k == 1 else 4) * counts[-1], steps[0]) for k in degrees}
    elif flow.traits.is_the_papers:
        against, references = "the exact flow", dict.fromkeys(degrees, exact_flow(x, t_end))
    else:
        degree = max(degrees[-1] + 1, 4)
        elements = max(counts[-1] * degrees[-1], _FEWEST_REFERENCE_NODES) // degree
        if flow.needs_classical_scheme:
            flow_itself = dataclasses.replace(flow, conserve_area=False)  # type: ignore[call-arg]
        else:
            flow_itself = flow
        options = {"tol": _REFERENCE_TOL, "flow": flow_itself, "scheme": Extrapolated(3)}
        finer = solve(x.interpolate(elements, degree), t_end, throw=False, **options)  # type: ignore[arg-type]
        against = f"{elements} P{degree} elements with tol={_REFERENCE_TOL:g}"
        references = dict.fromkeys(degrees, _final(finer, "The reference run"))

    title = f"{flow.label} at t = {t_end:g}: distances from {against}, orders in {variable}"
    table = Table(title, [])
    for degree, count, m in runs:
        curve, breaks = run(degree, count, m), study_breaks(mesh, count)
        row: Row = {"scheme": scheme.label, "degree": degree, "elements": count}
        row |= {"h": float(max(breaks[1:] - breaks[:-1])), "steps": m, "tau": t_end / m}
        table.rows.append(row)
        for name, distance in DISTANCES.items():
            row[name] = distance(curve, references[degree])
            errors, sizes = (table.column(own, degree=degree) for own in (name, variable))
            row[f"{name}_order"] = observed_order(errors, sizes)
        report(len(table.rows) / len(runs))
    return table
