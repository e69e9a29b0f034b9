"""Checks what `track` is given with a network, and takes its frames."""

import copy
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from bgn_jax._checks import check_scalar, overrides
from bgn_jax._host import is_tracing
from bgn_jax._threads import check_not_cancelled
from bgn_jax._warnings import warn
from bgn_jax.events import contact
from bgn_jax.fem.network.network import Network, check_one_network, graph_of
from bgn_jax.flows import CurveShortening
from bgn_jax.flows.on_network import OnEdges, checked_flow
from bgn_jax.integrate.checks.verdicts import Status, Verdict
from bgn_jax.integrate.posing.plan import Plan, checked
from bgn_jax.integrate.running.progress import progress_bar
from bgn_jax.integrate.solution import Settings
from bgn_jax.schemes import Classical
from bgn_jax.tracking.interrupts import deferred_interrupt
from bgn_jax.tracking.networks.result import TrackedNetwork
from bgn_jax.tracking.networks.run import Run
from bgn_jax.tracking.request import stored_flow

DEFAULT_TOL = 1e-3
_LOOSEST = 1e-2
_BISECTIONS = 6
_CLEAR_RISE = 0.01


def _checked(network: Network, flow: Any, scheme: Any) -> OnEdges:
    check_one_network(network)
    flow, walls = checked_flow(CurveShortening() if flow is None else flow), graph_of(network).walls
    if flow.energy is not None:
        raise ValueError(
            "track has no energy= for networks. Use solve, or tensions of the regions."
        )
    if not (scheme is None or (type(scheme) is Classical and not overrides(scheme, "update"))):
        raise ValueError(f"track takes Classical steps on a network, not {type(scheme).__name__}.")
    if (np.abs(walls.table[:, 4] - np.pi / 2) > 1e-7).any() or np.isfinite(walls.table[:, 5]).any():
        raise ValueError(
            "track needs walls without an angle or a mobility: a new edge would not know which of "
            "its regions wets them. Use solve, or Wall(through=, direction=)."
        )
    return flow


def _has_stopped(run: Run, stop: Callable[..., Any] | None) -> bool:
    if stop is None or stop is contact:
        return stop is contact and bool(run.surgeon.events)
    value = np.asarray(stop(run.network(), run.t))
    if value.size != 1 or value.dtype.kind not in "iuf" or np.isnan(value):
        raise ValueError(f"stop must give one number that falls to 0, not {value!r}.")
    return bool(value <= 0)


def _copied(run: Run) -> Run:
    own = copy.copy(run)
    own.surgeon = copy.copy(run.surgeon)
    own.surgeon.events = list(run.surgeon.events)
    return own


def _at_the_stop(before: Run, after: Run, stop: Callable[..., Any]) -> Run:
    """Takes the step again, to where the function has just fallen."""
    early = before.t
    for _ in range(_BISECTIONS * (stop is not contact)):
        run, middle = _copied(before), (early + after.t) / 2
        if run.advance(middle, np.inf, True) != Verdict.ok:
            break
        early, after = (early, run) if _has_stopped(run, stop) else (middle, after)
    return after


def _advanced(
    run: Run, goal: float, plan: Plan, stop: Any, is_pressed: bool
) -> tuple[Run, Verdict]:
    is_spent = run.accepted + run.rejected + 1 >= plan.max_steps
    before, longest = (
        _copied(run) if stop else run,
        np.inf if plan.max_step is None else plan.max_step,
    )
    if (verdict := run.advance(goal, longest, bool(stop or is_pressed or is_spent))) != Verdict.ok:
        return run, verdict
    if _has_stopped(run, stop):
        return _at_the_stop(before, run, stop), Verdict.stopped
    if is_pressed or (is_spent and run.t < goal):
        return run, Verdict.interrupted if is_pressed else Verdict.max_steps
    return run, Verdict.ok


def _frames(
    run: Run, times: np.ndarray, plan: Plan, stop: Any, progress: bool
) -> tuple[Run, dict[float, Network], Verdict]:
    frames, start = dict[float, Network](), run.t
    verdict = Verdict.stopped if _has_stopped(run, stop) else Verdict.ok
    with progress_bar("track", progress) as report, deferred_interrupt() as pressed:
        for goal in times.tolist():
            while run.t < goal and verdict == Verdict.ok:
                check_not_cancelled()
                if not run.web.has_edges:
                    run.t = goal
                else:
                    run, verdict = _advanced(run, goal, plan, stop, pressed.is_set())
                report((run.t - start) / (times[-1] - start))
            frames[run.t] = run.network()
            if verdict != Verdict.ok:
                break
    return run, frames, verdict


def _warn_of_a_rise(frames: list[Network]) -> None:
    energies = np.array([frame.energy() for frame in frames], float)
    if (
        rise := (np.diff(energies) / np.maximum(energies[:-1], np.finfo(float).tiny)).max()
    ) > _CLEAR_RISE:
        warn(
            f"The energy rose by {rise:.1%} between two frames, so the run is not to be trusted. "
            "That happens where a tension far exceeds the sum of two others: limit it to that sum.",
            stacklevel=4,
        )


def track_network(
    start: Network | TrackedNetwork,
    t_end: Any,
    given: Plan,
    flow: Any,
    scheme: Any,
    stop: Any,
    progress: bool,
) -> TrackedNetwork:
    network, t, tol = start, 0.0, DEFAULT_TOL
    if isinstance(start, TrackedNetwork):
        if start.status not in (Status.ok, Status.stopped, Status.interrupted, Status.max_steps):
            raise ValueError(f"The run can't go on: {start.reason}")
        network, t, tol, flow = start.final, start.t, start.tol, flow or stored_flow(start.settings)
    if is_tracing(network, t_end, given):
        raise ValueError(
            "track has no derivatives for a network, and can't run under jit or vmap. Up to the "
            "first change of topology, use solve."
        )
    if stop is not None and not callable(stop):
        raise ValueError(f"stop must be a function of a network and a time, not {stop!r}.")
    assert isinstance(network, Network)
    flow = _checked(network, flow, scheme)
    check_scalar("t_end", t_end)
    t, tol = t if given.t_start is None else given.t_start, tol if given.tol is None else given.tol
    with jax.enable_x64(True):
        end = np.asarray(t_end, float)
        plan = checked(given._replace(t_start=t, tol=tol), np.zeros((3, 2)), end)
        times = np.append([] if plan.save_at is None else plan.save_at, end)
        run = Run.of(network, flow, min(float(plan.tol), _LOOSEST), float(plan.t_start))
        run, frames, verdict = _frames(run, times, plan, stop, progress)
    _warn_of_a_rise([network, *frames.values()])
    stats = {"accepted": run.accepted, "rejected": run.rejected}
    settings = Settings(flow.label, "classical", None, None, remesh=True)
    found = (
        list(frames),
        list(frames.values()),
        [*getattr(start, "events", ()), *run.surgeon.events],
        stats,
    )
    return TrackedNetwork.of(*found, float(end), float(plan.tol), settings, verdict)
