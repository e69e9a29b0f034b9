"""A P1 network in the form that surgery works on.

The stretches of wall between junctions are edges too. They have no tension, and `WALL` on their
right, so that no operation needs a case of its own for what happens at a wall.
"""

import dataclasses
import functools
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from bgn_jax.fem.network.graph import Graph, following_sides, runs
from bgn_jax.fem.network.walls import Walls
from bgn_jax.topology.paths import as_rows

WALL = -2


class Edges(NamedTuple):
    ends: Int[np.ndarray, "edges 2"]
    regions: Int[np.ndarray, "edges 2"]
    wall: Int[np.ndarray, " edges"]  # the one that it lies on, or −1
    tension: Float[np.ndarray, " edges"]
    mobility: Float[np.ndarray, " edges"]
    sizes: Int[np.ndarray, " edges"]

    def only(self, chosen: np.ndarray) -> "Edges":
        return Edges(*(own[chosen] for own in self))


def sums(groups: np.ndarray, values: np.ndarray, count: int) -> np.ndarray:
    if values.dtype.kind != "c":
        return np.bincount(groups, values, count)
    return np.bincount(groups, values.real, count) + 1j * np.bincount(groups, values.imag, count)


def components(one: np.ndarray, other: np.ndarray, count: int) -> tuple[int, np.ndarray]:
    """Of the graph with these links."""
    from scipy import sparse

    links = sparse.coo_array((np.ones(len(one), bool), (one, other)), (count, count))
    number, labels = sparse.csgraph.connected_components(links, directed=False)
    return number, labels.astype(int)


@dataclasses.dataclass(frozen=True)
class Web:
    """Points are complex. `z` has those of each edge in turn, in one piece, with both its ends."""

    z: np.ndarray
    edges: Edges
    junctions: np.ndarray
    is_fixed: Bool[np.ndarray, " junctions"]  # loose ends, and the corners of walls
    walls: Walls
    period: tuple[float, float] | None

    def but(self, **changes: Any) -> "Web":
        return dataclasses.replace(self, **changes)

    @property
    def has_edges(self) -> bool:
        """Other than the stretches of wall."""
        return bool((self.edges.wall < 0).any())

    def shifts(self, offsets: np.ndarray) -> Any:
        """The multiples of the period that are nearest to them."""
        if self.period is None:
            return 0 * offsets
        width, height = self.period
        return width * np.rint(offsets.real / width) + 1j * height * np.rint(offsets.imag / height)

    def nearest(self, offsets: np.ndarray) -> np.ndarray:
        return offsets if self.period is None else offsets - self.shifts(offsets)

    @functools.cached_property
    def end_rows(self) -> Int[np.ndarray, "edges 2"]:
        stops = np.cumsum(self.edges.sizes)
        return np.stack([stops - self.edges.sizes, stops - 1], axis=1)

    @functools.cached_property
    def owner(self) -> Int[np.ndarray, " points"]:
        return np.repeat(np.arange(len(self.edges.sizes)), self.edges.sizes)

    @functools.cached_property
    def steps(self) -> np.ndarray:
        """From each point to the next of its edge; 0 at the last."""
        found = np.diff(self.z, append=0)
        found[self.end_rows[:, 1]] = 0
        return found

    @functools.cached_property
    def chords(self) -> Float[np.ndarray, " points"]:
        return np.abs(self.steps)

    @functools.cached_property
    def lengths(self) -> Float[np.ndarray, " edges"]:
        return np.bincount(self.owner, self.chords, len(self.edges.sizes))

    @functools.cached_property
    def leaving(self) -> np.ndarray:
        """The first chord of each side. Side 2e runs along edge e, and 2e + 1 against it."""
        return (self.z[self.end_rows + np.array([1, -1])] - self.z[self.end_rows]).ravel()

    @functools.cached_property
    def valences(self) -> Int[np.ndarray, " junctions"]:
        return np.bincount(self.edges.ends.ravel(), minlength=len(self.junctions))

    @functools.cached_property
    def on_walls(self) -> Int[np.ndarray, "junctions 2"]:
        """As in a `Graph`."""
        found, own = np.full((len(self.junctions), 2), -1), self.edges.wall >= 0
        for end in range(2):
            found[self.edges.ends[own, end], end] = self.edges.wall[own]
        found = np.sort(found)[:, ::-1]
        found[found[:, 0] == found[:, 1], 1] = -1
        return found

    @functools.cached_property
    def around(self) -> Int[np.ndarray, " sides"]:
        """The next side round each face."""
        return following_sides(self.edges.ends.ravel(), as_rows(self.leaving))

    @functools.cached_property
    def following(self) -> Int[np.ndarray, " sides"]:
        """As `around`, but a side that runs into a loose end has itself. Its region may end."""
        own = np.arange(self.edges.ends.size)
        return np.where(self.valences[self.edges.ends.ravel()[own ^ 1]] == 1, own, self.around)

    @functools.cached_property
    def cycles(self) -> tuple[int, Int[np.ndarray, " sides"]]:
        """Their number, and that of each side."""
        return components(np.arange(len(self.following)), self.following, len(self.following))

    @functools.cached_property
    def perimeters(self) -> Float[np.ndarray, " cycles"]:
        return np.bincount(self.cycles[1], self.lengths.repeat(2), self.cycles[0])

    def shifts_to_cycles(self) -> tuple[np.ndarray, np.ndarray]:
        """A point of each cycle, and the periods between it and each side, in a small cycle."""
        (count, cycle), starts = self.cycles, self.z[self.end_rows].ravel()
        origins = np.zeros(count, complex)
        origins[cycle] = starts
        return origins, self.shifts(starts - origins[cycle])

    @functools.cached_property
    def is_inside(self) -> Bool[np.ndarray, " cycles"]:
        """Whether a small cycle runs counterclockwise, as that of a hole does not."""
        (count, cycle), (origins, shifts), ends = (
            self.cycles,
            self.shifts_to_cycles(),
            self.z[self.end_rows],
        )
        own = ((self.z - ends[self.owner, 0]).conj() * self.steps).imag
        own = np.outer(np.bincount(self.owner, own, len(ends)), [1, -1]).ravel()
        own += (
            (ends.ravel() - shifts - origins[cycle]).conj() * (ends[:, ::-1] - ends).ravel()
        ).imag
        return np.bincount(cycle, own, count) > 0

    def rows(self, chosen: Int[np.ndarray, " chosen"]) -> Int[np.ndarray, " rows"]:
        edge, place = runs(self.edges.sizes[chosen])
        return self.end_rows[chosen, 0][edge] + place

    def only(self, is_kept: Bool[np.ndarray, " edges"]) -> "Web":
        if is_kept.all():
            return self
        return self.but(z=self.z[is_kept[self.owner]], edges=self.edges.only(is_kept))

    def plus(self, z: np.ndarray, edges: Edges) -> "Web":
        both = Edges(*map(np.concatenate, zip(self.edges, edges, strict=True)))
        return self.but(z=np.append(self.z, z), edges=both)

    def attached(self, junctions: np.ndarray, ends: np.ndarray | None = None) -> "Web":
        """With the ends of its edges at these junctions. New ones are not fixed."""
        ends, z = self.edges.ends if ends is None else ends, self.z.copy()
        z[self.end_rows] = junctions[ends] + self.shifts(z[self.end_rows] - junctions[ends])
        is_fixed = np.pad(self.is_fixed, (0, len(junctions) - len(self.is_fixed)))
        return self.but(
            z=z, edges=self.edges._replace(ends=ends), junctions=junctions, is_fixed=is_fixed
        )

    def compact(self) -> "Web":
        """Without the junctions that no edge has."""
        is_used = self.valences > 0
        edges = self.edges._replace(ends=(np.cumsum(is_used) - 1)[self.edges.ends])
        return self.but(
            edges=edges, junctions=self.junctions[is_used], is_fixed=self.is_fixed[is_used]
        )

    def graph(self, region_count: int, on_walls: np.ndarray | None = None) -> Graph:
        ends, wraps = self.edges.ends, np.zeros((len(self.edges.ends), 2, 2), int)
        if self.period is not None:
            wraps = np.rint(as_rows(self.z[self.end_rows] - self.junctions[ends]) / self.period)
        on_walls = self.on_walls if on_walls is None else on_walls
        own = ends, wraps.astype(int), self.edges.regions, region_count, self.walls, on_walls
        return Graph(1, self.edges.sizes - 1, *own, self.period)

    def without_walls(self) -> tuple["Web", Int[np.ndarray, "junctions 2"]]:
        """Its own edges, and the walls that their junctions lie on."""
        own = self.only(self.edges.wall < 0)
        return own.compact(), self.on_walls[own.valences > 0]

    def areas(self, region_count: int) -> Float[np.ndarray, " regions"]:
        """∮ x dy, up to a multiple of the box's area, and a constant if a region is open."""
        terms = sums(
            self.owner, (self.z.real + self.steps.real / 2) * self.steps.imag, len(self.lengths)
        )
        ends = self.z[self.end_rows]
        terms -= np.diff((ends - self.junctions[self.edges.ends]).real * ends.imag)[:, 0]
        signed = np.outer(terms, [1, -1]).ravel()
        return np.bincount(self.edges.regions.ravel() - WALL, signed, region_count - WALL)[-WALL:]
