"""Many attempts under error control, in JAX or in one native call."""

from typing import Any

import jax
from jaxtyping import Array

from bgn_jax.integrate.error_control.controller import Controller, Run
from bgn_jax.integrate.native.fused import Job, run_natively
from bgn_jax.integrate.over_levels.levels import Count
from bgn_jax.integrate.running import progress
from bgn_jax.integrate.solution import Status
from bgn_jax.linalg.backend import on_backend


def _attempts(
    controller: Controller, run: Run, target: Array, goal: Count, bar: Array | None = None
) -> Run:
    def attempt(run: Run) -> Run:
        run = controller.attempt(run)
        progress.report(bar, run.t / controller.save_at[-1])
        return run

    return jax.lax.while_loop(
        lambda run: (run.code == Status.ok) & (run.t < target) & (run.accepted < goal), attempt, run
    )


def _natively(controller: Controller, run: Run, target: Array, goal: Count) -> Run:
    problem, carried = (
        controller.problem,
        ("t", "code", "accepted", "rejected", "proposal", "energy"),
    )
    assert problem.fusion is not None
    x, own = run_natively(
        problem.fusion,
        run.x,
        **{name: getattr(run, name) for name in (*carried, "may_grow")},
        **{name: getattr(controller, name) for name in ("tol", "max_step", "max_steps")},
        **problem.monitor.fields(),
        last_tau=run.last.tau,
        last_lands=run.last.lands,
        job=Job.under_error_control,
        goal=goal,
        target=target,
        end=controller.save_at[-1],
    )
    last = run.last._replace(tau=own["last_tau"], lands=own["last_lands"] > 0)
    values: Any = {name: own[name] for name in carried}
    return run._replace(x=x, may_grow=own["may_grow"] > 0, last=last, **values)


def advance(
    controller: Controller, run: Run, target: Array, goal: Count, bar: Array | None = None
) -> Run:
    """Goes on to `target`, which is the next save time, or until `goal` steps are accepted."""
    if controller.problem.fusion is None:
        return _attempts(controller, run, target, goal, bar)
    run = on_backend(_natively, _attempts, controller, run, target, goal)
    progress.report(bar, run.t / controller.save_at[-1])
    return run
