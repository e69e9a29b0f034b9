"""How fast a flow moves a feature of a given radius. A run takes its time scales from that."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from bgn_jax._checks import one_number
from bgn_jax._tracing import varying_alike
from bgn_jax.energies.anisotropy import Anisotropy
from bgn_jax.flows import laws
from bgn_jax.flows.base import Flow, Scalar
from bgn_jax.flows.on_network import OnNetwork
from bgn_jax.integrate.posing.space import OneCurve
from bgn_jax.linalg.field import Field, Ghosted

# From a curve, a time and a radius.
Pace = Callable[[Ghosted, Scalar, Scalar], Scalar]

_SAMPLES = 32
_TRIAL_SHARE, _TRIAL_FACTOR, _MOST_TRIALS = 1e-5, 1e-2, 8


def energy_weights(flow: Flow, dtype: np.dtype) -> tuple[Any, Any]:
    """By how much the flow's energy weights κ: typically, and at most."""
    if isinstance(flow, OnNetwork):
        rates = flow.tensions * flow.mobilities
        typical, most = energy_weights(flow.flow, dtype)
        return typical * rates.mean(), most * rates.max()
    if (energy := flow.traits.energy) is None:
        return 1.0, 1.0
    typical = one_number("An energy", energy(jnp.array([1, 0], dtype)), dtype)
    return typical, Anisotropy.of(energy, dtype).stabiliser


def known_pace(flow: Flow, space: OneCurve, weight: Any) -> Pace:
    """From the order and the weight of κ, or the largest speed that a law gives along the curve."""
    law = flow.traits.pointwise_law

    def pace(x: Ghosted, t: Scalar, radius: Scalar) -> Scalar:
        if law is None:
            return weight / radius ** (flow.spatial_order - 1)

        def sampled(part: Array) -> Array:
            few = part[0, :: -(-part.shape[1] // _SAMPLES)]
            return jnp.stack([few, few])

        points, normals = (own.map(sampled) for own in (space.points(x), space.normals(x)))
        signs = np.broadcast_to(np.array([[1], [-1]], x.dtype), points.components[0].shape)
        speeds = jnp.abs(laws.speeds(law, signs * (weight / radius), points, normals, t))
        return jnp.where(jnp.isfinite(speeds), speeds, 0).max()

    return pace


def measured_pace(
    step: Callable[[Scalar], Field], x: Ghosted, space: OneCurve, duration: Scalar, order: int
) -> Pace:
    """For a step of the user's: from a trial that is short enough to move x only a little.

    A curve at rest shows no speed, so the run counts as at least one of its own time scales.
    """
    size = space.size(x)

    def attempt(state: tuple[Array, ...]) -> tuple[Array, ...]:
        tau, _, trials = state
        tau = _TRIAL_FACTOR * tau
        return tau, jnp.abs(space.normals(x).dot(step(tau))).max(), trials + 1

    start = (_TRIAL_SHARE / _TRIAL_FACTOR * duration, np.inf * size, jnp.int32(0))
    tau, motion, _ = jax.lax.while_loop(
        lambda state: ~(state[1] < size / 10) & (state[2] < _MOST_TRIALS),
        attempt,
        varying_alike(start),
    )
    speed = jnp.maximum(jnp.where(motion < size / 10, motion / tau, 0), size / duration)
    return lambda x, t, radius: speed * (size / radius) ** (order - 1)
