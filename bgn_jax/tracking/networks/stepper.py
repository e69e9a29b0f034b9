"""The step of a `Web`. Its arrays are filled up to a few sizes, which share their programs."""

import dataclasses
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from bgn_jax.ends.junctions import joints_of
from bgn_jax.fem.network.graph import Graph
from bgn_jax.flows.area_preserving import AreaPreserving
from bgn_jax.flows.curve_shortening import CurveShortening
from bgn_jax.flows.on_network import OnEdges, OnNetwork
from bgn_jax.linalg.backend import active_backend
from bgn_jax.linalg.field import Field, with_ghosts
from bgn_jax.linalg.joined import Joints
from bgn_jax.linalg.links import Links
from bgn_jax.topology.networks.web import Web

# An iteration that stops here still lowers the energy, and errs far less than the step does.
_ACCURACY = 1e-3
_FEWEST_EDGES, _FEWEST_COLUMNS = 128, 1024


def room_for(count: int, least: int) -> int:
    """Fourfold steps while compiling costs more than running, and then ever finer ones."""
    size = least
    while size < count:
        size = (
            4 * size
            if size < 16 * least
            else size + (1 << size.bit_length() - 1) // (1 if size < 64 * least else 2)
        )
    return size


@eqx.filter_jit
def _increment(
    flow: OnNetwork, x: Float[Any, "2 columns"], tau: Any, pulls: Any, backend: str
) -> Float[Array, "2 columns"]:
    geometry = flow.geometry(with_ghosts(Field(x[:, None])))
    increment = flow.update(geometry, geometry.pull() * pulls, jnp.zeros_like(tau), tau).increment
    return jnp.concatenate(increment.components)


def _joints(graph: Graph, flow: OnEdges, deficits: Any, edges: int) -> tuple[Joints, Any]:
    """With room for so many edges; and their loads."""
    is_foam, loads = isinstance(flow, AreaPreserving), np.zeros(0)
    if is_foam:
        used, regions = np.unique(np.append(-1, graph.regions), return_inverse=True)
        regions, loads = regions[1:].reshape(-1, 2) - 1, -deficits[used[1:]]
        graph = dataclasses.replace(graph, regions=regions, region_count=len(loads))
    port, index, factor, signs = joints_of(graph, float, flow.spatial_order == 4, is_foam)
    room = (0, (flow.spatial_order + is_foam) * edges - len(signs))
    index, factor = (np.pad(own, ((0, 0), (0, edges - len(graph.ends)))) for own in (index, factor))
    loads = np.pad(loads, (len(signs) - len(loads), room[1]))
    return Joints(port, index, factor, np.pad(signs, room, constant_values=1)), loads


def _flow_on(web: Web, on_walls: np.ndarray, flow: OnEdges, deficits: Any) -> OnNetwork:
    """Spare edges have one element, and no unknown."""
    graph, edges = web.graph(0, on_walls), room_for(len(web.edges.sizes), _FEWEST_EDGES)

    def filled(own: np.ndarray) -> Any:
        return np.pad(own, (0, edges - len(own)), constant_values=1)

    elements, (joints, loads) = filled(graph.elements), _joints(graph, flow, deficits, edges)
    links = Links.of(elements, room_for(elements.sum() + edges, _FEWEST_COLUMNS))
    values = filled(web.edges.tension), filled(web.edges.mobility), links, joints
    accuracy = _ACCURACY if isinstance(flow, CurveShortening) else 0
    return OnNetwork(
        flow, *values, filled(graph.is_loop), None, None, None, None, loads=loads, accuracy=accuracy
    )


def stepped(
    web: Web, flow: OnEdges, tau: float, deficits: np.ndarray | None = None, pulls: bool = True
) -> Web:
    """A foam's regions gain their `deficits`. Unless its edges `pull`, that is all that happens."""
    is_real = web.edges.wall < 0
    own, on_walls = web.without_walls() if web.walls.given else (web, web.on_walls)
    on = _flow_on(own, on_walls, flow, deficits)
    x, count = np.zeros((2, len(on.links.chain))), len(own.z)
    x[0, count:] = np.arange(x.shape[1] - count)
    x[:, :count] = own.z.real, own.z.imag
    dx, dy = np.asarray(
        _increment(on, x, np.asarray(tau), np.asarray(float(pulls)), active_backend())
    )
    moves = np.zeros(len(web.z), complex)
    moves[is_real[web.owner]] = dx[:count] + 1j * dy[:count]
    at_junctions = np.zeros(len(web.junctions), complex)
    at_junctions[web.edges.ends[is_real]] = moves[web.end_rows[is_real]]
    return web.but(z=web.z + moves).attached(web.junctions + at_junctions)
