"""Cuts the last step of a run short, where its stop function falls to 0."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool

from bgn_jax._tracing import differentiable_if, varying_alike
from bgn_jax.flows.base import Scalar
from bgn_jax.integrate.checks.verdicts import Verdict
from bgn_jax.integrate.posing.problem import Frames, Problem
from bgn_jax.integrate.posing.state import Count
from bgn_jax.linalg.field import Ghosted, select

_MAX_ITERATIONS = 150


class _Bracket(NamedTuple):
    low: Scalar
    high: Scalar
    above: Scalar  # the value at `low`
    below: Scalar  # the value at `high`
    fell: Bool[Array, ""]  # whether `high` moved last
    guesses: Count


def _first_fall(f: Callable[[Scalar], Scalar], start: Scalar, tau: Scalar) -> Scalar:
    """A step in (0, τ] at which f has just fallen to 0, from f(0) = start > 0 and f(τ) ≤ 0.

    It is the Illinois method, with each fourth guess a bisection, so f may jump.
    """
    eps = jnp.finfo(tau.dtype).eps
    # In a much shorter step, rounding would move the nodes along the curve.
    width, shortest = eps**0.75 * tau, eps**0.5 * tau

    def is_wide(own: _Bracket) -> Array:
        return (own.high - jnp.maximum(own.low, shortest) > 2 * width) & (
            own.guesses < _MAX_ITERATIONS
        )

    def narrow(own: _Bracket) -> _Bracket:
        share = own.above / (own.above - own.below)
        share = jnp.where((own.guesses % 4 == 0) | jnp.isnan(share), 0.5, share)
        guess = own.low + share * (own.high - own.low)
        guess = jnp.clip(guess, jnp.maximum(own.low, shortest) + width, own.high - width)
        guess = jnp.where(own.guesses == 0, tau, guess)
        value = f(guess)
        fell = ~(value > 0) | (own.guesses == 0)
        kept = jnp.where(fell == own.fell, 0.5, 1).astype(tau.dtype)
        return _Bracket(
            jnp.where(fell, own.low, guess),
            jnp.where(fell, guess, own.high),
            jnp.where(fell, kept * own.above, value),
            jnp.where(fell, value, kept * own.below),
            fell,
            own.guesses + 1,
        )

    first = _Bracket(jnp.zeros_like(tau), tau, start, -start, jnp.bool(False), jnp.int32(0))
    return jax.lax.while_loop(is_wide, narrow, varying_alike(first)).high


def _event_after(problem: Problem, x: Ghosted, t: Scalar, tau: Scalar) -> Scalar:
    assert problem.event is not None
    return problem.event(problem.stepped(x, t, tau), t + tau)


@jax.custom_jvp
def _step_to_event(problem: Problem, x: Ghosted, t: Scalar, longest: Scalar) -> Scalar:
    """The τ with stop(x + δ(τ), t + τ) = 0. That equation also gives its derivatives."""
    assert problem.event is not None
    return _first_fall(lambda tau: _event_after(problem, x, t, tau), problem.event(x, t), longest)


@_step_to_event.defjvp
def _step_to_event_jvp(primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> tuple[Array, Array]:
    (problem, x, t, _), tau = primals, _step_to_event(*primals)
    _, change = jax.jvp(functools.partial(_event_after, tau=tau), (problem, x, t), tangents[:3])
    _, slope = jax.jvp(functools.partial(_event_after, problem, x, t), [tau], [jnp.ones_like(tau)])
    return tau, -change / slope


def land_on_event(problem: Problem, frames: Frames, began: Bool[Array, ""]) -> Frames:
    """The frames of a stopped run, with a last step that ends on the event, if it `began`."""
    pending = (frames.code == Verdict.stopped) & began
    problem, (x, t) = differentiable_if(pending, (problem, (frames.last, frames.ts[-1])))
    start = differentiable_if(~jnp.asarray(frames.is_settled), x)
    tau = _step_to_event(problem, start, t, jnp.where(pending, frames.tau, 0))
    new = problem.stepped(x, t, tau)
    verdict = problem.monitor.check(problem.step(x, new, t + tau, tau))
    lands = pending & (verdict == Verdict.ok)
    replaced = lands & ~frames.reached
    return frames._replace(
        ts=jnp.where(replaced, t + tau, frames.ts),
        coordinates=jax.vmap(select, (0, None, 0))(replaced, new, frames.coordinates),
        code=jnp.where(pending & ~lands, verdict, frames.code),
        accepted=frames.accepted + jnp.int32(lands),
    )
