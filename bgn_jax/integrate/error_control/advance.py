"""Many attempts under error control, in JAX or in one native call."""

from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array

from bgn_jax.integrate.checks.verdicts import Verdict
from bgn_jax.integrate.error_control.controller import Controller
from bgn_jax.integrate.error_control.upkeep import is_tended, tended
from bgn_jax.integrate.native.fused import TALLIED, Task, run_natively
from bgn_jax.integrate.posing.state import Count, State
from bgn_jax.integrate.running import progress
from bgn_jax.linalg.backend import on_backend


def _attempts(
    controller: Controller, run: State, target: Array, goal: Count, bar: Array | None = None
) -> State:
    def attempt(run: State) -> State:
        run = controller.attempt(run, is_ready(run))
        progress.report(bar, run.t / controller.save_at[-1])
        return run

    def goes_on(run: State) -> Array:
        return (run.code == Verdict.ok) & (run.t < target) & (run.accepted < goal)

    def is_ready(run: State) -> Array:
        return goes_on(run) & controller.is_watched(run) & is_tended(run)

    def some_attempts(run: State) -> State:
        run = tended(controller, run, goes_on(run))
        if controller.problem.classical is not None:
            run = controller.watched(run, goes_on(run))
        return jax.lax.while_loop(is_ready, attempt, run)

    if controller.problem.classical is None and controller.problem.remesher is None:
        return some_attempts(run)
    # In a batch, a member that needs a search or an inspection waits, and all have it at once.
    return jax.lax.while_loop(goes_on, some_attempts, run)


def _natively(controller: Controller, run: State, target: Array, goal: Count) -> State:
    problem, control, carried = (
        controller.problem,
        run.control,
        ("t", "code", "accepted", "rejected"),
    )
    last = control.last
    assert problem.fusion is not None
    x, own = run_natively(
        problem.fusion,
        run.x,
        **{name: getattr(run, name) for name in carried},
        **{name: getattr(control, name) for name in ("proposal", "energy", "may_grow")},
        **{name: getattr(controller, name) for name in ("tol", "max_step", "max_steps")},
        **problem.monitor.fields(),
        **({} if last is None else {"last_tau": last.tau, "last_lands": last.lands}),
        **dict(zip(TALLIED, control.tally, strict=False)),
        task=Task.under_error_control,
        goal=goal,
        target=target,
        end=controller.save_at[-1],
    )
    control = control._replace(
        proposal=own["proposal"],
        may_grow=own["may_grow"] > 0,
        energy=own["energy"],
        tally=control.tally.at[: len(TALLIED)].set(jnp.stack([own[name] for name in TALLIED])),
        last=last and last._replace(tau=own["last_tau"], lands=own["last_lands"] > 0),
    )
    values: Any = {name: own[name] for name in carried}
    return run._replace(x=x, control=control, **values)


def advance(
    controller: Controller, run: State, target: Array, goal: Count, bar: Array | None = None
) -> State:
    """Goes on to `target`, which is the next save time, or until `goal` steps are accepted."""
    if controller.problem.fusion is None:
        return _attempts(controller, run, target, goal, bar)
    run = on_backend(_natively, _attempts, controller, run, target, goal)
    progress.report(bar, run.t / controller.save_at[-1])
    return run
