"""Holds what a finished run encloses against its flow's law, to say whether it was resolved."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from bgn_jax._checks import overrides
from bgn_jax.fem.curve import curve_of, with_nodes
from bgn_jax.flows.base import Scalar
from bgn_jax.integrate.checks.resolution import Region, Tally, is_resolved
from bgn_jax.integrate.posing.pose import Posed
from bgn_jax.integrate.posing.problem import Frames, Problem
from bgn_jax.integrate.posing.state import Flag, State
from bgn_jax.linalg.field import Ghosted


def _region(posed: Posed, problem: Problem, last: Ghosted, t: Scalar) -> Region:
    traits, axis, curves = posed.flow.traits, problem.space.axis, (posed.curve, curve_of(last))
    is_region = problem.monitor.start.is_simple
    if not last.closed:
        is_region &= posed.base is not None and posed.base.any()
    before, after = (jnp.where(is_region, jnp.abs(own.area()), np.nan) for own in curves)
    loss: Any = 0.0 if traits.keeps_area else traits.area_loss
    if overrides(posed.scheme, "update", "estimate"):  # It may follow another flow.
        return Region(before, after, *[np.nan * t] * 2)
    loss = t * (np.nan if loss is None else loss)
    if traits.keeps_area and axis is not None:
        shift = jnp.stack([axis, jnp.zeros_like(axis)])[None]
        first, final = (with_nodes(own, own.nodes - shift).volume() for own in curves)
        return Region(before, after, loss, after * (1 - first / final))
    return Region(before, after, loss, after - before + loss)


def was_resolved(posed: Posed, problem: Problem, frames: Frames, end: State) -> Flag:
    last, t, tally = jax.lax.stop_gradient((frames.last, frames.ts[-1], end.control.tally))
    length, region = problem.monitor.start.initial_length, _region(posed, problem, last, t)
    return is_resolved(Tally(*tally), frames.code, length, region)
