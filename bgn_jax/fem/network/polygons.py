"""A network as shapely geometry."""

from typing import Any

import numpy as np
from jaxtyping import Float

from bgn_jax.fem.network.faces import Faces
from bgn_jax.fem.network.graph import Graph, runs
from bgn_jax.fem.network.measures import polylines

Nodes = Float[np.ndarray, "nodes 2"]


def rings(graph: Graph, faces: Faces, nodes: Nodes) -> tuple[np.ndarray, np.ndarray]:
    """The points of each cycle in turn, without a repeated end, and the cycle of each."""
    nodes = np.asarray(nodes, float)
    if not len(nodes):
        return faces.ends(graph, nodes)[:, 0], faces.cycle
    points, sizes = polylines(graph, graph.unrolled(nodes))
    is_edge, is_back = faces.sides < 2 * len(sizes), faces.sides % 2
    edge = is_edge * faces.sides // 2
    side, place = runs(np.where(is_edge, sizes[edge] - 1, 1))
    firsts = (np.cumsum(sizes) - sizes)[edge] + is_back * (sizes[edge] - 1)
    found = points[firsts[side] + (1 - 2 * is_back[side]) * place]
    if graph.period is not None:
        found += ((faces.wraps[:, 0] - graph.wraps[edge, is_back]) * graph.box)[side]
    found[place == 0] = faces.ends(graph, nodes)[:, 0]
    return found, faces.cycle[side]


def filled(graph: Graph, faces: Faces, nodes: Nodes) -> np.ndarray:
    """The polygon inside each cycle. It is None for one that winds round the box, or is flat."""
    import shapely

    points, cycle = rings(graph, faces, nodes)
    is_ring = (np.bincount(cycle) > 2) & ~faces.windings.any(1)
    found, kept = np.full(len(is_ring), None), is_ring[cycle]
    if kept.any():
        shapely.linearrings(points[kept], indices=cycle[kept], out=found)
        found[is_ring] = shapely.polygons(found[is_ring])
    return found


def innermost(shells: np.ndarray, points: np.ndarray, allowed: Any = None) -> np.ndarray:
    """For each point, the smallest of the polygons that holds it inside, or −1."""
    import shapely

    shell, point = shapely.STRtree(shapely.points(points)).query(shells, "contains")
    if allowed is not None:
        shell, point = (own[allowed(shell, point)] for own in (shell, point))
    order, found = np.argsort(-shapely.area(shells[shell])), np.full(len(points), -1)
    found[point[order]] = shell[order]
    return found


def _in_the_plane(graph: Graph, faces: Faces, nodes: Nodes, wanted: np.ndarray) -> np.ndarray:
    import shapely

    cycles = filled(graph, faces, nodes)
    is_used = np.append(wanted, False)[faces.regions] & shapely.is_geometry(cycles)
    is_shell = faces.cycle_areas(graph, nodes) > 0
    shells, holes = np.flatnonzero(is_used & is_shell), np.flatnonzero(is_used & ~is_shell)
    parts = cycles[shells]
    if len(holes):
        probes = faces.ends(graph, nodes)[faces.firsts[holes], 0]
        owners = innermost(
            parts, probes, lambda s, h: faces.regions[shells[s]] == faces.regions[holes[h]]
        )
        owners = np.append(np.arange(len(shells)), owners)
        order = np.argsort(owners, kind="stable")[(owners < 0).sum() :]
        outlines = shapely.get_exterior_ring(cycles[np.append(shells, holes)[order]])
        parts = shapely.polygons(outlines, indices=owners[order])
    # A cycle passes a junction twice where its region touches itself there.
    stops = np.sort(faces.cycle * (faces.vertices.max(initial=0) + 1) + faces.vertices[:, 0])
    pinched = stops[1:][np.diff(stops) == 0] // (faces.vertices.max(initial=0) + 1)
    redone = np.isin(faces.regions[shells], faces.regions[pinched])
    parts[redone] = shapely.make_valid(parts[redone], method="structure", keep_collapsed=False)
    parts, source = shapely.get_parts(parts, return_index=True)
    return _grouped(parts, faces.regions[shells][source], graph.region_count)


def _grouped(parts: np.ndarray, regions: np.ndarray, count: int) -> np.ndarray:
    import shapely

    found, order = np.full(count, shapely.Polygon()), np.argsort(regions, kind="stable")
    parts, regions = parts[order], regions[order]
    is_alone = np.bincount(regions, minlength=count)[regions] == 1
    found[regions[is_alone]] = parts[is_alone]
    if not is_alone.all():
        shapely.multipolygons(parts[~is_alone], indices=regions[~is_alone], out=found)
    return found


def tiled(graph: Graph, nodes: Nodes, margin: float = 0.0) -> tuple[np.ndarray, ...]:
    """The copies of edges that reach into the box: their points, the copy of each, and its edge.

    Ends that meet are equal to the last digit.
    """
    nodes = np.asarray(nodes, float)
    points, sizes = polylines(graph, graph.unrolled(nodes))
    if graph.period is None or not len(sizes):
        return points, runs(sizes)[0], np.arange(len(sizes))
    starts, box = np.cumsum(sizes) - sizes, graph.box
    low = np.ceil(-np.maximum.reduceat(points, starts) / box - margin - 1e-9).astype(int)
    high = np.floor(1 - np.minimum.reduceat(points, starts) / box + margin + 1e-9).astype(int)
    spans = high - low + 1
    edge, number = runs(spans.prod(1))
    shifts = low[edge] + np.stack(np.divmod(number, spans[edge, 1]), axis=1)
    copy, place = runs(sizes[edge])
    found = points[starts[edge][copy] + place] + (shifts * box)[copy]
    for end, is_end in enumerate((place == 0, place == sizes[edge][copy] - 1)):
        found[is_end] = nodes[graph.ends[edge, end]] + (graph.wraps[edge, end] + shifts) * box
    return found, copy, edge


def cut_from(frame: Any, graph: Graph, nodes: Nodes) -> np.ndarray:
    """The part of each region inside a polygon, which in a periodic network is the box."""
    import shapely

    points, copy, edge = tiled(graph, nodes)
    lines = shapely.linestrings(points, indices=copy)
    noded = shapely.get_parts(shapely.union_all(np.append(lines, frame.boundary)))
    parts = shapely.get_parts(shapely.polygonize(noded))
    parts = shapely.orient_polygons(parts[shapely.contains(frame, shapely.point_on_surface(parts))])
    # The longest side of a part that is not on the frame tells its region.
    corners, part = shapely.get_coordinates(shapely.get_rings(parts), return_index=True)
    sides, is_side = np.diff(corners, axis=0), np.diff(part) == 0
    part = shapely.get_rings(parts, return_index=True)[1][part[:-1]]
    middles, lengths = shapely.points(corners[:-1] + sides / 2), np.hypot(*sides.T)
    is_side &= shapely.distance(middles, frame.boundary) > 1e-12 * frame.length
    best = np.full(len(parts), -1)
    order = np.flatnonzero(is_side)[np.argsort(lengths[is_side])]
    best[part[order]] = order
    parts, best = parts[best >= 0], best[best >= 0]
    first = np.flatnonzero(np.diff(copy) == 0)
    segments = shapely.linestrings(np.stack([points[first], points[first + 1]], axis=1))
    nearest = first[shapely.STRtree(segments).nearest(middles[best])]
    is_back = ((points[nearest + 1] - points[nearest]) * sides[best]).sum(1) < 0
    regions = graph.regions[edge[copy[nearest]], is_back.astype(int)]
    return _grouped(parts[regions >= 0], regions[regions >= 0], graph.region_count)


def polygons(graph: Graph, faces: Faces, nodes: Nodes) -> np.ndarray:
    """One for each region. It is empty for a region that is open, or has no edges."""
    import shapely

    nodes = np.asarray(nodes, float)
    found = _in_the_plane(graph, faces, nodes, ~faces.is_open)
    if graph.period is None:
        return found
    # A region that goes round the box has no outline, and is cut to the box.
    is_odd = faces.windings.any(1) | (faces.cycle_areas(graph, nodes) < 0)
    is_cut = np.isin(np.arange(len(found)), faces.regions[is_odd]) & ~faces.is_open
    if not len(nodes):
        found[faces.boxes > 0] = shapely.box(0, 0, *graph.period)
    elif is_cut.any():
        found[is_cut] = cut_from(shapely.box(0, 0, *graph.period), graph, nodes)[is_cut]
    return found
