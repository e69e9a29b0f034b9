"""Measures every estimate of the paper on one curve."""

import functools
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from bgn_jax._checks import check_count
from bgn_jax.analysis import smooth_claims
from bgn_jax.analysis.claims import ORDER_SLACK, Finding
from bgn_jax.analysis.convergence import study_breaks, study_time, time_scale
from bgn_jax.analysis.discrete_claims import STEPS, DiscreteClaims
from bgn_jax.analysis.exact import exact_flow
from bgn_jax.analysis.linearized import StepFunction
from bgn_jax.analysis.semidiscrete import semidiscrete_flow
from bgn_jax.analysis.smooth import SmoothCurve
from bgn_jax.analysis.stability import stability_factor
from bgn_jax.analysis.table import Table
from bgn_jax.fem.mesh import check_size
from bgn_jax.integrate.progress import progress_bar


def verify(
    x: SmoothCurve,
    t_end: float | None = None,
    *,
    degrees: Sequence[int] = (1, 2, 3),
    elements: int | None = None,
    mesh: str = "uniform",
    step: StepFunction | None = None,
    progress: bool = False,
) -> Table:
    """One row for each claim, with `predicted`, `measured` and `passed`.

    Orders in h come from `elements` and from twice or a quarter as many; by default there are
    about six to the curve's smallest feature. The three dense operator norms stop at 1,024
    nodes. `step` replaces the paper's F_{h,τ}.
    """
    t_end = study_time(x, t_end)
    if elements is None:
        elements = 64 * int(np.ceil(6 * x.length() / np.sqrt(time_scale(x)) / 64))
    study_breaks(mesh, check_count("elements", elements, 12))
    if not degrees:
        raise ValueError("Give at least one degree.")
    for degree in degrees:
        check_size(4 * elements, degree)
    title = f"The paper's claims up to t = {t_end:g}; an order may fall short by {ORDER_SLACK}"
    table = Table(title, [])
    with progress_bar("verify", progress) as report:
        exact = exact_flow(x, np.linspace(0, t_end, STEPS + 1))
        trajectory = functools.cache(functools.partial(semidiscrete_flow, x, t_end))
        factor = functools.cache(lambda tau: stability_factor(x, tau).factor)
        checks: list[tuple[int | None, Callable[[], Iterator[Finding]]]] = [
            (None, lambda: smooth_claims.first_order(x, t_end, exact)),
            (None, lambda: smooth_claims.continuous_stability(factor, t_end / 25)),
            (None, lambda: smooth_claims.step_identities(x, t_end / 25)),
            (None, lambda: smooth_claims.operator_signs(x)),
        ]
        for degree in dict.fromkeys(degrees):
            claims = DiscreteClaims(
                x, t_end, trajectory, factor, exact, degree, elements, mesh, step
            )
            checks += [(degree, check) for check in claims.all()]
        for done, (k, check) in enumerate(checks, 1):
            table.rows.extend({"degree": k, **finding._asdict()} for finding in check())
            report(done / len(checks))
    return table
