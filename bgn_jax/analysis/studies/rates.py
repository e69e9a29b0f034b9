"""The stability rate against τ, against time, and over (h, τ)."""

import dataclasses
from collections.abc import Sequence

from bgn_jax._checks import check_count, check_positive
from bgn_jax.analysis.probe.linearized import StepFunction
from bgn_jax.analysis.probe.stability import Probe, stability_factor
from bgn_jax.analysis.reference.smooth import SmoothCurve
from bgn_jax.analysis.studies.meshes import study_time
from bgn_jax.analysis.studies.table import Table, observed_order
from bgn_jax.fem.mesh import check_size
from bgn_jax.integrate.running.progress import progress_bar


@dataclasses.dataclass(frozen=True)
class StabilityStudy:
    """Rates, and the worst perturbation of `curve` on the finest mesh at the largest τ.

    The table's rows "tau" probe F_τ, the rows "map" each mesh, and the rows "time" the finest
    mesh along the flow. `order` is that of factor − 1 in τ, and is 1 where the rate is steady.
    """

    table: Table
    curve: SmoothCurve
    worst: Probe


def stability_study(
    x: SmoothCurve,
    t_end: float | None = None,
    *,
    taus: Sequence[float] | None = None,
    elements: Sequence[int] = (16, 32, 64, 128),
    degree: int = 1,
    steps: int = 10,
    norm: str = "adapted-hilbert",
    step: StepFunction | None = None,
    progress: bool = False,
) -> StabilityStudy:
    """Probes F_τ and F_{h,τ} at x for each τ and mesh, and at each of `steps` up to `t_end`."""
    t_end = study_time(x, t_end)
    taus = [t_end * share for share in (0.16, 0.04, 0.004, 0.0004)] if taus is None else taus
    for tau in taus:
        check_positive("The time step tau", tau)
    taus, elements = sorted(set(taus), reverse=True), sorted(set(elements))
    if len(taus) < 2 or not elements:
        raise ValueError("An order needs at least two values of tau, and the map one mesh.")
    for count in elements:
        check_size(count, degree)
    total = len(taus) * (1 + len(elements)) + check_count("steps", steps)
    table = Table(f"Rates C = (‖DF‖ − 1) / τ in the {norm} norm, degree {degree}", [])

    with progress_bar("stability", progress) as report:

        def record(study: str, t: float, count: int | None, probe: Probe, smooth: Probe) -> None:
            row = {"study": study, "t": t, "elements": count, "tau": probe.tau, "rate": probe.rate}
            table.rows.append(row | {"semidiscrete_rate": smooth.rate})
            rates, sizes = (table.column(n, study=study, elements=count) for n in ("rate", "tau"))
            growth = [rate * tau for rate, tau in zip(rates, sizes, strict=True)]
            order = None if study == "time" else observed_order(growth, sizes)
            table.rows[-1] |= {"order": order, "converged": probe.converged and smooth.converged}
            report(len(table.rows) / total)

        semidiscrete = []
        for tau in taus:
            semidiscrete.append(stability_factor(x, tau, norm=norm))
            record("tau", 0.0, None, semidiscrete[-1], semidiscrete[-1])
        for count in elements:
            probes = [stability_factor(x, tau, count, degree, norm, step=step) for tau in taus]
            for probe, smooth in zip(probes, semidiscrete, strict=True):
                record("map", 0.0, count, probe, smooth)
        current, tau = x, t_end / steps
        for level in range(steps):
            probe = stability_factor(current, tau, elements[-1], degree, norm, step=step)
            record(
                "time", level * tau, elements[-1], probe, stability_factor(current, tau, norm=norm)
            )
            current = probe.image
    return StabilityStudy(table, x, probes[0])
