"""Evolves one curve."""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from bgn_jax._checks import check_count, check_positive, check_scalar, is_traced
from bgn_jax.fem.assembly import to_coordinates, to_nodes
from bgn_jax.fem.curve import Curve, check_single
from bgn_jax.flows.base import Flow
from bgn_jax.integrate.adaptive import run_adaptive
from bgn_jax.integrate.fixed import run_fixed
from bgn_jax.integrate.monitor import Monitor
from bgn_jax.integrate.progress import traced_progress_bar
from bgn_jax.integrate.solution import Settings, Solution, SolveError, Status
from bgn_jax.linalg.field import without_ghosts
from bgn_jax.schemes import Extrapolated
from bgn_jax.schemes.base import Scheme
from bgn_jax.schemes.method import Method, make_method
from bgn_jax.schemes.step import like_nodes

DEFAULT_STEPS = 100
DEFAULT_MAX_STEPS = 100_000
MAX_STEPS = 2**30
_HINT = " Pass throw=False to get the last valid curve and a status."


class Plan(NamedTuple):
    """The checked options of a run, apart from the curve, the end time and the method."""

    t_start: Any
    steps: int | None
    save_every: int | None
    tol: Any
    save_at: Any
    max_steps: Any

    def settings(self, method: Method) -> Settings:
        scheme = method.scheme
        return Settings(method.flow.label, scheme.label, scheme.quadrature, self.steps)


def make_plan(
    curve: Curve,
    t_start: ArrayLike,
    steps: int | None,
    save_every: int | None,
    tol: ArrayLike | None,
    save_at: ArrayLike | None,
    max_steps: int,
) -> Plan:
    check_scalar("t_start", t_start)
    if tol is None:
        steps = check_count("steps", DEFAULT_STEPS if steps is None else steps)
        if save_every is not None:
            save_every = check_count("save_every", save_every)
        if save_at is not None:
            raise ValueError("save_at needs tol=. With steps=, use save_every.")
    else:
        if steps is not None:
            raise ValueError("Give steps= for equal steps or tol= for error control, not both.")
        if save_every is not None:
            raise ValueError("save_every needs steps=. With tol=, list the times in save_at.")
        check_positive("tol", tol)
        finest = 10 * np.finfo(curve.nodes.dtype).eps
        if not is_traced(tol) and not finest <= np.asarray(tol) < 1:
            raise ValueError(
                f"tol is relative to the curve's size: in {curve.nodes.dtype} it must lie "
                f"between {finest:.0e} and 1, not at {tol}."
            )
        tol = like_nodes(tol, curve)
    if max(steps or 0, check_count("max_steps", max_steps)) > MAX_STEPS:
        raise ValueError(f"A run is limited to {MAX_STEPS:,} steps. Use fewer.")
    if save_at is not None:
        save_at = like_nodes(save_at, curve)
        if np.ndim(save_at) != 1 or not np.size(save_at):
            raise ValueError("save_at must be a list of one or more times.")
    limit = np.asarray(max_steps, np.int32)
    return Plan(like_nodes(t_start, curve), steps, save_every, tol, save_at, limit)


def plan_times(plan: Plan, t_end: Any) -> Plan:
    """Checks the end times, and drops a last save time that only repeats them."""
    if is_traced(t_end) or is_traced(plan.t_start):
        return plan
    if not np.all(np.isfinite(t_end) & (t_end > plan.t_start)):
        raise ValueError(
            f"t_end must be finite and greater than the start time {plan.t_start}, so that the "
            f"time step tau is positive, not {np.min(t_end)}."
        )
    times = plan.save_at
    if times is None or is_traced(times):
        return plan
    if not (np.all(np.diff(times) > 0) and plan.t_start <= times[0] and times[-1] <= np.min(t_end)):
        raise ValueError("save_at must rise strictly, and lie between t_start and t_end.")
    return plan._replace(save_at=times[:-1]) if np.all(times[-1] == t_end) else plan


def choose_method(flow: Flow | None, scheme: Scheme | None, adaptive: bool) -> Method:
    method = make_method(flow, scheme)
    if scheme is None and adaptive and not method.flow.needs_classical_scheme:
        return make_method(flow, Extrapolated(2))
    return method


def integrate(
    method: Method, plan: Plan, curve: Curve, t_end: Array, bar: Any = None
) -> tuple[Any, ...]:
    """The array fields of a `Solution`."""
    x, monitor = to_coordinates(curve.nodes, curve.degree), Monitor.of(curve)
    code = monitor.check_start(jax.lax.stop_gradient(x), t_end - plan.t_start)
    if plan.steps is None:
        times = t_end[None]
        if plan.save_at is not None:
            times = jnp.concatenate([jnp.minimum(plan.save_at, t_end), times])
        frames = run_adaptive(
            method, monitor, x, code, plan.t_start, times, plan.tol, plan.max_steps, bar
        )
    else:
        frames = run_fixed(
            method, monitor, x, code, plan.t_start, t_end, plan.steps, plan.save_every, bar
        )
    curves = Curve(jax.vmap(to_nodes)(without_ghosts(frames.coordinates)), curve.degree)
    stats = {"accepted": frames.accepted, "rejected": frames.rejected}
    return frames.ts, curves, frames.code, stats, t_end, plan.tol


_integrate = eqx.filter_jit(integrate)


def raise_on_failure(solution: Solution) -> Solution:
    if is_traced(solution.code):
        messages = [status.message + _HINT for status in Status]
        return eqx.branched_error_if(solution, solution.code != Status.ok, solution.code, messages)
    codes = np.ravel(solution.code)
    if codes.any():
        first = np.flatnonzero(codes)[0]
        who = f"Member {first}" if np.ndim(solution.code) else "The run"
        when = "" if is_traced(solution.ts) else f" at t = {np.ravel(solution.t)[first]:.6g}"
        raise SolveError(f"{who} stopped{when}. {Status(codes[first]).message}{_HINT}", solution)
    return solution


def solve(
    curve: Curve,
    t_end: ArrayLike,
    steps: int | None = None,
    *,
    tol: ArrayLike | None = None,
    flow: Flow | None = None,
    scheme: Scheme | None = None,
    save_every: int | None = None,
    save_at: Float[ArrayLike, " frames"] | None = None,
    t_start: ArrayLike = 0.0,
    max_steps: int = DEFAULT_MAX_STEPS,
    throw: bool = True,
    progress: bool = False,
) -> Solution:
    """Evolves a curve from `t_start` to `t_end`.

    Args:
        steps: the number of equal steps, 100 by default. Both derivative modes work.
        tol: in place of `steps`, a bound on each step's normal error, relative to the curve's
            current size (length / 2π). Only forward-mode derivatives work.
        flow: curve shortening by default.
        scheme: by default `Classical()` with `steps`, and `Extrapolated(2)` with `tol`.
        save_every: with `steps`, save the initial curve and every such step, besides the last.
        save_at: with `tol`, times to land on and save, besides `t_end`.
        max_steps: with `tol`, the most steps to try.
        throw: raise `SolveError` after a failed run. Otherwise `status` tells.
        progress: show a bar on standard error.
    """
    check_single(curve)
    check_scalar("t_end", t_end)
    end = like_nodes(t_end, curve)
    plan = plan_times(make_plan(curve, t_start, steps, save_every, tol, save_at, max_steps), end)
    method = choose_method(flow, scheme, adaptive=tol is not None)
    with traced_progress_bar("solve", progress) as bar:
        ts, curves, code, stats, end, tol = _integrate(method, plan, curve, end, bar)
    solution = Solution(ts, curves, code, stats, end, tol, plan.settings(method))
    return raise_on_failure(solution) if throw else solution
