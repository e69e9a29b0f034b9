"""Estimates what the mesh has cost a run, and says whether that leaves it resolved.

A P1 node that turns by θ moves too fast by the share θ² / 12, and a motion with the wavenumber q
errs by a share of the order (qh)². `kernel/resolution.h` has these sums for plain curve shortening.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from bgn_jax._checks import namespace
from bgn_jax.flows.base import Scalar
from bgn_jax.integrate.checks.rules import Step
from bgn_jax.integrate.checks.thresholds import thresholds
from bgn_jax.integrate.checks.verdicts import Status, Verdict, status_of
from bgn_jax.integrate.posing.problem import Nature
from bgn_jax.integrate.posing.state import Count, Flag
from bgn_jax.linalg.field import Field

# 1 + cos θ is at least this, at a fold.
_FOLDED = 1e-4
# A lag that amounts to so many times the least sweep is rounding.
_NOISE = 16
_TYPICAL = 0.7


class Tally(NamedTuple):
    """Sums over the accepted steps. A run's state has them as one array."""

    swept: Any  # the area that the curve has passed over
    slip: Any  # the error in that area
    # The time by which the run may be early or late. An error in a feature that has long since
    # decayed adds little to it, and one in a growing mode counts in full.
    lag: Any
    rate: Any  # of `swept`, in the latest sample
    until: Any  # the end of the latest step that was sampled
    # The length that sharp nodes have added by moving outward, where the exact curve fans out.
    mitre: Any = 0.0


def _cross(a: Field, b: Field) -> Array:
    (ax, ay), (bx, by) = a, b
    return ax * by - ay * bx


def _rotation(old: Field, new: Field) -> Array:
    return 2 * _cross(old, new) / (old.dot(old) + new.dot(new))


def _errors(step: Step, is_driven: bool) -> list[Scalar]:
    """Sums over the nodes: the signed and the whole swept area, its errors from turns and from
    roughness, the mitres, and the length.
    """
    space, old, new = step.space, step.old, step.new
    (a0, b0), (a, b) = space.chords_at_nodes(old), space.chords_at_nodes(new)
    move = space.at_chords(space.points(new) - space.points(old))
    move = move.map(lambda a, b: a[:, : b.shape[1]], b)
    outward = _cross(move, a0 + b0 + a + b) / 4
    swept, squared = jnp.abs(outward), jnp.sqrt(a.dot(a) * b.dot(b))
    turn = 2 - 2 * a.dot(b) / squared
    rough = squared * jnp.abs(_rotation(b0, b) - _rotation(a0, a))
    # tan(θ / 2) times the move. Under the curvature alone, no sharp node moves outward for long.
    slant = _cross(a, b) / (squared * (1 + _FOLDED) + a.dot(b)) if is_driven else 0
    mitre = jnp.maximum(outward * slant, 0) / jnp.sqrt(squared)
    if gain := new.degree - 1:
        turn *= jnp.minimum(turn / 2, 1) ** gain
        rough *= jnp.fmin(rough / (2 * swept), 1) ** gain
    rough *= thresholds(new.dtype).roughness
    parts = outward, swept, turn * swept / 12, rough, turn * mitre / 6, b.norm()
    # Without the barrier XLA fuses the terms into the sums, which it then does not vectorise.
    return [own.sum() for own in jax.lax.optimization_barrier(parts)]


def is_sampled(step: Step, attempt: Count, is_last: Flag) -> Flag:
    """A sample adds a fifth to the cost of a step, and so stands for the steps since the last."""
    is_long = step.tau >= step.limits.telling_step * step.t
    return (attempt % round(step.limits.sampling) == 0) | is_long | is_last


def sampled(
    tally: Float[Array, " 6"], step: Step, speed: Scalar, late: Scalar, rests: Flag, nature: Nature
) -> Float[Array, " 6"]:
    """`speed` is that of the finest feature, and `late` the step's relative error in time.

    A curve that `rests` moves by noise alone, and can't be late.
    """
    own, tau = Tally(*tally), step.tau
    gained, area, slip, rough, mitre, length = _errors(step, nature.is_driven)
    still, span = step.limits.still * length**2, jnp.maximum(step.t - own.until, tau)
    # Each second derivative in the flow adds its error. `late` is that of the worst node.
    share = nature.spatial_order / 2 * (slip + rough) / (area + still) + _TYPICAL * late
    share, rate = jnp.where(rests, 0, jnp.minimum(share, 1)), (area + still) / tau
    # A flow that depends on time can't make up for an error by being late, and forgets none.
    lag = own.lag * (own.rate / rate if nature.reads_time else 1) + span * share
    # What the flow could not have gained or lost in this time comes from sliding.
    slip += jnp.maximum(jnp.abs(gained) - 2 * tau * speed * length - still, 0)
    area, slip, mitre = (span / tau * part for part in (area, slip, mitre))
    slip += (own.mitre + mitre / 2) * area / length
    return jnp.stack([own.swept + area, own.slip + slip, lag, rate, step.t, own.mitre + mitre])


class Region(NamedTuple):
    """The area that a run's curve encloses. All are NaN if it bounds no region."""

    first: Any
    last: Any
    # By the flow's law, and NaN if it has none: the exact loss, and the error in `last`. That of a
    # volume counts as the same share of the area.
    loss: Any
    miss: Any


def is_resolved(tally: Tally, verdict: Any, length: Any, region: Region) -> Any:
    """For a run that began with this length."""
    xp, limits, status = namespace(tally), thresholds(length.dtype), status_of(verdict)
    still, has_law, is_timed = limits.still * length**2, ~xp.isnan(region.miss), status != Status.ok
    swept, miss = tally.swept + still, xp.abs(region.miss)
    # An event or a singularity is known by its time, and may end in any speed and area.
    area = xp.where(is_timed, xp.maximum(region.first, region.last), region.last)
    behind = tally.lag * tally.rate - _NOISE * still
    errors = (
        xp.where(is_timed, tally.lag / tally.until, behind / swept),
        # What lasts of a slip is mostly an error in the area, which a law shows exactly.
        xp.where(has_law, tally.slip / 1.5, tally.slip) / swept,
        # Without a law, a curve that has come to rest has forgotten it.
        xp.where(has_law, miss, 2 * xp.minimum(tally.slip, 2 * behind)) / area,
        xp.where(region.loss > 0, (miss - still) / region.loss, 0),
    )
    has_broken = (status == Status.degenerate) & (verdict != Verdict.closed_neck)
    has_broken &= (verdict != Verdict.collapsed_edge) & (verdict != Verdict.beyond_a_wall)
    return ~((xp.stack(errors) > limits.doubt).any(0) | has_broken | (status == Status.nonfinite))
