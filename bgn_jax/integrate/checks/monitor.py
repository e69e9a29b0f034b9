"""Decides whether a run's start, and each of its steps, gave a valid curve."""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from bgn_jax._tracing import any_member, varying_alike
from bgn_jax.events import contact
from bgn_jax.fem.assembly import chord_lengths, turning_number
from bgn_jax.fem.curve import Curve, points_per_element
from bgn_jax.flows.base import Scalar
from bgn_jax.integrate.checks.rules import Baseline, Rule, Step, is_calm
from bgn_jax.integrate.checks.thresholds import thresholds
from bgn_jax.integrate.checks.verdicts import Code, Verdict, first_failure
from bgn_jax.integrate.native.fused import GIVEN, MONITORED, Fusion, Task, run_natively
from bgn_jax.integrate.posing.pace import Pace
from bgn_jax.integrate.posing.space import OneCurve
from bgn_jax.linalg.backend import is_on_cpu, on_backend
from bgn_jax.linalg.field import Ghosted


class Monitor(eqx.Module):
    initial_code: Code
    start: Baseline
    rules: tuple[tuple[Verdict, Rule], ...] = eqx.field(static=True)

    def check(self, step: Step) -> Code:
        return first_failure(*((rule(step), verdict) for verdict, rule in self.rules))

    @property
    def trusts_calm(self) -> bool:
        """Whether no rule fires on a step that `is_calm`."""
        return not {Verdict.length_law, Verdict.collapsed_edge} & dict(self.rules).keys()

    def screen(self, step: Step, matters: Array | bool = True) -> Code:
        """`check`. Its reductions add a third to a step's cost, so a CPU skips it if calm."""
        if not self.trusts_calm:
            return self.check(step)
        return jax.lax.cond(
            any_member(matters & ~is_calm(step)) | ~is_on_cpu(),
            lambda: self.check(step),
            lambda: varying_alike((jnp.int32(Verdict.ok), step.t, step.new))[0],
        )

    def fields(self) -> dict[str, Array]:
        """For the native time loops."""
        return {name: getattr(self.start, name) for name in MONITORED}


class Givens(NamedTuple):
    """What a baseline needs beside the curve, in the run's units."""

    # The largest coordinate of the origin, whose rounding the user's nodes have.
    origin_extent: Scalar
    earliest_settling: Scalar
    latest_settling: Scalar
    energy: Scalar | None
    area_loss: Scalar | None
    base: Float[Array, " 2"] | None


def _verdict_on_start(chords: Array, shortest: Scalar) -> Code:
    return first_failure(
        (~jnp.isfinite(chords.sum()), Verdict.nonfinite_start),
        ((chords <= shortest).any(), Verdict.repeated_nodes),
    )


def _settling_time(x: Ghosted, element: Scalar, givens: Givens, pace: Pace) -> Scalar:
    unresolved = thresholds(x.dtype).settling_elements * element
    own = unresolved / pace(x, jnp.zeros_like(element), unresolved)
    return jnp.clip(own, givens.earliest_settling, givens.latest_settling)


def network_baseline(
    space: OneCurve, x: Ghosted, givens: Givens, pace: Pace
) -> tuple[Code, Baseline]:
    """As `baseline_of`. A network bounds no single region, and so counts as not simple."""
    chords, no = space.lengths(x), jnp.bool(False)
    shortest = thresholds(x.dtype).rounding * jnp.abs(jnp.stack(x.components)).max()
    settling = _settling_time(x, x.degree * chords.mean(), givens, pace)
    never, turning = jnp.full_like(shortest, np.inf), jnp.int32(0)
    start = Baseline(chords.sum(), shortest, never, settling, turning, no, no, givens.energy)
    return _verdict_on_start(chords, shortest), start


def _assembled(curve: Curve, x: Ghosted, givens: Givens, pace: Pace) -> tuple[Code, Baseline]:
    limits, extent = thresholds(x.dtype), jnp.abs(curve.nodes).max()
    area, turning, gap = curve.area(), turning_number(x), contact(curve)
    element, lifetime = curve.length() / curve.elements, jnp.full_like(area, np.inf)
    if (loss := givens.area_loss) is not None:
        if givens.base is None:
            has_law = turning == jnp.where(area < 0, -1, 1)
        else:
            has_law = givens.base.any() & (area > 0) & (gap > 0) & (loss > 0)
        lifetime = jnp.where(has_law, jnp.abs(area) / loss, lifetime)
    return _verdict_on_start(chord_lengths(x), limits.rounding * extent), Baseline(
        curve.length(),
        limits.rounding * extent,
        lifetime,
        _settling_time(x, element, givens, pace),
        turning,
        gap > limits.rounding * (extent + givens.origin_extent),
        gap > limits.resolved_gap * element / points_per_element(curve.degree),
        givens.energy,
        givens.base,
    )


def baseline_of(
    curve: Curve,
    x: Ghosted,
    givens: Givens,
    pace: Pace,
    fusion: Fusion | None,
) -> tuple[Code, Baseline]:
    """The verdict on a start with the coordinates x, and what the rules keep of it."""
    if fusion is None:
        return _assembled(curve, x, givens, pace)

    def natively(curve: Curve, x: Ghosted, givens: Givens, pace: Pace) -> tuple[Code, Baseline]:
        given = {name: getattr(givens, name) for name in GIVEN}
        _, own = run_natively(fusion, x, task=Task.begin, **given)
        found: Any = {name: own[name] > 0 if name[:3] == "is_" else own[name] for name in MONITORED}
        return own["code"], Baseline(initial_energy=own["energy"], **found)

    return on_backend(natively, _assembled, curve, x, givens, pace)
