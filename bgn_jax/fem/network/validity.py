"""What a network must satisfy beyond the agreement of its sides. Errors name the edge."""

from typing import Any

import numpy as np
from jaxtyping import Bool, Float, Int

from bgn_jax._checks import is_traced, namespace
from bgn_jax._warnings import warn
from bgn_jax.fem.network.faces import Faces
from bgn_jax.fem.network.graph import Graph
from bgn_jax.fem.network.polygons import Nodes, filled, innermost, tiled

# Of the size.
_NEAR_A_WALL = 1e-3


def for_each_edge(name: str, given: Any, edges: int, dtype: np.dtype) -> Float[Any, " edges"]:
    """Positive numbers, from one or from one for each edge."""
    xp = namespace(given)
    try:
        values = xp.broadcast_to(xp.asarray(given, dtype), (edges,))
    except (TypeError, ValueError):
        raise ValueError(
            f"The {name} must be one number, or one for each of the {edges} edges."
        ) from None
    for edge in () if is_traced(values) else np.flatnonzero(~((values > 0) & (values < np.inf))):
        raise ValueError(
            f"Edge {edge} has the {name} {values[edge]}. It must be positive and finite."
        )
    return values


def check_points(points: np.ndarray, sizes: Int[np.ndarray, " edges"], degree: int) -> None:
    stops = np.cumsum(sizes)
    for edge in np.flatnonzero((sizes < 2) | ((sizes - 1) % degree != 0)):
        raise ValueError(
            f"Edge {edge} has {sizes[edge]} nodes. With both its ends it needs one more than a "
            f"multiple of the degree, {degree}."
        )
    for row in np.flatnonzero(~np.isfinite(points).all(1)):
        raise ValueError(f"Edge {stops.searchsorted(row, 'right')} has a node that is not finite.")
    for row in np.setdiff1d(np.flatnonzero(~np.diff(points, axis=0).any(1)) + 1, stops):
        raise ValueError(
            f"Edge {stops.searchsorted(row, 'right')} repeats the node {points[row].tolist()}, in "
            f"{points.dtype}. Drop the copy."
        )


def crossing_segments(points: np.ndarray, line: np.ndarray) -> Int[np.ndarray, "2 pairs"]:
    """Segments, by their first points, that meet other than as neighbours or at two lines' ends."""
    import shapely

    is_last = np.diff(line, append=-1) != 0
    first = np.flatnonzero(~is_last)
    ends = np.stack([points[first], points[first + 1]], axis=1)
    segments = shapely.linestrings(ends)
    one, other = shapely.STRtree(segments).query(segments)
    one, other = one[one < other], other[one < other]
    is_end = np.stack([np.roll(is_last, 1)[first], is_last[first + 1]], axis=1)
    is_joint = (ends[one][:, :, None] == ends[other][:, None]).all(-1)
    is_joint &= is_end[one][:, :, None] & is_end[other][:, None]
    is_joint[:, 1, 0] |= first[one] + 1 == first[other]
    a, b = (np.diff(ends[own], axis=1)[:, 0] for own in (one, other))
    # Segments that share a point meet again only if they are parallel.
    is_clear = is_joint.any((1, 2)) & (a[:, 0] * b[:, 1] != a[:, 1] * b[:, 0])
    one, other, has_joint = one[~is_clear], other[~is_clear], is_joint.any((1, 2))[~is_clear]
    meets = shapely.intersects(segments[one], segments[other])
    meets[has_joint] = ~shapely.touches(segments[one[has_joint]], segments[other[has_joint]])
    return first[np.stack([one, other])[:, meets]]


def are_apart(points: np.ndarray, line: np.ndarray) -> bool:
    """Whether there are no `crossing_segments`. It is several times faster than finding them."""
    import shapely

    firsts = np.flatnonzero(np.diff(line, prepend=-1))
    lasts = np.append(firsts[1:], len(line)) - 1
    # GEOS would count the seam of a closed line as its interior, so such a line goes in two parts.
    cuts = firsts[(points[firsts] == points[lasts]).all(1)] + 1
    begins = np.insert(np.diff(line, prepend=-1) != 0, cuts + 1, True)
    points = np.insert(points, cuts + 1, points[cuts], axis=0)
    lines = shapely.linestrings(points, indices=np.cumsum(begins) - 1)
    return bool(shapely.is_simple(shapely.multilinestrings(lines)))


def crossing_edges(graph: Graph, nodes: Nodes) -> Bool[np.ndarray, " edges"]:
    (points, copy, edge), found = tiled(graph, nodes), np.zeros(len(graph.ends), bool)
    if not are_apart(points, copy):
        found[edge[copy[crossing_segments(points, copy)]]] = True
    return found


def first_crossing(graph: Graph, nodes: Nodes) -> str | None:
    """Which edges cross, and where."""
    import shapely

    points, copy, edge = tiled(graph, nodes)
    if are_apart(points, copy):
        return None
    for rows in crossing_segments(points, copy).T:
        one, other = (shapely.LineString(points[row : row + 2]) for row in rows)
        x, y = shapely.get_coordinates(shapely.shortest_line(one, other))[0]
        a, b = edge[copy[rows]]
        who = (
            f"Edge {a} crosses or touches itself" if a == b else f"Edges {a} and {b} cross or touch"
        )
        return f"{who} at ({x:.6g}, {y:.6g})"
    return None


def check_apart(graph: Graph, nodes: Nodes) -> None:
    if (found := first_crossing(graph, nodes)) is not None:
        raise ValueError(f"{found}. Edges meet only at their ends: split them there, or move them.")


def check_on_walls(graph: Graph, nodes: Nodes) -> None:
    gaps = np.hypot(*graph.off_walls(nodes).T)
    for junction in np.flatnonzero(gaps > _NEAR_A_WALL * np.ptp(nodes, axis=0).max()):
        raise ValueError(
            f"Node {junction} ends an edge on wall {graph.on_walls[junction, 0]}, but is "
            f"{gaps[junction]:.3g} off it. Keep it there, or build a new Network."
        )


def warn_of_near_misses(graph: Graph, nodes: Nodes) -> None:
    loose = np.flatnonzero((graph.valences == 1) & (graph.on_walls[:, 0] < 0))
    under = graph.walls.under(nodes[loose], _NEAR_A_WALL * np.ptp(nodes, axis=0).max())[:, 0]
    for junction, wall in zip(loose[under >= 0][:1], under[under >= 0], strict=False):
        warn(
            f"The end at {nodes[junction].tolist()} is just off wall {wall}, and so is fixed. Put "
            "it on the wall if it should slide.",
            stacklevel=4,
        )


def check_nesting(graph: Graph, faces: Faces, nodes: Nodes) -> None:
    """A part that is joined to no other must agree with the face that it lies in."""
    nodes = np.asarray(nodes, float)
    areas = faces.cycle_areas(graph, nodes)
    holes, shells = np.flatnonzero(areas < 0), np.flatnonzero(areas > 0)
    if graph.period is not None or len(holes) < 2 - bool(graph.walls.given):
        return
    probes = faces.ends(graph, nodes)[faces.firsts[holes], 0]
    around = innermost(filled(graph, faces, nodes)[shells], probes)
    expected = np.append(faces.regions[shells], -1)[around]
    has_one_outside = len(faces.sides) >= 2 * len(graph.ends) and not graph.walls.given
    own = faces.regions[holes]
    expected[around < 0] = own[around < 0][: 1 if has_one_outside else None]
    for hole in np.flatnonzero(own != expected):
        side = faces.sides[faces.firsts[holes[hole]]]
        raise ValueError(
            f"Edge {side // 2} has region {own[hole]} on its {('left', 'right')[side % 2]}, but "
            f"lies in region {expected[hole]}. regions gives (left, right) as seen along each "
            "edge, with y up."
        )


def warn_unless_balanced(graph: Graph, nodes: Nodes, tensions: Any) -> None:
    """Σ σ_e t_e = 0 has a solution only if no tension exceeds the sum of the others."""
    if is_traced(tensions):
        return
    own, junctions = np.repeat(np.asarray(tensions, float), 2), graph.ends.ravel()
    total = np.bincount(junctions, own)[junctions]
    is_strong = graph.is_free[junctions] & (2 * own > total * (1 + 1e-6))
    cosines = np.abs(np.cos(np.append(graph.walls.table[:, 4], np.pi / 2)))
    is_weak = graph.slides[junctions] & (cosines[graph.on_walls[junctions, 0]] > total + 1e-15)
    for end in np.flatnonzero(is_strong | is_weak)[:1]:
        (x, y), more = nodes[junctions[end]], (is_strong | is_weak).sum() - 1
        cause = "the wall's cos(angle) exceeds" if is_weak[end] else "all others fall short of"
        warn(
            f"No angles balance the tensions at the junction ({x:.6g}, {y:.6g}): {cause} the "
            f"tension {own[end]:.6g} of edge {end // 2}"
            f"{f', and so it is at {more} more' if more else ''}. The edges will fold onto each "
            "other there, at a speed that depends on the mesh.",
            stacklevel=5,
        )
