"""Follows curves through their changes of topology."""

import itertools
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np
from jaxtyping import ArrayLike, Float

from bgn_jax._host import chosen_device, cpu_devices
from bgn_jax._threads import check_not_cancelled
from bgn_jax._warnings import warn
from bgn_jax.fem.curve import Curve
from bgn_jax.fem.network.network import Network
from bgn_jax.flows.base import Flow
from bgn_jax.integrate.checks.verdicts import Status, Verdict
from bgn_jax.integrate.posing.plan import Plan
from bgn_jax.integrate.running.progress import progress_bar
from bgn_jax.integrate.solution import ResolutionWarning, SolveError
from bgn_jax.schemes.base import Scheme
from bgn_jax.tracking.clock import Clock, Frame
from bgn_jax.tracking.derivatives import Shadow
from bgn_jax.tracking.interrupts import InterruptWarning, deferred_interrupt
from bgn_jax.tracking.networks.result import TrackedNetwork
from bgn_jax.tracking.networks.track import track_network
from bgn_jax.tracking.outcome import curves_of, outcome
from bgn_jax.tracking.request import Request
from bgn_jax.tracking.result import TrackedRun
from bgn_jax.tracking.setting import SIZES, without_derivatives
from bgn_jax.tracking.starts import beginning
from bgn_jax.tracking.surgery import Surgeon

DEFAULT_MAX_STEPS = 1_000_000


def _watching(stop: Callable[..., Any] | None) -> Callable[[Frame], bool] | None:
    def has_stopped(frame: Frame) -> bool:
        assert stop is not None
        if not frame.looks:
            return False
        value = np.asarray(without_derivatives(stop(curves_of(frame, float), frame.t)))
        if value.size != 1 or value.dtype.kind not in "iuf" or np.isnan(value):
            raise ValueError(f"stop must give one number that falls to 0, not {value!r}.")
        return bool(value <= 0)

    return stop and has_stopped


def _run(clock: Clock, t_end: float, progress: bool) -> None:
    t_start = clock.t
    with progress_bar("track", progress) as report, deferred_interrupt() as pressed:
        while clock.verdict is None:
            check_not_cancelled()
            clock.finish(Verdict.interrupted) if pressed.is_set() else clock.tick()
            report((clock.t - t_start) / (t_end - t_start))


def _reported(run: TrackedRun, throw: bool) -> TrackedRun:
    t = float(without_derivatives(run.t))
    if run.status == Status.interrupted:
        warn(f"Ctrl-C ended the run at t = {t:.6g}. It has its frames so far.", InterruptWarning, 3)
    elif throw and run.reason:
        hint = "Pass throw=False to get the frames so far and a status."
        raise SolveError(f"The run ended at t = {t:.6g} by the check {run.reason} {hint}", run)
    if not run.resolved:
        warnings.warn(
            f"A piece needed far more than {SIZES[-1]:,} elements, the most that it can have, so "
            "the run may be off by more than tol suggests. Raise tol, or smooth the outline.",
            ResolutionWarning,
            stacklevel=3,
        )
    return run


def track(
    curves: Curve | Sequence[Curve] | Network | TrackedRun,
    t_end: ArrayLike,
    *,
    tol: float | None = None,
    flow: Flow | None = None,
    scheme: Scheme | None = None,
    stop: Callable[[Any, Any], ArrayLike] | None = None,
    save_at: Float[ArrayLike, " frames"] | None = None,
    t_start: ArrayLike | None = None,
    max_step: float | None = None,
    max_steps: int = DEFAULT_MAX_STEPS,
    throw: bool = True,
    progress: bool = False,
) -> TrackedRun:
    """Evolves curves that see each other, and splits, merges and removes them as the flow demands.

    It chooses its own P1 meshes. `grad` and `jvp` work, but not `jit` or `vmap`. A `Network`
    flips edges and loses regions, and has no derivatives.

    Args:
        curves: one or several, each with its region on the left, so a hole runs clockwise. Or an
            earlier run, which goes on from its last frame, by default as it was.
        tol: as in `solve`, for each piece; 1e-5 by default. It also sets the meshes. For a
            network it is relative to the size of a grain, and 1e-3 by default.
        flow: curve shortening by default. Its walls and its axis bound all the curves.
        stop: a function of one curve and the time, which ends the run where it falls to 0 on any
            piece; or one of the list of all curves and the time. `events.contact` ends it at the
            first touch of any kind.
        save_at: times to save, besides `t_end`.
        max_steps: the most steps that one piece may try.
        throw: raise `SolveError` after a failed run. Otherwise `status` tells.
        progress: show a bar on standard error.
    """
    if isinstance(curves, Network | TrackedNetwork):
        given = Plan(t_start, None, None, None, tol, save_at, max_step, max_steps)
        with jax.default_device(chosen_device() or [*cpu_devices(), None][0]):
            run = track_network(curves, t_end, given, flow, scheme, stop, progress)
        return _reported(run, throw)
    request = Request.of(curves, t_end, tol, flow, scheme, stop, save_at, t_start)
    # Cuts and events need the digits, whatever the precision of the curves.
    with jax.enable_x64(True), jax.default_device(chosen_device() or [*cpu_devices(), None][0]):
        plan, times = request.plan(max_step, max_steps)
        start = beginning(request, plan, float(times[-1]))
        closed_over = request.closed_over(start.setting.model_for(start.paths[0].ends))
        surgeon = Surgeon(start.setting, itertools.count(request.first_new_id))
        pieces = [
            surgeon.first(own_id, path, float(plan.t_start))
            for own_id, path in zip(request.ids, start.paths, strict=True)
        ]
        unions = [
            surgeon.united([pieces[i] for i in members], point, paths)
            for members, point, paths in start.unions
        ]
        watch = _watching(request.stop_of_all)
        clock = Clock(surgeon, pieces, unions, times, request.stops_at_contact, watch)
        _run(clock, float(times[-1]), progress)
    shadow = None
    if request.has_derivatives(closed_over):
        if clock.verdict == Verdict.interrupted:
            raise KeyboardInterrupt
        shadow = Shadow(request, start.setting, pieces)
    return _reported(outcome(request, start.setting, clock, shadow, times), throw)
