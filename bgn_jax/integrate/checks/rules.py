"""The rules that a step must pass. Each is a function of the step that says whether it fired.

`kernel/monitor.h` has those that plain curve shortening needs.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Real

from bgn_jax.fem.assembly import chords_at_nodes, end_points, turning_number
from bgn_jax.flows.base import Scalar
from bgn_jax.flows.traits import Traits
from bgn_jax.integrate.checks.thresholds import Thresholds, thresholds
from bgn_jax.integrate.checks.verdicts import Verdict
from bgn_jax.integrate.posing.space import OneCurve
from bgn_jax.integrate.posing.state import Flag
from bgn_jax.linalg.field import Ghosted

# No square overflows below this, in either precision.
_LONGEST = 1e18


class Baseline(NamedTuple):
    """What the rules keep from the start of a run."""

    initial_length: Scalar
    shortest_chord: Scalar
    # When the exact flow makes the curve vanish, if that is known, and otherwise infinite.
    lifetime: Scalar
    # Until then, what the mesh does not resolve is still being smoothed away. Sliding at a corner
    # may raise the energy, and parts that are not well apart may tangle while they retract.
    settling_time: Scalar
    turning_number: Real[Array, ""]
    # A curve that touches or crosses itself at the start may lose a loop.
    is_simple: Flag
    is_well_apart: Flag
    initial_energy: Scalar | None
    # Ends that slide on one line must keep their order along this vector.
    base: Float[Array, " 2"] | None = None

    @property
    def limits(self) -> Thresholds:
        return thresholds(self.initial_length.dtype)

    @property
    def overshoot(self) -> Scalar:
        """A step that lands on a contact may pass it by this much."""
        return jnp.finfo(self.initial_length.dtype).eps ** 0.5 * self.initial_length

    def has_risen(self, energy: Scalar | None, before: Scalar | None, t: Scalar) -> Flag:
        if energy is None or before is None:
            return jnp.bool(False)
        is_clear = energy - before > self.limits.clear_rise * jnp.abs(before)
        return (t >= self.settling_time) & is_clear


class Step:
    """One of size τ, from `old` to `new`, which has the time t and this energy."""

    def __init__(
        self,
        start: Baseline,
        space: OneCurve,
        old: Ghosted,
        new: Ghosted,
        t: Scalar,
        tau: Scalar,
        energy: Scalar | None,
    ):
        self.start, self.space, self.limits = start, space, start.limits
        self.old, self.new, self.t, self.tau, self.energy = old, new, t, tau, energy

    @functools.cached_property
    def lengths(self) -> Array:
        return self.space.lengths(self.new)

    @functools.cached_property
    def old_lengths(self) -> Array:
        return self.space.lengths(self.old)

    @functools.cached_property
    def overlap(self) -> Scalar:
        return self.space.chords(self.old).dot(self.space.chords(self.new)).sum()

    def began_under(self, share: float) -> Flag:
        """Of the run's first length."""
        return self.old_lengths.sum() <= share * self.start.initial_length


Rule = Callable[[Step], Flag]

# For any state.


def is_nonfinite(step: Step) -> Flag:
    return ~jnp.isfinite(step.lengths.sum())


def has_collapsed(step: Step) -> Flag:
    return (step.lengths <= step.start.shortest_chord).any()


def has_turned_over(step: Step) -> Flag:
    return step.overlap < 0


def has_vanished(step: Step) -> Flag:
    return step.lengths.sum() <= step.limits.least_length * step.start.initial_length


def has_passed_a_point(step: Step) -> Flag:
    """A forced curve comes out of it turned by π."""
    most = (step.old_lengths**2).sum() * (step.lengths**2).sum()
    return has_turned_over(step) & (step.overlap**2 > step.limits.reversal * most)


def has_crumpled(step: Step) -> Flag:
    """Away from the origin, a vanishing curve runs out of digits first."""
    faults = has_vanished(step) | has_turned_over(step) | has_collapsed(step) | is_nonfinite(step)
    if step.space.axis is not None:
        faults |= has_closed_a_neck(step)
    return step.began_under(step.limits.shrunk) & faults


def has_gained_energy(step: Step) -> Flag:
    return step.start.has_risen(step.energy, step.start.initial_energy, step.t)


# For a ring or a chain.


def has_looped(step: Step) -> Flag:
    start, turns = step.start, turning_number(step.new)
    if step.new.closed:
        has_changed = turns != start.turning_number
    else:
        has_changed = jnp.abs(turns - turning_number(step.old)) > 0.5
    return has_changed & start.is_simple & (start.is_well_apart | (step.t >= start.settling_time))


# For steps that are given. They lag behind the flow, and never reach a point.


def breaks_length_law(step: Step) -> Flag:
    """d(L²)/dt ≤ −8π² for every closed curve."""
    rate, length = 8 * np.pi**2, step.old_lengths.sum()
    return (length**2 <= rate * step.tau) | (step.start.initial_length**2 <= rate * step.t)


def has_outlived(step: Step) -> Flag:
    """A ring can hide loops behind its turning number, so it must have shrunk too.

    For a chain, being late by more than the run's resolution in time is enough.
    """
    lifetime, is_small = step.start.lifetime, step.began_under(step.limits.halved)
    if not step.new.closed:
        is_small |= step.t >= lifetime + jnp.minimum(step.tau, step.limits.overdue * lifetime)
    return (step.t >= lifetime) & is_small


# For walls.


def have_ends_met(step: Step) -> Flag:
    first, last = end_points(step.new)
    return ((first - last) * step.start.base).sum() < -step.start.overshoot


def is_outrun(step: Step) -> Flag:
    """A wall's force is explicit, and wrecks a curve that a step should have finished off."""
    change = step.space.chords(step.new) - step.space.chords(step.old)
    is_long = change.dot(change).sum() > step.limits.long_strain**2 * (step.old_lengths**2).sum()
    faults = has_looped(step) | has_gained_energy(step) | has_turned_over(step)
    if step.start.base is not None:
        faults |= have_ends_met(step)
    is_small = step.began_under(step.limits.shrunk)
    return faults & (is_small | is_long & step.began_under(step.limits.halved))


# For an axis.


def has_closed_a_neck(step: Step) -> Flag:
    """A step may end on the axis, as one that lands on a contact does. None may start there."""
    before, after = (step.space.radii(x).min() for x in (step.old, step.new))
    return (before <= step.start.shortest_chord) | (after < -step.start.overshoot)


def rules_for(
    traits: Traits, closed: bool, has_walls: bool, revolves: bool, has_levels: bool
) -> tuple[tuple[Verdict, Rule], ...]:
    """In the order in which they count."""
    ring_law, can_vanish = closed and traits.area_loss is not None, traits.can_vanish
    table = (
        (Verdict.length_law, breaks_length_law, has_levels and ring_law),
        (Verdict.lifetime, has_outlived, has_levels and (ring_law or (has_walls and can_vanish))),
        (Verdict.vanished, has_vanished, can_vanish),
        (Verdict.through_a_point, has_passed_a_point, can_vanish),
        (Verdict.dwindled if traits.keeps_area else Verdict.crumpled, has_crumpled, True),
        (Verdict.outrun, is_outrun, can_vanish and not closed),
        (Verdict.closed_neck, has_closed_a_neck, revolves),
        (Verdict.nonfinite_step, is_nonfinite, True),
        (Verdict.ends_met, have_ends_met, has_walls),
        (Verdict.dwindled, has_vanished, not can_vanish),
        (Verdict.collapsed_element, has_collapsed, True),
        (Verdict.turned_over, has_turned_over, True),
        (Verdict.loop, has_looped, True),
        (Verdict.energy_rose, has_gained_energy, True),
    )
    return tuple((verdict, rule) for verdict, rule, applies in table if applies)


def is_calm(step: Step) -> Flag:
    """If so, no rule of a flow without a length law fires. It takes one sum over the nodes.

    While no chord turns by 45° and no node by 90°, the turning number stays.
    """
    start = step.start
    (ox, oy), (before, after) = step.space.chords(step.old), chords_at_nodes(step.new)
    x, y = after
    calm = (before.dot(after) > 0) & (ox * x + oy * y > jnp.abs(ox * y - oy * x))
    calm &= x * x + y * y > start.shortest_chord**2
    # This is at most the length, and needs no root.
    length = jnp.where(calm, jnp.maximum(jnp.abs(x), jnp.abs(y)), np.nan).sum()
    calm = (step.limits.least_length * start.initial_length < length) & (length < _LONGEST)
    calm &= start.is_well_apart | ~start.is_simple | (step.t - step.tau >= start.settling_time)
    calm &= ~has_gained_energy(step)
    if step.space.axis is not None:
        calm &= ~has_closed_a_neck(step)
    if start.base is not None:
        calm &= ~have_ends_met(step) & (step.t < start.lifetime)
    return calm
