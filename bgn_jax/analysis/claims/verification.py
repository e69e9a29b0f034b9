"""Measures every estimate of the paper on one curve."""

import functools
import itertools
import threading
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from bgn_jax._checks import check_count
from bgn_jax._threads import cores, in_threads
from bgn_jax.analysis.claims import smooth_claims
from bgn_jax.analysis.claims.discrete_claims import STEPS, WITHOUT_THE_STEP, DiscreteClaims
from bgn_jax.analysis.claims.findings import ORDER_SLACK, Finding
from bgn_jax.analysis.probe.linearized import StepFunction
from bgn_jax.analysis.probe.stability import stability_factor
from bgn_jax.analysis.reference.exact import exact_flow
from bgn_jax.analysis.reference.semidiscrete import semidiscrete_flow
from bgn_jax.analysis.reference.smooth import SmoothCurve
from bgn_jax.analysis.studies.meshes import check_resolved, features, study_breaks, study_time
from bgn_jax.analysis.studies.table import Table
from bgn_jax.fem.mesh import check_size
from bgn_jax.integrate.running.progress import progress_bar


def _once(f: Callable[[Any], Any]) -> Callable[[Any], Any]:
    """A cache that several threads share."""
    cached, lock = functools.cache(f), threading.Lock()

    def locked(argument: Any) -> Any:
        with lock:
            return cached(argument)

    return locked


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
    nodes. `step` replaces the paper's F_{h,τ}; the rows that never call it then have None for
    `measured` and `passed`.
    """
    check_resolved(x)
    t_end = study_time(x, t_end)
    if elements is None:
        elements = 64 * int(np.ceil(6 * features(x) / 64))
    study_breaks(mesh, check_count("elements", elements, 12))
    if not degrees:
        raise ValueError("Give at least one degree.")
    for degree in degrees:
        check_size(4 * elements, degree)
    title = f"The paper's claims up to t = {t_end:g}; an order may fall short by {ORDER_SLACK}"
    with progress_bar("verify", progress) as report:
        exact = exact_flow(x, np.linspace(0, t_end, STEPS + 1))
        trajectory = _once(functools.partial(semidiscrete_flow, x, t_end))
        factor = _once(lambda tau: stability_factor(x, tau).factor)
        groups: dict[int | None, list[Callable[[], Iterator[Finding]]]] = {
            None: [
                lambda: smooth_claims.first_order(t_end, exact, trajectory),
                lambda: smooth_claims.continuous_stability(factor, t_end / 25),
                lambda: smooth_claims.step_identities(x, t_end / 25),
                lambda: smooth_claims.operator_signs(x),
            ]
        }
        for k in degrees:
            groups[k] = DiscreteClaims(
                x, t_end, trajectory, factor, exact, k, elements, mesh, step
            ).all()
        done, count = itertools.count(1), sum(map(len, groups.values()))

        def rows(k: int | None) -> list[dict[str, Any]]:
            found: list[dict[str, Any]] = []
            for check in groups[k]:
                found += ({"degree": k, **finding._asdict()} for finding in check())
                report(next(done) / count)
            return found

        # The claims of one degree share their compiled programs. The longest work starts first.
        order = sorted(groups, key=lambda k: -(k or np.inf))
        with threadpool_limits(max(cores() // len(order), 1)):
            by_degree = dict(zip(order, in_threads(rows, order), strict=True))
    found = [row for k in groups for row in by_degree[k]]
    for row in found:
        if step is not None and (row["degree"] is None or row["label"] in WITHOUT_THE_STEP):
            row.update(quantity="not about this step", measured=None, passed=None)
    return Table(title, found)
