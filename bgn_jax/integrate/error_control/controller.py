"""One attempt at a step under error control."""

import math
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from bgn_jax._tracing import variation
from bgn_jax.fem.assembly import chord_lengths, displaced, weighted_normal
from bgn_jax.flows.base import Scalar
from bgn_jax.integrate.checks.monitor import Code
from bgn_jax.integrate.over_levels.levels import Count
from bgn_jax.integrate.posing.problem import Problem
from bgn_jax.integrate.solution import Status
from bgn_jax.linalg.field import Field, Ghosted, element_offsets, select
from bgn_jax.schemes.base import Estimate

_SAFETY = 0.9
_SHARE_OF_A_RUN = 2e-5
_MIN_FACTOR, _MAX_FACTOR = 0.2, 4.0


class Choice(NamedTuple):
    """All that error control decides about a step. A derivative holds it fixed."""

    tau: Scalar
    lands: Bool[Array, ""]  # on the next save time
    rests: Bool[Array, ""]  # it takes the damped increment
    holds: Bool[Array, ""]  # it would move the curve by rounding alone, and leaves it in place


class Run(NamedTuple):
    x: Ghosted
    t: Scalar
    code: Code
    accepted: Count
    rejected: Count
    proposal: Scalar
    may_grow: Bool[Array, ""]
    energy: Scalar | None
    last: Choice  # of the latest accepted step


def _size(x: Ghosted) -> Scalar:
    """The radius of the circle with the same length."""
    return chord_lengths(x).sum() / (2 * np.pi)


def _largest_normal_parts(x: Ghosted, *fields: Field) -> list[Scalar]:
    """Tangential sliding doesn't shrink with τ, and is no error. A fold has no normal."""
    normal = weighted_normal(element_offsets(x))
    norm = jnp.maximum(normal.norm(), jnp.finfo(x.dtype).tiny)
    return [jnp.abs(normal.dot(field) / norm).max() for field in fields]


class Controller(eqx.Module):
    """Steps whose estimated error stays under tol · size, landing on each time in `save_at`."""

    problem: Problem
    save_at: Float[Array, " frames"]
    tol: Scalar
    max_step: Scalar
    max_steps: Count
    # In the derivative of a run that ends extinct, each step keeps its share of the curve's own
    # time scale. Fixed steps would give the extinction time the derivative 0.
    shrinks_steps: Bool[Array, ""] | None = None

    def start(self, x: Ghosted, code: Code) -> Run:
        zero, no, none = jnp.zeros((), x.dtype), jnp.bool(False), jnp.int32(0)
        fixed = jax.lax.stop_gradient((self, x))
        tau, energy = fixed[0]._smallest_step(fixed[1]), self.problem.falling_energy(fixed[1])
        return Run(x, zero, code, none, none, tau, ~no, energy, Choice(zero, no, no, no))

    def is_running(self, run: Run) -> Bool[Array, ""]:
        return (run.code == Status.ok) & (run.t < self.save_at[-1])

    def repeat(self, x: Ghosted, t: Scalar, choice: Choice) -> tuple[Ghosted, Scalar]:
        """The curve and the time after the step that `attempt` accepted with this choice."""
        tau, end = self._span(x, t, choice)
        return self._moved(x, self.problem.estimate(x, t, tau), choice), end

    def attempt(self, run: Run) -> Run:
        own, old, t = jax.lax.stop_gradient((self, run.x, run.t))
        choice = own._choose(t, run.proposal)
        tau, end = self._span(run.x, run.t, choice)
        estimate = self.problem.estimate(run.x, run.t, tau)
        choice, ratio = own._judge(old, t, jax.lax.stop_gradient(estimate), choice)
        new = self._moved(run.x, estimate, choice)
        trial, smallest = jax.lax.stop_gradient(new), own._smallest_step(old)

        forced = jnp.minimum(choice.tau, run.proposal) <= smallest
        verdict, energy = (
            own.problem.check(old, trial, end),
            own.problem.falling_energy(trial),
        )
        ratio = jnp.where(own.problem.monitor.has_risen(energy, run.energy, end), np.inf, ratio)
        sound = verdict == Status.ok
        settled = forced | sound & (ratio <= 1)
        code = jnp.where(settled, own.problem.with_event(verdict, trial, end), Status.ok)
        accept = settled & (code == Status.ok)

        factor = _SAFETY * ratio ** (-1 / (self.problem.error_order + 1))
        factor = jnp.clip(factor, _MIN_FACTOR, jnp.where(run.may_grow, _MAX_FACTOR, 1.0))
        proposal = choice.tau * jnp.where(sound & ~jnp.isnan(ratio), factor, _MIN_FACTOR)
        # A step cut short to land on a save time says little about the next one.
        proposal = jnp.where(accept & choice.lands, jnp.maximum(run.proposal, proposal), proposal)
        proposal = jnp.clip(proposal, smallest, own.max_step)
        stopped = code == Status.stopped
        run = select(accept, run._replace(x=new, t=end, energy=energy, last=choice), run)._replace(
            code=code,
            accepted=run.accepted + jnp.int32(accept),
            rejected=run.rejected + jnp.int32(~accept & ~stopped),
            proposal=jnp.where(stopped, choice.tau, proposal),
            may_grow=accept,
        )
        spent = own.is_running(run) & (run.accepted + run.rejected >= self.max_steps)
        return run._replace(code=jnp.where(spent, Status.max_steps, code))

    def _smallest_step(self, x: Ghosted) -> Scalar:
        """The step in which no feature that the mesh can hold moves by more than the tolerance.

        A run starts with it, which is safe at corners. It is accepted whatever the estimate says:
        what is left is then the shape change from sliding, which a smaller step would not reduce.
        """
        scale = chord_lengths(x).mean() ** (self.problem.spatial_order - 1)
        tau = self.tol * _size(x) * scale / 10
        if self.problem.speed_scale is not None:
            # A user's function may become much faster than it was at the start.
            tau = jnp.minimum(tau / self.problem.speed_scale, _SHARE_OF_A_RUN * self.save_at[-1])
        return jnp.clip(tau, self.problem.shortest_step, self.max_step)

    def next_target(self, t: Scalar) -> Scalar:
        return self.save_at[jnp.minimum((self.save_at <= t).sum(), len(self.save_at) - 1)]

    def _choose(self, t: Scalar, proposal: Scalar) -> Choice:
        """Leaves no sliver before a save time."""
        left = self.next_target(t) - t
        near = left <= 1.01 * proposal
        lands = near & (left <= self.max_step * (1 + jnp.finfo(t.dtype).eps ** 0.5))
        tau = jnp.where(lands, left, jnp.where(near, left / 2, proposal))
        return Choice(tau, lands, jnp.bool(False), jnp.bool(False))

    def _span(self, x: Ghosted, t: Scalar, choice: Choice) -> tuple[Scalar, Scalar]:
        """The size and the end of a step, with their derivatives."""
        tau, target = choice.tau, self.next_target(t)
        if self.shrinks_steps is not None:
            growth = 1 + variation(_size(x)) / jax.lax.stop_gradient(_size(x))
            tau = jnp.where(self.shrinks_steps, tau * growth**self.problem.spatial_order, tau)
        return jnp.where(choice.lands, target - t, tau), jnp.where(choice.lands, target, t + tau)

    def _moved(self, x: Ghosted, estimate: Estimate, choice: Choice) -> Ghosted:
        increment = select(choice.rests, estimate.damped, estimate.increment)
        return displaced(x, select(choice.holds, increment.map(variation), increment))

    def _judge(
        self, x: Ghosted, t: Scalar, estimate: Estimate, choice: Choice
    ) -> tuple[Choice, Scalar]:
        """Which increment to take, and its error over the tolerance."""
        size, order = _size(x), self.problem.spatial_order
        motion, error, rest = _largest_normal_parts(displaced(x, estimate.increment), *estimate)
        # In a long step that hardly moves the curve, an estimate as large as the motion shows an
        # instability of the scheme. The damped step errs by less than it moves.
        is_long = (choice.tau > (size / 10) ** order) & (not self.problem.monitor.follows_area_law)
        rounding = 16 * jnp.finfo(x.dtype).eps * choice.tau / size ** (order - 1)
        holds = is_long & (rest <= rounding) & (rest <= size / 100)
        rests = holds | is_long & (rest <= 2 * self.tol * size) & (error > motion / 4)
        error = jnp.where(holds, 0, jnp.where(rests, jnp.minimum(error, rest / 2), error))
        error = jnp.maximum(error, self._unseen_change(x, t, estimate.increment, choice.tau))
        return choice._replace(rests=rests, holds=holds), error / (self.tol * size)

    def _unseen_change(
        self, x: Ghosted, t: Scalar, increment: Field, tau: Scalar
    ) -> Scalar | float:
        """No scheme takes a forcing at the end of its step, so its estimate can miss a jump.

        This is τ/2 times a difference of the forcing along the step. It is at least the jump's
        effect, and for a smooth forcing it is one order smaller than the estimate.
        """
        order = self.problem.error_order + 1
        speeds = [
            self.problem.driving_speed(displaced(x, increment * share), t + share * tau)
            for share in np.linspace(0, 1, order + 1).tolist()
        ]
        if speeds[0] is None:
            return 0.0
        difference = sum((-1) ** j * math.comb(order, j) * own for j, own in enumerate(speeds))
        return tau / 2 * jnp.abs(difference).max()
