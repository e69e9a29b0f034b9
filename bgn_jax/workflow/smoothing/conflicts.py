"""Where smoothed edges would change the topology of their network."""

import dataclasses

import numpy as np
import shapely
from jaxtyping import Bool, Float, Int

from bgn_jax.fem.network.atlas import Atlas
from bgn_jax.fem.network.graph import Graph, runs
from bgn_jax.fem.network.lines import Lines
from bgn_jax.fem.network.polygons import filled, innermost, tiled
from bgn_jax.fem.network.validity import are_apart, crossing_segments
from bgn_jax.fem.network.walls import cross

# The edges at fault, which may repeat, and the place of each fault.
Conflicts = tuple[Int[np.ndarray, " faults"], Float[np.ndarray, "faults 2"]]


def graph_for(graph: Graph, lines: Lines) -> Graph:
    return dataclasses.replace(graph, degree=1, elements=lines.sizes - 1)


class Topology:
    """What must stay: the order of the edges round each junction, and what lies in which face."""

    def __init__(self, atlas: Atlas, lines: Lines):
        self.atlas, graph = atlas, graph_for(atlas.graph, lines)
        self.following = graph.following(lines.points)
        areas = atlas.faces.cycle_areas(graph, graph.stored(lines.points))
        self.holes, self.shells = np.flatnonzero(areas < 0), np.flatnonzero(areas > 0)
        self.has_islands = graph.period is None and len(self.holes) > (not graph.walls.given)
        self.around = self._around(graph, lines) if self.has_islands else None

    def _around(self, graph: Graph, lines: Lines) -> Int[np.ndarray, " holes"]:
        faces, nodes = self.atlas.faces, graph.stored(lines.points)
        probes = faces.ends(graph, nodes)[faces.firsts[self.holes], 0]
        return np.append(self.shells, -1)[
            innermost(filled(graph, faces, nodes)[self.shells], probes)
        ]

    def _crossings(
        self, graph: Graph, lines: Lines, is_new: Bool[np.ndarray, " edges"]
    ) -> Conflicts:
        if graph.period is not None:
            points, copy, edge = tiled(graph, graph.stored(lines.points))
        else:
            edge = np.arange(len(is_new))
            if not is_new.all():
                low, high = (
                    f.reduceat(lines.points, lines.firsts) for f in (np.minimum, np.maximum)
                )
                boxes = shapely.box(*low.T, *high.T)
                edge = np.unique(shapely.STRtree(boxes[is_new]).query(boxes)[0])
            points, copy = lines.points[lines.rows(edge)], runs(lines.sizes[edge])[0]
        rows = (
            np.zeros(0, int) if are_apart(points, copy) else crossing_segments(points, copy).ravel()
        )
        rows = np.append(rows, rows + 1)
        return edge[copy[rows]], points[rows]

    def _beyond_walls(self, graph: Graph, lines: Lines) -> Conflicts:
        is_out = np.zeros(len(lines.points), bool)
        for through, direction in zip(*graph.walls.lines, strict=True):
            is_out |= cross(direction, lines.points - through) <= 0
        is_out[graph.end_rows[~lines.is_loop]] = False
        return runs(lines.sizes)[0][is_out], lines.points[is_out]

    def _jumps(self, graph: Graph, lines: Lines) -> Conflicts:
        """An edge may pass over a whole island."""
        faces, around = self.atlas.faces, self._around(graph, lines)
        edges, places = [np.zeros(0, int)], [np.zeros((0, 2))]
        for i in np.flatnonzero(around != self.around):
            cycles = [self.holes[i], around[i], np.asarray(self.around)[i]]
            own = faces.sides[np.isin(faces.cycle, cycles)] // 2
            edges.append(own[own < len(lines.sizes)])
            island = faces.sides[faces.firsts[self.holes[i]]] // 2
            places.append(np.tile(lines.points[lines.firsts[island]], (len(edges[-1]), 1)))
        return np.concatenate(edges), np.concatenate(places)

    def conflicts(self, lines: Lines, is_new: Bool[np.ndarray, " edges"]) -> Conflicts:
        """Edges that are not new are known not to cross each other."""
        graph = graph_for(self.atlas.graph, lines)
        sides = np.flatnonzero(graph.following(lines.points) != self.following)
        turned = sides // 2, lines.points[graph.end_rows.ravel()[sides ^ 1]]
        found = [self._crossings(graph, lines, is_new), self._beyond_walls(graph, lines), turned]
        edges, places = map(np.concatenate, zip(*found, strict=True))
        return self._jumps(graph, lines) if self.has_islands and not len(edges) else (edges, places)
