"""Curves that share their end points, with a region on each side."""

import dataclasses
import itertools
from collections.abc import Callable, Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

from bgn_jax._checks import check_count, check_positive, is_traced, namespace
from bgn_jax._host import as_jax_array, indexed, is_on_host, placed_like
from bgn_jax.fem.curve import Curve, host_curve
from bgn_jax.fem.network import measures, resampling, validity
from bgn_jax.fem.network.atlas import Atlas, Legend
from bgn_jax.fem.network.faces import traced
from bgn_jax.fem.network.graph import Graph
from bgn_jax.fem.network.joining import checked_period, checked_regions, joined
from bgn_jax.fem.network.laws import Law
from bgn_jax.fem.network.polygons import polygons

_MOST_NODES = 10**8


def _unrolled(edges: Any) -> tuple[Any, Int[np.ndarray, " edges"], int]:
    """The nodes of each edge in turn, their numbers, and the degree."""
    if isinstance(edges, Curve) or not hasattr(edges, "__len__") or not len(edges):
        raise ValueError("edges must be a list of one or more Curves, or of arrays of points.")
    parts, degree = [], getattr(edges[0], "degree", 1)
    for number, edge in enumerate(edges):
        own = edge.nodes if isinstance(edge, Curve) else edge
        if not isinstance(own, np.ndarray) and not is_traced(own):
            own = namespace(own).asarray(own)
        if own.ndim != 2 or own.shape[1] != 2 or own.dtype.kind not in "iuf":
            raise ValueError(
                f"Edge {number} must be one Curve, or real points in the shape (n, 2), not "
                f"{own.dtype} in the shape {own.shape}."
            )
        if getattr(edge, "degree", 1) != degree:
            raise ValueError(
                f"Edges 0 and {number} differ in their degree, which for an array is 1. Give all "
                "the same, and use Network.resampled to change it."
            )
        is_closed = isinstance(edge, Curve) and edge.closed
        parts.append(own[np.arange(len(own) + 1) % len(own)] if is_closed else own)
    points = (jnp if any(map(is_traced, parts)) else np).concatenate(parts)
    points = points if points.dtype == np.float32 else points.astype(float)
    return points, np.fromiter(map(len, parts), int), degree


def _known(points: Any) -> np.ndarray:
    if is_traced(points) and is_traced(points := jax.lax.stop_gradient(points)):
        raise ValueError(
            "Which ends meet can't be found under jit or vmap. Build the Network outside, and "
            "give it traced nodes with network.replace(nodes=...)."
        )
    return np.asarray(points)


class Network(eqx.Module):
    """Edges that meet at junctions. Edge e has the energy σ_e L_e, and the mobility m_e.

    Args:
        edges: `Curve`s of one degree, or arrays of points, used as given. Ends that coincide, or
            differ by a period, are joined. A closed curve is a loop.
        regions: for each edge the regions (left, right), numbered from 0, with −1 for the outside.
        tensions, mobilities: one number, one for each edge, or a function or a square table of the
            two regions, from which the new edges of `track` get theirs too.
        walls: instances of `ends.Wall`. An end on one of them slides on it. Any other loose end is
            fixed.
        period: the width and the height of a periodic box.
        names: of the regions.

    `nodes` has each node once, the junctions first. Leading axes make a batch.
    """

    nodes: Float[Array, "*batch nodes 2"]
    tensions: Float[Array, "*batch edges"]
    mobilities: Float[Array, "*batch edges"]
    _atlas: Atlas = eqx.field(static=True)

    def __init__(
        self,
        edges: Sequence[Curve | Float[ArrayLike, "points 2"]],
        regions: Int[ArrayLike, "edges 2"],
        tensions: ArrayLike | Callable[..., ArrayLike] = 1.0,
        mobilities: ArrayLike | Callable[..., ArrayLike] = 1.0,
        walls: Any = (),
        period: ArrayLike | Sequence[float] | None = None,
        *,
        names: Sequence[str] | None = None,
    ):
        points, sizes, degree = _unrolled(edges)
        points = points.astype(jax.dtypes.canonicalize_dtype(points.dtype))
        known, regions = _known(points), checked_regions(regions, len(sizes))
        legend = Legend.of(names, regions.max() + 1)
        validity.check_points(known, sizes, degree)
        count = len(legend.names)
        graph = joined(known, sizes, degree, regions, count, walls, checked_period(period))
        nodes = graph.stored(known)
        validity.check_apart(graph, nodes)
        atlas = Atlas(graph, traced(graph, nodes), legend)
        validity.warn_of_near_misses(graph, nodes)
        validity.check_nesting(graph, atlas.faces, nodes)
        self._atlas, *own = _with_materials(atlas, nodes, (tensions, mobilities), (1.0, 1.0))
        self.nodes, self.tensions, self.mobilities = map(as_jax_array, (graph.stored(points), *own))

    def replace(self, *, nodes: Any = None, tensions: Any = None, mobilities: Any = None) -> Any:
        """The same network with other arrays, which may be traced."""
        check_one_network(self)
        own = self.nodes
        if nodes is not None:
            if np.shape(nodes) != own.shape:
                raise ValueError(f"nodes must have the shape {own.shape}, not {np.shape(nodes)}.")
            own = as_jax_array(nodes)
            own = own if own.dtype.kind == "f" else own.astype(self.nodes.dtype)
            if not is_traced(own) and graph_of(self).walls.given:
                validity.check_on_walls(graph_of(self), np.asarray(own))
        given, kept = (tensions, mobilities), (self.tensions, self.mobilities)
        atlas, *found = _with_materials(self._atlas, own, given, kept)
        return assembled(
            atlas, own, *(found if isinstance(own, np.ndarray) else map(as_jax_array, found))
        )

    def __getitem__(self, index: Any) -> "Network":
        if self.nodes.ndim == 2:
            raise TypeError("Only a batch of networks can be indexed; index network.edges instead.")
        if isinstance(index, int) and not -len(self.nodes) <= index < len(self.nodes):
            raise IndexError(f"Index {index} is outside a batch of {len(self.nodes)} networks.")
        return jax.tree.map(lambda leaf: indexed(leaf, index), self)

    @property
    def degree(self) -> int:
        return graph_of(self).degree

    @property
    def regions(self) -> Int[np.ndarray, "edges 2"]:
        """(left, right) for each edge."""
        return graph_of(self).regions.copy()

    @property
    def ends(self) -> Int[np.ndarray, "edges 2"]:
        """The rows of `nodes` at which each edge begins and ends."""
        return graph_of(self).ends.copy()

    @property
    def walls(self) -> tuple[Any, ...]:
        return graph_of(self).walls.given

    @property
    def period(self) -> tuple[float, float] | None:
        return graph_of(self).period

    @property
    def names(self) -> list[str]:
        return list(self._atlas.legend.names)

    @property
    def properties(self) -> list[dict[str, Any]]:
        """Of each region, as its source gave them."""
        return [dict(own) for own in self._atlas.legend.properties or [{}] * len(self.names)]

    @property
    def edges(self) -> list[Curve]:
        """Each is in one piece, also where it leaves a periodic box. A loop is closed."""
        graph, points = graph_of(self), graph_of(self).unrolled(self._nodes)
        is_closed = graph.is_loop & (graph.wraps[:, 0] == graph.wraps[:, 1]).all(1)
        bounds = graph.starts[:-1], graph.starts[1:] - is_closed, is_closed
        return [
            host_curve(points[..., start:stop, :], graph.degree, closed)
            for start, stop, closed in zip(*(own.tolist() for own in bounds), strict=True)
        ]

    @property
    def _nodes(self) -> Any:
        return namespace(self.nodes).asarray(self.nodes)

    def lengths(self) -> Float[Any, "*batch edges"]:
        return measures.lengths(graph_of(self), graph_of(self).unrolled(self._nodes))

    def energy(self, gamma: Callable[[Array], ArrayLike] | None = None) -> Float[Any, "*batch"]:
        """Σ σ_e L_e, or Σ σ_e ∫ γ(n) ds with the normal n on the right of each edge."""
        own = measures.lengths(graph_of(self), graph_of(self).unrolled(self._nodes), gamma)
        return (namespace(self.tensions).asarray(self.tensions) * own).sum(-1)

    def areas(self) -> Float[Any, "*batch regions"]:
        """NaN for a region that edges and walls do not enclose, and 0 for one without edges."""
        return self._atlas.faces.areas(graph_of(self), self._nodes)

    def sides(self) -> Int[np.ndarray, " regions"]:
        """The number of edges round each region. A loop has no junction, and does not count."""
        graph = graph_of(self)
        own = graph.regions[~graph.is_loop].ravel()
        return np.bincount(own[own >= 0], minlength=graph.region_count)

    def neighbours(self) -> list[list[int]]:
        """For each region, the others that share an edge with it."""
        own, count = graph_of(self).regions, graph_of(self).region_count
        own = own[(own >= 0).all(1) & (own[:, 0] != own[:, 1])]
        region, other = np.divmod(
            np.unique(np.append(own @ [count, 1], own @ [1, count])), max(count, 1)
        )
        others, stops = other.tolist(), region.searchsorted(np.arange(count + 1)).tolist()
        return [others[start:stop] for start, stop in itertools.pairwise(stops)]

    def table(self) -> list[dict[str, Any]]:
        """A row for each region that is left: its number, name, area, sides and neighbours."""
        check_one_network(self)
        columns = self.names, self.areas().tolist(), self.sides().tolist(), self.neighbours()
        return [
            {"region": i, "name": name, "area": area, "sides": sides, "neighbours": neighbours}
            for i, (name, area, sides, neighbours) in enumerate(zip(*columns, strict=True))
            if area != 0
        ]

    def mesh_ratio(self) -> Float[Any, "*batch"]:
        """The longest element's chord over the shortest's."""
        points, rows = graph_of(self).unrolled(self._nodes), graph_of(self).element_rows
        chords = ((points[..., rows[:, -1], :] - points[..., rows[:, 0], :]) ** 2).sum(-1)
        return (chords.max(-1) / chords.min(-1)) ** 0.5

    def polygons(self) -> list[Any]:
        """A shapely polygon or multipolygon for each region; empty if it has no area.

        In a periodic network each is in one piece, and may reach out of the box.
        """
        return list(polygons(graph_of(self), self._atlas.faces, host_nodes(self, "polygons")))

    def resampled(self, spacing: float, degree: int = 1) -> "Network":
        """With equal elements on each edge, at most `spacing` long. The nodes lie on the edges.

        An edge has at least two elements, and more where fewer would make edges cross.
        """
        degree, graph = check_count("degree", degree), graph_of(self)
        check_positive("spacing", spacing)
        nodes = host_nodes(self, "resampled")
        points = graph.unrolled(nodes)
        wanted = np.ceil(measures.lengths(graph, points) / spacing * (1 - 1e-12))
        if wanted.sum() * degree > _MOST_NODES:
            raise ValueError(f"spacing={spacing} gives {wanted.sum():.3g} elements. Raise it.")
        graph, nodes = resampling.without_crossings(graph, nodes, wanted.astype(int), degree)
        atlas = dataclasses.replace(self._atlas, graph=graph)
        nodes = nodes.astype(self.nodes.dtype)
        own = nodes if isinstance(self.nodes, np.ndarray) else as_jax_array(nodes)
        return assembled(atlas, own, self.tensions, self.mobilities)


def _with_materials(atlas: Atlas, nodes: Any, given: Any, kept: Any) -> tuple[Atlas, Any, Any]:
    """With the laws of the tensions and mobilities that are given, and all values on the edges."""
    graph, laws, found = atlas.graph, list(atlas.laws), list(kept)
    for i, (name, own) in enumerate(zip(("tension", "mobility"), given, strict=True)):
        if own is not None:
            law = Law.of(name, own, graph.region_count)
            found[i] = own if law is None else law.checked(graph.regions)
            laws[i] = None if is_traced(found[i]) else law
        found[i] = validity.for_each_edge(name, found[i], len(graph.ends), nodes.dtype)
    if given[0] is not None and not is_traced(nodes):
        validity.warn_unless_balanced(graph, np.asarray(nodes), found[0])
    return dataclasses.replace(atlas, laws=(laws[0], laws[1])), found[0], found[1]


def assembled(atlas: Atlas, nodes: Any, tensions: Any, mobilities: Any) -> Network:
    """Without checks. Arrays in NumPy stay there, in their precision."""
    network = object.__new__(Network)
    for name, value in zip(
        Network.__dataclass_fields__, (nodes, tensions, mobilities, atlas), strict=True
    ):
        object.__setattr__(network, name, value)
    return network


def on_graph(graph: Graph, points: Float[np.ndarray, "unrolled 2"], legend: Legend) -> Network:
    """From edges that are known not to cross. It stays in NumPy."""
    nodes, ones = graph.stored(points), np.ones(len(graph.ends), points.dtype)
    return assembled(Atlas(graph, traced(graph, nodes), legend), nodes, ones, ones)


def for_the_user(network: Network) -> Network:
    """Its arrays stay in NumPy if JAX would round them to float32."""
    is_kept = jax.dtypes.canonicalize_dtype(network.nodes.dtype) == network.nodes.dtype
    return jax.tree.map(as_jax_array, network) if is_kept else network


def ring_of(network: Network) -> Curve:
    """The closed curve that has all its edges, and a link after each."""
    nodes = network.nodes
    if isinstance(nodes, np.ndarray) or not is_on_host(nodes):
        return host_curve(graph_of(network).to_ring(nodes), network.degree)
    ring = placed_like(nodes, graph_of(network).to_ring(np.asarray(nodes)))
    return host_curve(ring, network.degree)


def atlas_of(network: Network) -> Atlas:
    return network._atlas


def graph_of(network: Network) -> Graph:
    return network._atlas.graph


def check_one_network(network: Network) -> None:
    if network.nodes.ndim != 2:
        raise ValueError(
            f"Expected one network, not a batch of shape {network.nodes.shape[:-2]}. Index it, or "
            "use bgn_jax.sweep or jax.vmap."
        )


def host_nodes(network: Network, what: str) -> Float[np.ndarray, "nodes 2"]:
    check_one_network(network)
    if is_traced(network.nodes):
        raise ValueError(f"{what} needs plain numbers. Call it outside jit, grad and vmap.")
    return np.asarray(network.nodes, float)
