"""From the record of a finished run to its frames and events."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from bgn_jax._checks import namespace
from bgn_jax.fem.curve import Curve, host_curve
from bgn_jax.integrate.checks.verdicts import Verdict
from bgn_jax.topology.paths import FIXED, as_rows
from bgn_jax.tracking.clock import Clock, Frame
from bgn_jax.tracking.derivatives import Shadow
from bgn_jax.tracking.request import Request
from bgn_jax.tracking.result import TrackedRun
from bgn_jax.tracking.setting import Setting
from bgn_jax.tracking.surgery import Change


def curves_of(frame: Frame, dtype: Any, shifts: list[Any] | None = None) -> list[Curve]:
    nodes = jax.device_put([as_rows(own.path.points).astype(dtype) for own in frame.looks])
    if shifts is not None:
        nodes = [own + shift.astype(dtype) for own, shift in zip(nodes, shifts, strict=True)]
    pairs = zip(nodes, frame.looks, strict=True)
    return [host_curve(own, 1, look.path.closed) for own, look in pairs]


def _last_shifts(
    clock: Clock, frame: Frame, shadow: Shadow, stop_of_all: Callable[..., Any] | None
) -> tuple[list[Any], Any]:
    """Of a run that ended early, with their time."""
    if clock.cause is None and stop_of_all and clock.verdict == Verdict.stopped:
        return shadow.frame_at_root(frame, stop_of_all)
    t = frame.t if clock.cause is None else shadow.time_of_stop(clock.cause)
    return shadow.frame(frame, t), t


def outcome(
    request: Request, setting: Setting, clock: Clock, shadow: Shadow | None, times: np.ndarray
) -> TrackedRun:
    dtype = np.result_type(*(own.nodes.dtype for own in request.curves))
    events = [] if request.earlier is None else list(request.earlier.events)
    ts, frames, saved = list[Any](), list[list[Curve]](), list[Frame]()
    for own in clock.record:
        if isinstance(own, Change):
            event = own.event if shadow is None else shadow.change(own)
            events.extend([event] if event else [])
            continue
        shifts, t = None, own.t
        if shadow and own is clock.record[-1] and clock.verdict != Verdict.ok:
            shifts, t = _last_shifts(clock, own, shadow, request.stop_of_all)
        elif shadow:
            t = request.t_end if own.t == times[-1] else request.save_at[len(ts)]
            shifts = shadow.frame(own, t)
        ts.append(t)
        frames.append(curves_of(own, jax.dtypes.canonicalize_dtype(dtype), shifts))
        saved.append(own)
    ends = [own.path.ends or (0, 0) for own in saved[-1].looks]
    assert clock.verdict is not None
    return TrackedRun(
        np.array(ts, float) if namespace(ts) is np else jnp.array(ts),
        frames,
        [[look.piece.id for look in own.looks] for own in saved],
        events,
        clock.stats,
        float(times[-1]),
        setting.tol,
        clock.resolved,
        setting.labels(),
        clock.verdict,
        [(first == FIXED, last == FIXED) for first, last in ends],
    )
