"""The time loop with error control."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from bgn_jax.fem.assembly import chord_lengths, displaced, weighted_normal
from bgn_jax.flows.base import Scalar
from bgn_jax.integrate import progress
from bgn_jax.integrate.fixed import Count, Frames
from bgn_jax.integrate.forward_only import forward_only
from bgn_jax.integrate.monitor import Code, Monitor, first_failure
from bgn_jax.integrate.solution import Status
from bgn_jax.linalg.field import Field, Ghosted, element_offsets, select
from bgn_jax.schemes.method import Method

_SAFETY = 0.9
_MIN_FACTOR, _MAX_FACTOR = 0.2, 4.0


class _Run(NamedTuple):
    x: Ghosted
    t: Scalar
    tau: Scalar
    code: Code
    accepted: Count
    rejected: Count
    may_grow: Bool[Array, ""]


def _size(x: Ghosted) -> Scalar:
    """The radius of the circle with the same length."""
    return chord_lengths(x).sum() / (2 * np.pi)


def _normal_error(x: Ghosted, error: Field) -> Scalar:
    """The largest normal component. Tangential sliding doesn't shrink with τ, and is no error."""
    normal = weighted_normal(element_offsets(x))
    return jnp.abs(normal.dot(error) / normal.norm()).max()


def _smallest_step(method: Method, x: Ghosted, tol: Scalar) -> Scalar:
    """The step in which no feature that the mesh can hold moves by more than the tolerance.

    A run starts with it, which is safe at corners. It is accepted whatever the estimate says:
    what is left is then the shape change from sliding, which a smaller step would not reduce.
    """
    lengths = chord_lengths(x)
    return tol * _size(x) * lengths.mean() ** (method.flow.spatial_order - 1) / 10


def run_adaptive(
    method: Method,
    monitor: Monitor,
    x: Ghosted,
    code: Code,
    t_start: Scalar,
    save_at: Float[Array, " frames"],
    tol: Scalar,
    max_steps: Count,
    bar: Array | None,
) -> Frames:
    """Steps whose estimated error stays under tol · size, landing on each time in `save_at`."""
    exponent = -1 / (method.scheme.error_order + 1)

    def attempt(run: _Run, target: Scalar) -> _Run:
        left = target - run.t
        lands = left <= 1.01 * run.tau
        tau = jnp.where(lands, left, run.tau)
        increment, error = method.scheme.increment_and_error(method.flow, run.x, run.t, tau)
        new = displaced(run.x, increment)

        # The steps are chosen from values alone: a derivative is that of the steps taken.
        old, trial, error, taken, smallest = jax.lax.stop_gradient(
            (run.x, new, error, tau, _smallest_step(method, run.x, tol))
        )
        ratio = _normal_error(trial, error) / (tol * _size(old))
        verdict = monitor.check(old, trial)
        forced = jnp.minimum(taken, run.tau) <= smallest
        accept = (verdict == Status.ok) & ((ratio <= 1) | forced)
        factor = jnp.clip(
            _SAFETY * ratio**exponent, _MIN_FACTOR, jnp.where(run.may_grow, _MAX_FACTOR, 1.0)
        )
        factor = jnp.where((verdict == Status.ok) & jnp.isfinite(ratio), factor, _MIN_FACTOR)
        # A step cut short to land on a save time says little about the next one.
        proposal = jnp.where(accept & lands, jnp.maximum(run.tau, taken * factor), taken * factor)
        accepted, rejected = run.accepted + jnp.int32(accept), run.rejected + jnp.int32(~accept)
        t = jnp.where(accept, jnp.where(lands, target, run.t + tau), run.t)
        out_of_steps = (accepted + rejected >= max_steps) & (t < save_at[-1])
        progress.report(bar, jax.lax.stop_gradient((t - t_start) / (save_at[-1] - t_start)))
        return _Run(
            select(accept, new, run.x),
            t,
            jnp.maximum(proposal, smallest),
            jnp.where(forced & ~accept, verdict, first_failure((out_of_steps, Status.max_steps))),
            accepted,
            rejected,
            accept,
        )

    def frame(run: _Run, target: Scalar) -> tuple[_Run, Any]:
        run = jax.lax.while_loop(
            lambda run: (run.code == Status.ok) & (run.t < target),
            lambda run: attempt(run, target),
            run,
        )
        return run, (run.t, run.x)

    first = jax.lax.stop_gradient(_smallest_step(method, x, tol))
    start = _Run(x, t_start, first, code, jnp.int32(0), jnp.int32(0), jnp.bool(True))
    run, (ts, frames) = jax.lax.scan(frame, start, save_at)
    frames = frames.map(forward_only)
    return Frames(forward_only(ts), frames, run.code, run.accepted, run.rejected)
