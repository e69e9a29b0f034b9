"""The step map F_{h,τ}."""

from typing import Any, TypeVar

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from bgn_jax._checks import check_positive, check_scalar, is_traced, namespace
from bgn_jax._tracing import is_in_shard_map, varying_alike, with_automatic_sharding
from bgn_jax.fem.assembly import in_node_order, to_nodes
from bgn_jax.fem.curve import Curve, check_single, coordinates_of, with_nodes
from bgn_jax.fem.network.network import Network, check_one_network, graph_of, ring_of
from bgn_jax.fem.rounding import warn_of_coarse_rounding
from bgn_jax.flows.base import Flow
from bgn_jax.flows.on_network import OnNetwork
from bgn_jax.schemes.base import Scheme
from bgn_jax.schemes.method import Method, make_method

Shape = TypeVar("Shape", bound=Curve | Network)


def like_nodes(value: ArrayLike, nodes: Any) -> Any:
    """A number as an array in the nodes' precision, so that its value is never compiled in."""
    return namespace(value).asarray(value, nodes.dtype)


@with_automatic_sharding
@eqx.filter_jit
def _step(method: Method, curve: Curve, t: Array, tau: Array) -> tuple[Curve, Array]:
    if is_in_shard_map():
        hidden = method.closed_over(curve)
        method, curve, t, tau, _ = varying_alike((method, curve, t, tau, hidden))
    if (bounds := method.flow.bounds) is not None:
        nodes, fits = bounds.settled(curve.nodes)
        curve, tau = with_nodes(curve, nodes), jnp.where(fits, tau, np.nan)
    if curve.nodes.dtype == np.float64:  # It has the range for any units.
        increment, curvature = method.scheme.update(method.flow, coordinates_of(curve), t, tau)
    else:
        flow, scheme, units = method.scaled(curve.nodes, tau)
        x = coordinates_of(with_nodes(curve, units.centred(curve.nodes)))
        increment, curvature = scheme.update(flow, x, t / units.time, tau / units.time)
        increment, curvature = increment * units.length, curvature * (units.energy / units.length)
    new = with_nodes(curve, curve.nodes + to_nodes(increment, curve.closed))
    return new, in_node_order(curvature, curve.closed)


def step_with_curvature(
    curve: Curve,
    tau: ArrayLike,
    *,
    flow: Flow | None = None,
    scheme: Scheme | None = None,
    t: ArrayLike = 0.0,
) -> tuple[Curve, Float[Array, " nodes"]]:
    """`step`, together with the scheme's curvature unknown κ^{m+1} at the nodes."""
    check_single(curve)
    check_positive("The time step tau", tau)
    check_scalar("t", t)
    method = make_method(flow, scheme, curve.closed)
    warn_of_coarse_rounding(curve.nodes, stacklevel=4)
    method.flow.check_start(curve, t := like_nodes(t, curve.nodes))
    new, curvature = _step(method, curve, t, like_nodes(tau, curve.nodes))
    if not is_traced(new.nodes) and not np.isfinite(new.nodes).all():
        if not np.isfinite(curve.nodes).all():
            raise ValueError("The curve has NaN or infinite nodes. Remove or repair them.")
        raise ValueError(
            "The step gave NaN. Either the curve has a collapsed element or is collinear "
            "(Curve.from_points cleans it), it has a spur (solve cuts it off), the forcing is "
            "not finite, or tau is too large for the iteration that keeps the area or length."
        )
    return new, curvature


def _step_network(network: Network, tau: Any, flow: Flow | None, scheme: Scheme | None) -> Network:
    check_one_network(network)
    check_positive("The time step tau", tau)
    method, ring = make_method(OnNetwork.of(network, flow), scheme), ring_of(network)
    ring = _step(method, ring, *(like_nodes(own, ring.nodes) for own in (0, tau)))[0]
    if not is_traced(ring.nodes) and not np.isfinite(ring.nodes).all():
        raise ValueError(
            "The step gave NaN. Either the network has a collapsed element or NaN nodes, or tau is "
            "too large for the iteration that keeps the areas."
        )
    return network.replace(nodes=graph_of(network).from_ring(ring.nodes))


def step(
    curve: Shape,
    tau: ArrayLike,
    *,
    flow: Flow | None = None,
    scheme: Scheme | None = None,
    t: ArrayLike = 0.0,
) -> Shape:
    """The curve or network after a step of size τ from time t; by default the paper's F_{h,τ}:

    (v·n, χ)_h = −(κ, χ)_h,   (κ n, φ)_h = a(x + τ v, φ)   for all χ and φ.
    """
    found: Any
    if isinstance(curve, Network):
        found = _step_network(curve, tau, flow, scheme)
    else:
        found = step_with_curvature(curve, tau, flow=flow, scheme=scheme, t=t)[0]
    return found
