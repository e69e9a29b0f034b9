"""Evolves one curve or network."""

import warnings
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import ArrayLike, Float

from bgn_jax._checks import check_scalar, is_traced
from bgn_jax._host import is_on_host, is_tracing, placed_like
from bgn_jax._tracing import is_in_shard_map, with_automatic_sharding
from bgn_jax.fem.curve import Curve, check_single
from bgn_jax.fem.network.network import Network, check_one_network, ring_of
from bgn_jax.flows.base import Flow
from bgn_jax.flows.on_network import OnNetwork
from bgn_jax.integrate.checks.verdicts import Status, Verdict
from bgn_jax.integrate.native.direct import integrate_directly
from bgn_jax.integrate.networks import warn_if_crossed, with_networks
from bgn_jax.integrate.parallel.placement import where_fastest
from bgn_jax.integrate.posing.plan import DEFAULT_MAX_STEPS, Model, Plan, checked, make_model
from bgn_jax.integrate.posing.problem import Stop
from bgn_jax.integrate.posing.state import Pause
from bgn_jax.integrate.running.driver import integrate
from bgn_jax.integrate.running.progress import Report, progress_bar, traced_handle
from bgn_jax.integrate.running.stretches import Stretch, whole_run
from bgn_jax.integrate.solution import Outcome, ResolutionWarning, Solution, SolveError
from bgn_jax.schemes.base import Scheme
from bgn_jax.schemes.step import like_nodes

_HINT = " Pass throw=False to get the last valid curve and a status."

integrate_compiled = with_automatic_sharding(eqx.filter_jit(integrate))


def _solve_directly(model: Model, plan: Plan, curve: Curve, t_end: Any, report: Report) -> Any:
    """The `Outcome`, if the run needs no compilation."""
    fusion = model.fusion(curve.degree, plan)
    if fusion is None or not is_on_host(curve.nodes) or is_tracing(plan, t_end):
        return None
    batch = integrate_directly(fusion, plan, np.asarray(curve.nodes)[None], t_end[None], report)
    return placed_like(curve.nodes, jax.tree.map(lambda leaf: leaf[0, ...], batch))


def _solve_compiled(model: Model, plan: Plan, curve: Curve, t_end: Any, bar: Any) -> Outcome:
    def run(pause: Pause | None) -> Stretch:
        return integrate_compiled(model, plan, curve, t_end, pause, bar)

    if not is_on_host(curve.nodes) or is_tracing(model, plan, t_end, model.closed_over(curve)):
        return run(None).outcome
    outcome = whole_run(run, curve, model, plan, model.method.backend != "accelerator")
    return placed_like(curve.nodes, outcome) if isinstance(outcome.ts, np.ndarray) else outcome


def raise_on_failure(solution: Solution) -> Solution:
    codes = solution.code if is_traced(solution.code) else np.ravel(solution.code)
    failed = (codes != Status.ok) & (codes != Status.stopped)
    if is_traced(codes):
        messages = [(verdict.reason or "") + _HINT for verdict in Verdict]
        which = jnp.where(failed, jnp.asarray(solution._verdict), 0)
        if not is_in_shard_map():
            return eqx.branched_error_if(solution, failed, which, messages)
        # All devices raise, or the others would wait for this one. Equinox can't guard a value
        # that varies between them.
        which = jax.lax.pmax(which, jax.sharding.get_abstract_mesh().manual_axes)
        passed = eqx.branched_error_if(jnp.bool(True), which > 0, which, messages)
        return jax.tree.map(lambda leaf: jnp.where(passed, leaf, 0), solution)
    if failed.any():
        first = np.flatnonzero(failed)[0]
        who = f"Member {first}" if np.ndim(solution.code) else "The run"
        when = "" if is_traced(solution.ts) else f" at t = {np.ravel(solution.t)[first]:.6g}"
        reason = np.ravel(solution.reason)[first]
        raise SolveError(f"{who} ended{when} by the check {reason}{_HINT}", solution)
    return solution


def warn_unless_resolved(results: list[tuple[Any, Solution]]) -> None:
    """For solutions with the numbers of their members. A failure has a reason of its own."""
    doubtful: list[Any] = []
    for members, own in results:
        arrays = own._resolved, own.code
        if own._resolved is None or any(
            is_traced(a) or not getattr(a, "is_fully_addressable", True) for a in arrays
        ):
            return
        resolved, code = map(np.ravel, map(np.asarray, arrays))
        is_answer = (code == Status.ok) | (code == Status.stopped) | (code == Status.extinct)
        doubtful += list(np.ravel(members)[is_answer & ~resolved])
    if not doubtful:
        return
    listed = ", ".join([*map(str, sorted(doubtful)[:8]), *["..."] * (len(doubtful) > 8)])
    who = "the run" if doubtful == [None] else f"{len(doubtful)} of the members ({listed})"
    remesh = "" if results[0][1].settings.remesh else ", or pass remesh=True"
    remedy = f"(Curve.from_points resamples){remesh}"
    remedy = "(Network.resampled)" if isinstance(results[0][1].curves, Network) else remedy
    warnings.warn(
        f"The mesh did not resolve {who}: the area or the motion may be off by several percent or "
        f"more. Use more elements {remedy}. If that changes nothing, "
        "lower tol.",
        ResolutionWarning,
        stacklevel=3,
    )


def solve(
    curve: Curve | Network,
    t_end: ArrayLike,
    steps: int | None = None,
    *,
    tol: ArrayLike | None = None,
    times: Float[ArrayLike, " levels"] | None = None,
    flow: Flow | None = None,
    scheme: Scheme | None = None,
    stop: Stop | None = None,
    remesh: bool = False,
    save_every: int | None = None,
    save_at: Float[ArrayLike, " frames"] | None = None,
    t_start: ArrayLike = 0.0,
    max_step: ArrayLike | None = None,
    max_steps: int = DEFAULT_MAX_STEPS,
    throw: bool = True,
    progress: bool = False,
) -> Solution:
    """Evolves a curve or a network from `t_start` to `t_end`.

    Args:
        steps: the number of equal steps, 100 by default.
        tol: in place of `steps`, a bound on each step's normal error, relative to the curve's
            current size (length / 2π). That of a network is the size of a typical region.
        times: in place of `steps`, rising time levels. They end at `t_end`, and may begin with
            `t_start`.
        flow: curve shortening by default.
        scheme: by default `Classical()`, and `Extrapolated(2)` with `tol`.
        stop: a function of the curve and the time, such as `events.contact`. The run ends with
            `Status.stopped` where it first falls to 0, or at once if it is not positive.
        remesh: place the nodes anew, where they are needed, whenever the mesh has become poor.
            Their number stays, and so does the area or the volume.
        save_every: without `tol`, save the initial curve and every such step, besides the last.
        save_at: with `tol`, times to land on and save, besides `t_end`.
        max_step: with `tol`, the longest step. By default there is no limit, or a hundredth of
            the run if the flow depends on time.
        max_steps: with `tol`, the most steps to try.
        throw: raise `SolveError` after a failed run. Otherwise `status` tells.
        progress: show a bar on standard error.
    """
    network = curve if isinstance(curve, Network) else None
    if isinstance(curve, Network):
        check_one_network(curve)
        flow, curve = OnNetwork.of(curve, flow, stop is not None), ring_of(curve)
    check_single(curve)
    check_scalar("t_end", t_end)
    end = like_nodes(t_end, curve.nodes)
    given = Plan(t_start, steps, times, save_every, tol, save_at, max_step, max_steps)
    plan = checked(given, curve.nodes, end)
    model = make_model(flow, scheme, stop, tol is not None, curve.closed, remesh)
    model.method.flow.check_start(curve, plan.t_start)
    with progress_bar("solve", progress) as report, where_fastest(curve, model, plan, end) as curve:
        outcome = _solve_directly(model, plan, curve, end, report)
        if outcome is None:
            with traced_handle(report if progress else None) as bar:
                outcome = _solve_compiled(model, plan.to_compile(curve.nodes), curve, end, bar)
    solution = outcome.solution(plan.settings(model))
    if network is not None:
        warn_if_crossed(solution := with_networks(solution, network))
    solution = raise_on_failure(solution) if throw else solution
    warn_unless_resolved([(None, solution)])
    return solution
