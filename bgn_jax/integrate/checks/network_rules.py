"""The rules for a step of a network, whose topology it must leave as it is."""

import jax.numpy as jnp
from jaxtyping import Array

from bgn_jax.integrate.checks import rules
from bgn_jax.integrate.checks.rules import Rule, Step
from bgn_jax.integrate.checks.verdicts import Verdict
from bgn_jax.integrate.posing.network_space import ManyCurves
from bgn_jax.integrate.posing.state import Flag
from bgn_jax.linalg.field import Field

# A step shrinks a short edge by a factor, and never to 0. So it counts as gone at this share of the
# chords beside it, if it has lost half its length.
_UNSEEN = 1e-2
_FLAT = 1e-4  # of its first area
# Of the size, for the rounding of the ends that a wall has taken.
_BEYOND_A_WALL = 1e-5


def has_lost_an_edge(step: Step) -> Flag:
    space = step.space
    assert isinstance(space, ManyCurves)
    lengths, first = space.over_edges(step.lengths), space.first_lengths
    is_gone = lengths < jnp.minimum(_UNSEEN * space.chords_beside(step.new), first / 2)
    is_gone |= lengths < step.limits.least_length * first
    is_reversed = space.over_edges(space.chords(step.old).dot(space.chords(step.new))) < 0
    # Far from the origin, a vanishing edge runs out of digits first.
    is_lost = space.over_edges(1.0 * (step.lengths <= step.start.shortest_chord)) > 0
    # Between edges that meet at a sharp angle, a region goes flat before they get short.
    is_flat = space.area_shares(step.new) < max(_FLAT, step.limits.least_length**2)
    return (
        is_flat.any()
        | (is_gone | is_reversed | is_lost & (lengths < step.limits.shrunk * first)).any()
    )


def has_passed_a_wall(step: Step) -> Flag:
    assert isinstance(step.space, ManyCurves)
    allowed = _BEYOND_A_WALL * step.start.initial_length + 4 * step.start.shortest_chord
    return step.space.least_height(step.new) < -allowed


def has_looped(step: Step) -> Flag:
    """A node's turn jumps by 2π where its two chords pass through each other."""
    (a0, b0), (a, b) = map(step.space.chords_at_nodes, (step.old, step.new))

    def turn(before: Field, after: Field) -> Array:
        (ax, ay), (bx, by) = before, after
        return jnp.arctan2(ax * by - ay * bx, before.dot(after))

    jumps = turn(a, b) - turn(a0, b0) - turn(b0, b) + turn(a0, a)
    assert isinstance(step.space, ManyCurves)
    has_jumped = (jnp.abs(step.space.over_edges(jumps)) > jnp.pi).any()
    return has_jumped & (step.t >= step.start.settling_time)


def network_rules(has_walls: bool) -> tuple[tuple[Verdict, Rule], ...]:
    """In the order in which they count."""
    return (
        (Verdict.collapsed_edge, has_lost_an_edge),
        (Verdict.nonfinite_step, rules.is_nonfinite),
        *[(Verdict.beyond_a_wall, has_passed_a_wall)] * has_walls,
        (Verdict.collapsed_element, rules.has_collapsed),
        (Verdict.loop, has_looped),
        (Verdict.energy_rose, rules.has_gained_energy),
    )
