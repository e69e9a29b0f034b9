"""Convergence studies."""

import functools
from collections.abc import Sequence

import numpy as np

from bgn_jax._checks import check_count, check_positive
from bgn_jax.analysis.measures.errors import ErrorNorms, MatchedErrors, matched_errors
from bgn_jax.analysis.reference.exact import exact_flow
from bgn_jax.analysis.reference.semidiscrete import semidiscrete_flow
from bgn_jax.analysis.reference.smooth import SmoothCurve
from bgn_jax.analysis.studies.meshes import check_resolved, study_breaks, study_time
from bgn_jax.analysis.studies.set_distances import tabulate_distances
from bgn_jax.analysis.studies.table import Row, Table, check_refinement, observed_order
from bgn_jax.fem.mesh import check_size
from bgn_jax.flows import CurveShortening
from bgn_jax.flows.base import Flow
from bgn_jax.integrate.running.progress import progress_bar
from bgn_jax.schemes import Classical
from bgn_jax.schemes.base import Scheme
from bgn_jax.schemes.method import make_method
from bgn_jax.schemes.step import step

_MAX_LEVELS = 10


def _runs(
    refine: str,
    degree: int,
    t_end: float,
    elements: Sequence[int] | None,
    steps: Sequence[int] | None,
    c: float | None,
) -> list[tuple[int, int]]:
    """The (elements, steps) of each run."""

    def fixed(name: str, values: Sequence[int] | None, default: int) -> int:
        if values is not None and len(values) != 1:
            raise ValueError(f"A study in {refine} takes one value of {name}, not {list(values)}.")
        return default if values is None else check_count(name, values[0])

    if c is not None and refine != "coupled":
        raise ValueError("c belongs to the coupled study, along h = c τ².")
    if refine == "h":
        counts = check_refinement("elements", (32, 64, 128, 256) if elements is None else elements)
        if steps is not None and len(steps) == len(counts):
            return list(zip(counts, (check_count("steps", m) for m in steps), strict=True))
        return [(count, fixed("steps", steps, 10)) for count in counts]
    if refine not in ("tau", "coupled"):
        raise ValueError(f"Unknown refinement {refine!r}. Choose from: h, tau, coupled.")
    counts = check_refinement("steps", (5, 10, 20, 40) if steps is None else steps)
    if refine == "tau":
        return [(fixed("elements", elements, 8192 if degree == 1 else 512), m) for m in counts]
    if elements is not None:
        raise ValueError("The coupled study derives elements from h = c τ²: give c instead.")
    if c is None:
        return [(round(32 * (m / counts[0]) ** 2), m) for m in counts]
    check_positive("c", c)
    return [(max(3, round((m / t_end) ** 2 / c)), m) for m in counts]


def converge(
    x: SmoothCurve,
    t_end: float | None = None,
    *,
    refine: str = "h",
    degrees: Sequence[int] = (1, 2, 3),
    elements: Sequence[int] | None = None,
    steps: Sequence[int] | None = None,
    c: float | None = None,
    mesh: str = "uniform",
    norm: str = "w1inf",
    flow: Flow | None = None,
    scheme: Scheme | None = None,
    set_distances: bool = False,
    progress: bool = False,
) -> Table:
    """The spatial, temporal and total errors of the paper's scheme, and their orders.

    `refine` is "h" (a list of `elements`, with one number of `steps` or one for each), "tau" (a
    list of `steps`) or "coupled" (a list of `steps`, with h = c τ²). Orders are in h for the first
    and in τ otherwise. Each error is the largest over at most ten evenly spaced time levels.
    `norm` is a field of `ErrorNorms`.

    With `set_distances`, or another `flow` or `scheme`, the errors are the area of the symmetric
    difference and the Hausdorff distance at `t_end`, from the exact flow or else a finer run.
    """
    check_resolved(x)
    flow, scheme = (
        CurveShortening() if flow is None else flow,
        Classical() if scheme is None else scheme,
    )
    make_method(flow, scheme)
    is_the_papers = (
        flow.traits.is_the_papers and type(scheme) is Classical and not scheme.quadrature
    )
    is_the_papers &= not set_distances
    if flow.traits.is_the_papers:
        t_end = study_time(x, t_end)
    elif t_end is None:
        t_end = float(f"{study_time(x, None) ** (flow.spatial_order / 2):.2g}")
    check_positive("t_end", t_end)
    if norm != "w1inf" and not is_the_papers:
        raise ValueError("A norm belongs to the paper's flow and scheme. Others get set distances.")
    if norm not in ErrorNorms._fields:
        raise ValueError(f"Unknown norm {norm!r}. Choose from: {', '.join(ErrorNorms._fields)}.")
    if not degrees:
        raise ValueError("Give at least one degree.")
    runs = [
        (k, *run)
        for k in dict.fromkeys(degrees)
        for run in _runs(refine, k, t_end, elements, steps, c)
    ]
    for degree, count, _ in runs:
        check_size(count, degree)
        study_breaks(mesh, count)
    variable = "h" if refine == "h" else "tau"
    if not is_the_papers:
        with progress_bar("converge", progress) as report:
            return tabulate_distances(x, t_end, runs, mesh, variable, flow, scheme, report)
    levels = {m: range(m, 0, -m // _MAX_LEVELS) for *_, m in runs}
    shares = sorted({level / m for m in levels for level in levels[m]})
    trajectory = functools.cache(lambda m: semidiscrete_flow(x, t_end, m))

    table = Table(f"{norm} errors up to t = {t_end:g}, {mesh} mesh, orders in {variable}", [])
    with progress_bar("converge", progress) as report:
        exact = dict(zip(shares, exact_flow(x, t_end * np.array(shares)), strict=True))
        for degree, count, m in runs:
            breaks = study_breaks(mesh, count)
            curve, errors = x.interpolate(None, degree, breaks), []
            for level in range(1, m + 1):
                curve = step(curve, t_end / m)
                if level in levels[m]:
                    errors.append(
                        matched_errors(curve, trajectory(m)[level], exact[level / m], breaks)
                    )
            row: Row = {"degree": degree, "elements": count, "h": float(np.diff(breaks).max())}
            row |= {"steps": m, "tau": t_end / m}
            table.rows.append(row)
            for kind in MatchedErrors._fields:
                row[kind] = max(getattr(getattr(level, kind), norm) for level in errors)
                order = observed_order(*(table.column(n, degree=degree) for n in (kind, variable)))
                unrefined = (refine, kind) in (("h", "temporal"), ("tau", "spatial"))
                unrefined &= refine == "tau" or len(levels) == 1
                row[f"{kind}_order"] = None if unrefined else order
            report(len(table.rows) / len(runs))
    return table
