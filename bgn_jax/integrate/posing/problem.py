"""What both time loops take and give.

They count time from the start of the run and position from the curve's centre, so that neither a
late start nor a distant curve costs digits.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float

from bgn_jax._checks import namespace
from bgn_jax._tracing import hoisted
from bgn_jax.events import as_seen_in_a_run
from bgn_jax.fem.assembly import nodes_of
from bgn_jax.fem.curve import Curve, coordinates_of, with_nodes
from bgn_jax.flows.base import Scalar
from bgn_jax.integrate.checks.monitor import Code, Monitor, first_failure
from bgn_jax.integrate.native.fused import Fusion
from bgn_jax.integrate.over_levels.levels import Count, Levels
from bgn_jax.integrate.solution import Status
from bgn_jax.linalg.field import Field, Ghosted
from bgn_jax.schemes.base import Estimate
from bgn_jax.schemes.method import Method

Stop = Callable[[Curve, Scalar], ArrayLike]

# Long steps need a few of their own to retract what the mesh does not resolve.
SETTLING_STEPS = 4


class Frames(NamedTuple):
    """What a time loop returns. A frame that it did not reach has its last valid curve and time.

    With `Status.stopped`, that is the curve before the step `tau` in which the event lies.
    """

    ts: Float[Array, " frames"]
    coordinates: Ghosted
    reached: Bool[Array, " frames"]
    code: Code
    tau: Scalar
    accepted: Count
    rejected: Count


class Problem(eqx.Module):
    """A flow, a scheme and an event as functions of (x, t), and the checks on their results."""

    # Without error control it has the increment alone.
    estimate: Callable[[Ghosted, Scalar, Scalar], Estimate]
    driving_speed: Callable[[Ghosted, Scalar], Array | None]
    falling_energy: Callable[[Ghosted], Scalar | None]
    event: Callable[[Ghosted, Scalar], Scalar] | None
    monitor: Monitor
    shortest_step: Scalar
    speed_scale: Scalar | None
    spatial_order: int = eqx.field(static=True)
    error_order: int = eqx.field(static=True)
    fusion: Fusion | None = eqx.field(static=True)

    def increment(self, x: Ghosted, t: Scalar, tau: Scalar) -> Field:
        return self.estimate(x, t, tau)[0]

    def check(self, old: Ghosted, new: Ghosted, t: Scalar, outlived: Array | bool = False) -> Code:
        """The status of a step that ends at the time t."""
        return self.monitor.check(old, new, t, self.falling_energy(new), outlived)

    def with_event(self, code: Code, x: Ghosted, t: Scalar) -> Code:
        """The status of arriving at x. An event may lie before a failure, so it comes first."""
        if self.event is None:
            return code
        value = self.event(*jax.lax.stop_gradient((x, t)))
        own = first_failure((jnp.isnan(value), Status.nonfinite))
        return jnp.where(value <= 0, Status.stopped, jnp.where(code == Status.ok, own, code))


def centre(nodes: Float[Any, "*batch nodes 2"]) -> Float[Any, "*batch 2"]:
    """The middle of the bounding box, along each axis where subtracting it is exact; else 0."""
    xp = namespace(nodes)
    low: Any
    high: Any
    if xp is np:  # It reduces one coordinate at a time much faster.
        low, high = (np.stack([f(nodes[..., c], -1) for c in (0, 1)], -1) for f in (np.min, np.max))
    else:
        high, low = jnp.split(jnp.concatenate([nodes, -nodes], -1).max(-2), 2, axis=-1)
        low = -low
    middle = low / 2 + high / 2
    return xp.where(xp.abs(middle) > high - low, middle, 0)


def _event_value(stop: Stop, curve: Curve, t: Scalar) -> Scalar:
    value = jnp.asarray(stop(curve, t))
    if value.size != 1 or value.dtype.kind not in "iuf":
        raise ValueError(
            f"stop must map a curve and a time to one number that falls to 0, not to "
            f"{value.dtype} of shape {value.shape}. For a < b write a - b, and join several "
            "with jnp.minimum."
        )
    return value.reshape(()).astype(t.dtype)


def pose(
    method: Method,
    stop: Stop | None,
    curve: Curve,
    origin: Array,
    span: tuple[Scalar, Scalar],
    levels: Levels | None,
) -> tuple[Problem, Ghosted]:
    """The problem from t_start to t_end, with error control unless it has levels, and its start."""
    bounds, (t_start, t_end) = method.flow.bounds, span
    nodes, fits = (curve.nodes, None) if bounds is None else bounds.settled(curve.nodes)
    curve = with_nodes(curve, nodes - origin[None])
    x = coordinates_of(curve)
    flow, scheme = method.flow.for_run(x, origin), method.scheme.for_run(origin)
    zero = jnp.zeros((), x.dtype)

    def estimate(x: Ghosted, t: Scalar, tau: Scalar) -> Any:
        if levels is None:
            return scheme.estimate(flow, x, t_start + t, tau)
        return (scheme.update(flow, x, t_start + t, tau).increment,)

    def event(x: Ghosted, t: Scalar) -> Scalar:
        assert stop is not None
        placed = with_nodes(curve, nodes_of(x) + origin[None])
        return _event_value(stop, as_seen_in_a_run(placed, method.flow), t_start + t)

    earliest = zero if levels is None else levels.time(jnp.int32(SETTLING_STEPS))
    fusion = Fusion.of(method, stop, curve.degree, adaptive=levels is None)
    monitor = Monitor.of(flow, curve, x, origin, (earliest, (t_end - t_start) / 2), fusion)
    problem = Problem(
        hoisted(estimate, x, zero, zero),
        hoisted(lambda x, t: flow.driving_speed(x, t_start + t), x, zero),
        hoisted(flow.falling_energy, x),
        None if stop is None else hoisted(event, x, zero),
        monitor if fits is None else monitor.failing_unless(fits),
        jnp.asarray(flow.shortest_step, x.dtype),
        jax.lax.stop_gradient(flow.speed_scale(x, t_start)),
        flow.spatial_order,
        scheme.error_order,
        fusion,
    )
    return problem, x
