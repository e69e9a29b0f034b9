"""Functions of a curve and a time, for `stop=`. A run ends where its function falls to 0."""

from typing import Any

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from bgn_jax.ends.bounds import Bounds
from bgn_jax.fem.approach import clearance
from bgn_jax.fem.curve import Curve, check_single, points_per_element
from bgn_jax.fem.network import approach
from bgn_jax.fem.network.network import Network, check_one_network, graph_of
from bgn_jax.flows.base import Flow
from bgn_jax.flows.on_network import OnNetwork

__all__ = ["contact"]


class _BoundedCurve(Curve):
    bounds: Bounds

    def __init__(self, curve: Curve, bounds: Bounds):
        super().__init__(curve.nodes, curve.degree, curve.closed)
        self.bounds = bounds


def as_seen_in_a_run(curve: Curve, flow: Flow) -> Any:
    """It brings the flow's walls along, so that `contact` finds them from any stop function."""
    if isinstance(flow, OnNetwork):
        return flow.network_of(curve)
    return curve if flow.bounds is None else _BoundedCurve(curve, flow.bounds)


def contact(
    curve: Curve | Network, t: ArrayLike = 0.0, flow: Flow | None = None
) -> Float[Array, ""]:
    """Positive while the curve is simple, 0 where it touches itself, negative once it crosses.

    The walls and the axis of `flow`, by default those of the run, count too. Near a contact the
    value is the signed distance between the two parts. It never exceeds the shortest edge. A curve
    of degree k ≥ 2 counts as the polygon with 4k points an element. A network counts as the
    polygons through its nodes, at a cost that grows with the square of their number.
    """
    if isinstance(curve, Network):
        check_one_network(curve)
        return approach.clearance(graph_of(curve), curve.nodes)
    check_single(curve)
    points = curve.nodes if curve.degree == 1 else curve.sample(points_per_element(curve.degree))
    bounds = getattr(curve, "bounds", None) if flow is None else flow.bounds
    gap = clearance(points, curve.closed)
    return gap if bounds is None else jnp.minimum(gap, bounds.clearance(jnp.asarray(points)))
