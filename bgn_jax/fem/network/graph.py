"""What stays the same while a network moves: how its edges are joined, and what lies beside them.

A network stores each node once: first the junctions, which include loose ends and one node of each
closed loop, and then the inner nodes of each edge in turn.
"""

import dataclasses
import functools
import hashlib
from typing import Any

import numpy as np
from jaxtyping import Bool, Float, Int

from bgn_jax._checks import namespace
from bgn_jax.fem.network.walls import Walls
from bgn_jax.linalg.links import Links


def runs(counts: Int[np.ndarray, " runs"]) -> tuple[np.ndarray, np.ndarray]:
    """For consecutive runs of these lengths: the run of each item, and its place in that."""
    owner = np.repeat(np.arange(len(counts)), counts)
    return owner, np.arange(len(owner)) - (np.cumsum(counts) - counts)[owner]


def _taken(points: Any, rows: Int[np.ndarray, " rows"]) -> Any:
    return namespace(points).take(namespace(points).asarray(points), rows, axis=-2)


def following_sides(tails: Int[np.ndarray, " sides"], leaving: Any) -> Int[np.ndarray, " sides"]:
    """For each side, the next with the same face on its left, from the directions they leave in."""
    order = np.argsort(np.arctan2(leaving[:, 1] + 0.0, leaving[:, 0]))
    ranks = np.empty_like(order)
    ranks[order] = np.arange(len(order))
    order = order[
        np.sort(tails * np.int64(len(order)) + ranks) % max(len(order), 1)
    ]  # A lexsort is slower.
    firsts = np.flatnonzero(np.diff(tails[order], prepend=-1))
    before = np.arange(len(order)) - 1
    before[firsts] = np.append(firsts, len(order))[1:] - 1
    found = np.empty_like(order)
    found[order ^ 1] = order[before]
    return found


@dataclasses.dataclass(frozen=True, eq=False)
class Graph:
    degree: int
    elements: Int[np.ndarray, " edges"]
    ends: Int[np.ndarray, "edges 2"]  # the first and the last junction
    wraps: Int[np.ndarray, "edges 2 2"]  # by how many periods each end lies from its junction
    regions: Int[np.ndarray, "edges 2"]  # left and right
    region_count: int
    walls: Walls
    # For each junction, the wall that it lies on, or −1; and a second one, in a corner.
    on_walls: Int[np.ndarray, "junctions 2"]
    period: tuple[float, float] | None

    @functools.cached_property
    def _digest(self) -> bytes:
        arrays = self.elements, self.ends, self.wraps, self.regions, self.on_walls
        found = hashlib.sha256(repr((self.degree, self.region_count, self.period)).encode())
        for own in (*(a.astype(np.int64) for a in arrays), self.walls.table):
            found.update(own.tobytes())
        return found.digest()

    def __hash__(self) -> int:
        return hash(self._digest)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Graph) and self._digest == other._digest

    @property
    def junctions(self) -> int:
        return len(self.on_walls)

    @property
    def box(self) -> Float[np.ndarray, " 2"]:
        return np.array(self.period or (0.0, 0.0))

    @functools.cached_property
    def valences(self) -> Int[np.ndarray, " junctions"]:
        return np.bincount(self.ends.ravel(), minlength=self.junctions)

    @functools.cached_property
    def is_free(self) -> Bool[np.ndarray, " junctions"]:
        """Whether it is neither on a wall nor a loose end."""
        return (self.valences > 1) & (self.on_walls[:, 0] < 0)

    @functools.cached_property
    def slides(self) -> Bool[np.ndarray, " junctions"]:
        return (self.on_walls[:, 0] >= 0) & (self.on_walls[:, 1] < 0)

    @functools.cached_property
    def is_loop(self) -> Bool[np.ndarray, " edges"]:
        """Whether its ends meet each other and nothing else, perhaps round the box."""
        first, last = self.ends.T
        return (first == last) & (self.valences[first] == 2) & self.is_free[first]

    @functools.cached_property
    def sizes(self) -> Int[np.ndarray, " edges"]:
        """The number of nodes on each edge, with both ends."""
        return self.elements * self.degree + 1

    @functools.cached_property
    def starts(self) -> Int[np.ndarray, " edges+1"]:
        """Where each edge begins in `unrolled` nodes."""
        return np.concatenate([[0], np.cumsum(self.sizes)])

    @functools.cached_property
    def end_rows(self) -> Int[np.ndarray, "edges 2"]:
        return np.stack([self.starts[:-1], self.starts[1:] - 1], axis=1)

    @functools.cached_property
    def sources(self) -> Int[np.ndarray, " unrolled"]:
        """The stored node behind each unrolled one."""
        found = self.junctions + np.arange(self.starts[-1]) - 2 * runs(self.sizes)[0] - 1
        found[self.end_rows] = self.ends
        return found

    @functools.cached_property
    def _shifts(self) -> Float[np.ndarray, "unrolled 2"]:
        found = np.zeros((self.starts[-1], 2))
        found[self.end_rows] = self.wraps * self.box
        return found

    def unrolled(self, nodes: Float[Any, "*batch nodes 2"]) -> Float[Any, "*batch unrolled 2"]:
        """The nodes of each edge in turn, with both its ends."""
        own = _taken(nodes, self.sources)
        if self.period is None:
            return own
        return own + self._shifts.astype(nodes.dtype)[(None,) * (nodes.ndim - 2)]

    def leaving(self, points: Float[np.ndarray, "unrolled 2"]) -> Float[np.ndarray, "edges 2 2"]:
        """The chord from each end into its edge."""
        return points[self.end_rows + np.array([1, -1])] - points[self.end_rows]

    def following(self, points: Float[np.ndarray, "unrolled 2"]) -> Int[np.ndarray, " sides"]:
        """`following_sides`, without the walls."""
        return following_sides(self.ends.ravel(), self.leaving(points).reshape(-1, 2))

    @functools.cached_property
    def _stored_rows(self) -> Int[np.ndarray, " nodes"]:
        """An unrolled node for each stored one, if possible one that is not wrapped."""
        found = np.empty(self.sources.max() + 1, int)
        rows = np.argsort(self._shifts.any(1), kind="stable")[::-1]
        found[self.sources[rows]] = rows
        return found

    def _unwrapped(self, points: Any) -> Any:
        if self.period is None:
            return points
        shifts = self._shifts[self._stored_rows].astype(points.dtype)
        return points - shifts[(None,) * (points.ndim - 2)]

    def stored(self, points: Float[Any, "*batch unrolled 2"]) -> Float[Any, "*batch nodes 2"]:
        """The inverse of `unrolled`."""
        return self._unwrapped(_taken(points, self._stored_rows))

    @functools.cached_property
    def links(self) -> Links:
        return Links.of(self.elements)

    def ring_rows(self, links: Links) -> Int[np.ndarray, " ring"]:
        """The unrolled node at each node of the ring. A spare node repeats the one before."""
        edge = np.repeat(links.chain, self.degree)
        place = np.arange(len(edge)) - self.degree * links.ends[0][edge]
        return self.starts[edge] + np.minimum(place, self.sizes[edge] - 1)

    def off_walls(self, nodes: Float[Any, "*batch nodes 2"]) -> Float[Any, "*batch nodes 2"]:
        """By how much each sliding junction has left its wall."""
        wall = np.pad(
            np.where(self.slides, self.on_walls[:, 0], -1),
            (0, nodes.shape[-2] - self.junctions),
            constant_values=-1,
        )
        lines = (
            np.vstack([own, np.zeros(2)])[wall].astype(nodes.dtype) for own in self.walls.lines
        )
        through, along = (own[(None,) * (nodes.ndim - 2)] for own in lines)
        across = along[..., ::-1] * np.array([-1, 1], nodes.dtype)
        return across * ((nodes - through) * across).sum(-1, keepdims=True)

    def to_ring(self, nodes: Float[Any, "*batch nodes 2"]) -> Float[Any, "*batch ring 2"]:
        nodes = nodes - self.off_walls(nodes) if self.walls.given else nodes
        return _taken(self.unrolled(nodes), self.ring_rows(self.links))

    def from_ring(self, nodes: Float[Any, "*batch ring 2"]) -> Float[Any, "*batch nodes 2"]:
        rows = self._stored_rows + (self.degree - 1) * runs(self.sizes)[0][self._stored_rows]
        return self._unwrapped(_taken(nodes, rows))

    @functools.cached_property
    def element_rows(self) -> Int[np.ndarray, "elements degree+1"]:
        """The unrolled nodes of each element."""
        edge, place = runs(self.elements)
        return (self.starts[edge] + self.degree * place)[:, None] + np.arange(self.degree + 1)
