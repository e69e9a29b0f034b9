"""One attempt at a step under error control."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from bgn_jax._tracing import any_member, differentiable_if, variation
from bgn_jax.flows.base import Scalar
from bgn_jax.integrate.checks.resolution import is_sampled, sampled
from bgn_jax.integrate.checks.thresholds import thresholds
from bgn_jax.integrate.checks.verdicts import Code, Verdict
from bgn_jax.integrate.error_control.features import slopes, unseen_change
from bgn_jax.integrate.error_control.growth import resolution, search
from bgn_jax.integrate.posing.problem import Problem
from bgn_jax.integrate.posing.state import Choice, Count, Flag, State, Watch
from bgn_jax.linalg.field import Ghosted, select
from bgn_jax.schemes.base import Estimate

# A flow that depends on time takes at least this many steps, unless `max_step` says otherwise.
_FEWEST_STEPS = 100
# The smallest step is this share of the run where a user's function shows no speed.
_SHARE_OF_A_RUN = 2e-5
# Where a user's function reads the place, as shares of the size: the most that a step may move, and
# the error that it may leave at a feature.
_LONGEST_STRIDE, _LOOSEST_FOR_FEATURES = 1e-2, 2e-4


def default_max_step(problem: Problem, duration: Scalar) -> Scalar:
    is_capped = problem.nature.reads_time
    return duration / _FEWEST_STEPS if is_capped else jnp.full_like(duration, np.inf)


class Controller(eqx.Module):
    """Steps whose estimated error stays under tol · size, landing on each time in `save_at`."""

    problem: Problem
    save_at: Float[Array, " frames"]
    tol: Scalar
    max_step: Scalar
    max_steps: Count
    goal: Count  # It pauses after so many accepted steps.
    # In the derivative of a run that ends at a singularity, each step keeps its share of the time
    # scale there. Steps of a fixed size would leave the whole change in its time to the last one.
    shrinks_steps: Flag | None = None
    # Once a neck is thinner than this, the steps no longer change that derivative. What is left of
    # the time is negligible, and on a coarse mesh their own derivatives are wild.
    settled_neck: Scalar | None = None

    def start(self, x: Ghosted, code: Code) -> State:
        state = State.at_start(x, code, self.tol.dtype, self.problem.remesher is not None)
        own, x = jax.lax.stop_gradient((self, x))
        tau = own._smallest_step(x, own._finest_speed(x, state.t))
        control = state.control._replace(proposal=tau, energy=own._energy(x))
        return state._replace(control=control)

    def is_unfinished(self, state: State) -> Flag:
        return (state.code == Verdict.ok) & (state.t < self.save_at[-1])

    def is_running(self, state: State) -> Flag:
        return self.is_unfinished(state) & (state.accepted < self.goal)

    def is_watched(self, state: State) -> Flag | bool:
        """Whether the latest search for growing modes still holds for the next attempt."""
        if self.problem.classical is None:
            return True
        watch, tries = state.control.watch, state.accepted + state.rejected
        return ~(self._next_step(state) > watch.horizon) & (tries < watch.expiry)

    def watched(self, state: State, matters: Flag) -> State:
        """With a new search, if one is due."""
        own, fixed = jax.lax.stop_gradient((self, state))
        due, tries = matters & ~own.is_watched(fixed), state.accepted + state.rejected
        found = search(own.problem, fixed.x, fixed.t, own._next_step(fixed), own.tol, tries, due)
        watch = select(due, found, state.control.watch)
        proposal = jnp.minimum(state.control.proposal, watch.limit)
        return state._replace(control=state.control._replace(proposal=proposal, watch=watch))

    def repeat(self, x: Ghosted, t: Scalar, choice: Choice) -> tuple[Ghosted, Scalar]:
        """The curve and the time after the step that was accepted with this choice."""
        _, end, estimate = self._estimate(x, t, choice)
        stepped = self._moved(x, estimate, choice), end
        if (remesher := self.problem.remesher) is None:
            return stepped
        assert choice.remeshes is not None
        return select(choice.remeshes, (remesher.remeshed(x, t, choice.remeshes), t), stepped)

    def attempt(self, state: State, matters: Flag) -> State:
        """In a batch, the caller drops the result of a member for which it does not matter."""
        own, old, t = jax.lax.stop_gradient((self, state.x, state.t))
        problem, control = own.problem, state.control
        choice = own._choose(t, control.proposal)
        tau, end, estimate = self._estimate(state.x, state.t, choice)
        choice, ratio, speed, late = own._judge(
            old, t, jax.lax.stop_gradient(estimate), choice, control.watch
        )
        new = self._moved(state.x, estimate, choice)

        step = problem.step(old, *jax.lax.stop_gradient((new, end, tau)))
        verdict, smallest = problem.monitor.screen(step), own._smallest_step(old, speed)
        ratio = jnp.where(step.start.has_risen(step.energy, control.energy, end), np.inf, ratio)
        ratio = jnp.where(verdict == Verdict.ok, ratio, np.inf)
        settled = (jnp.minimum(choice.tau, control.proposal) <= smallest) | (ratio <= 1)
        code = jnp.where(settled, problem.with_event(verdict, step.new, end), Verdict.ok)
        accept, stopped = settled & (code == Verdict.ok), code == Verdict.stopped

        proposal = choice.tau * own._factor(ratio, control.may_grow)
        # A step cut short to land on a save time says little about the next one.
        proposal = jnp.maximum(proposal, jnp.where(accept & choice.lands, control.proposal, 0))
        longest = jnp.minimum(own.max_step, control.watch.limit)
        proposal = jnp.where(stopped, choice.tau, jnp.clip(proposal, smallest, longest))
        energy = control.energy if step.energy is None else step.energy
        energy, last = select(
            accept, (energy, control.last and choice), (control.energy, control.last)
        )
        samples = matters & accept & is_sampled(step, state.attempts, step.t == own.save_at[-1])
        tally = jax.lax.cond(
            any_member(samples),
            lambda: jnp.where(
                samples,
                sampled(control.tally, step, speed, late, choice.rests, problem.nature),
                control.tally,
            ),
            lambda: control.tally,
        )
        x, t = select(accept, (new, end), (state.x, state.t))
        state = State(
            x,
            t,
            code,
            state.accepted + jnp.int32(accept),
            state.rejected + jnp.int32(~accept & ~stopped),
            control._replace(
                proposal=proposal, may_grow=accept, energy=energy, tally=tally, last=last
            ),
            state.lifetime,
        )
        spent = own.is_unfinished(state) & (state.accepted + state.rejected >= self.max_steps)
        return state._replace(code=jnp.where(spent, Verdict.max_steps, code))

    def plain_choice(self, tau: Scalar, lands: Flag) -> Choice:
        no = jnp.bool(False)
        return Choice(tau, lands, no, no, None if self.problem.remesher is None else no)

    def next_target(self, t: Scalar) -> Scalar:
        return self.save_at[jnp.minimum((self.save_at <= t).sum(), len(self.save_at) - 1)]

    def _next_step(self, state: State) -> Scalar:
        """At most."""
        return jnp.minimum(state.control.proposal, self.save_at[-1] - state.t)

    def _energy(self, x: Ghosted) -> Scalar:
        energy = self.problem.falling_energy(x)
        return jnp.zeros_like(self.tol) if energy is None else energy

    def _factor(self, ratio: Scalar, may_grow: Flag) -> Scalar:
        limits = thresholds(ratio.dtype)
        wanted = limits.safety * ratio ** (-1 / (self.problem.nature.error_order + 1))
        largest = jnp.where(may_grow, limits.largest_factor, 1).astype(ratio.dtype)
        return jnp.minimum(jnp.fmax(wanted, limits.least_factor), largest)

    def _emphasis(self, x: Ghosted) -> Array:
        """By how much more an error counts where a graded mesh shows a small feature."""
        assert self.problem.remesher is not None
        return jnp.maximum(self.problem.space.fineness(x) / self.problem.remesher.small_feature, 1)

    def _finest_speed(self, x: Ghosted, t: Scalar) -> Scalar:
        lengths = self.problem.space.lengths(x)
        return self.problem.pace(x, t, lengths.min() if self.problem.remesher else lengths.mean())

    def _smallest_step(self, x: Ghosted, speed: Scalar) -> Scalar:
        """The step in which no feature that the mesh can hold moves by more than the tolerance.

        A run starts with it, which is safe at corners. It is accepted whatever the estimate says:
        what is left is then the shape change from sliding, which a smaller step would not reduce.
        """
        tau = thresholds(speed.dtype).smallest_share * self.tol * self.problem.space.size(x) / speed
        if self.problem.remesher:
            tau /= self._emphasis(x).max()
        tau = jnp.where(tau < np.inf, tau, _SHARE_OF_A_RUN * self.save_at[-1])
        return jnp.clip(tau, self.problem.shortest_step, self.max_step)

    def _choose(self, t: Scalar, proposal: Scalar) -> Choice:
        """Leaves no sliver before a save time."""
        left = self.next_target(t) - t
        near = left <= thresholds(t.dtype).stretch * proposal
        lands = near & (left <= self.max_step * (1 + jnp.finfo(t.dtype).eps ** 0.5))
        tau = jnp.where(lands, left, jnp.where(near, left / 2, proposal))
        return self.plain_choice(tau, lands)

    def _estimate(self, x: Ghosted, t: Scalar, choice: Choice) -> tuple[Scalar, Scalar, Estimate]:
        """The size and the end of a step, and the step, with their derivatives."""
        tau, target, matters = choice.tau, self.next_target(t), None
        if self.shrinks_steps is not None:
            scale = self.problem.space.singular_scale(x)
            if self.settled_neck is not None:
                matters = scale > self.settled_neck
                scale = differentiable_if(matters, scale)
            growth = 1 + variation(scale) / jax.lax.stop_gradient(jnp.where(scale > 0, scale, 1))
            tau = jnp.where(
                self.shrinks_steps, tau * growth**self.problem.nature.spatial_order, tau
            )
        tau, end = (
            jnp.where(choice.lands, target - t, tau),
            jnp.where(choice.lands, target, t + tau),
        )
        estimate = self.problem.estimate(x, t, tau)
        return tau, end, estimate if matters is None else differentiable_if(matters, estimate)

    def _moved(self, x: Ghosted, estimate: Estimate, choice: Choice) -> Ghosted:
        increment = select(choice.rests, estimate.damped, estimate.increment)
        increment = select(choice.holds, increment.map(variation), increment)
        return self.problem.space.moved(x, increment)

    def _judge(
        self, x: Ghosted, t: Scalar, estimate: Estimate, choice: Choice, watch: Watch
    ) -> tuple[Choice, Scalar, Scalar, Scalar]:
        """Which increment to take, its error over the tolerance, the finest feature's speed, and
        the error of that increment over its size.
        """
        problem, tau = self.problem, choice.tau
        size, increment = problem.space.size(x), estimate.increment
        normals = problem.space.normals(problem.space.moved(x, increment))
        if problem.remesher:
            estimate = Estimate(*(own * self._emphasis(x) for own in estimate))
        motion, error, rest = (problem.space.largest_move(normals, own) for own in estimate)
        power = problem.nature.order / problem.nature.error_order
        late = (error / (motion + jnp.finfo(t.dtype).eps * size)) ** power
        # The area law shows the error in time exactly.
        late = jnp.zeros_like(late) if problem.nature.follows_area_law else late
        if problem.nature.can_rest:
            # In a long step that hardly moves the curve, an estimate as large as the motion shows
            # an instability of the scheme. The damped step errs by less than it moves.
            reach = tau * problem.pace(x, t, size)
            is_long = reach > size / 10**problem.nature.spatial_order
            holds = is_long & (rest <= 16 * jnp.finfo(t.dtype).eps * reach) & (rest <= size / 100)
            rests = holds | is_long & (rest <= 2 * self.tol * size) & (error > motion / 4)
            # It is of first order, and so too coarse for a mode that grows.
            rests &= watch.limit == np.inf
            error = jnp.where(holds, 0, jnp.where(rests, jnp.minimum(error, rest / 2), error))
            choice = choice._replace(rests=rests, holds=holds)
        unseen = unseen_change(problem, x, t, increment, tau)
        speed = jnp.fmax(self._finest_speed(x, t), unseen)
        if problem.nature.reads_time:
            speed = jnp.maximum(speed, self._finest_speed(x, t + tau))
        ratio = jnp.maximum(error, tau / 2 * unseen) / (self.tol * size)
        if problem.nature.reads_place:
            # To miss an edge is no small error, so a loose tolerance does not apply to that.
            ratio = jnp.maximum(ratio, tau / 2 * unseen / (_LOOSEST_FOR_FEATURES * size))
            largest = jnp.maximum(size, problem.monitor.start.initial_length / (2 * np.pi))
            stride = motion / (_LONGEST_STRIDE * largest)
            ratio = jnp.maximum(ratio, stride ** (problem.nature.error_order + 1))
        if problem.nature.reads_place and problem.nature.reads_time:
            # An instability may set in within the step, and leave the speed as it was.
            before, after = (slopes(problem, x, own) for own in (t, t + tau))
            missed = (
                tau * jnp.abs(after - before).max() / resolution(self.tol, problem.nature.order)
            )
            ratio = jnp.fmax(ratio, missed)
        return choice, ratio, speed, late
