"""Reconnects edges that have crossed, which is also what happens where two touch.

Each crossing becomes a junction. Each face then takes the region that most of its outline names,
and an edge with one region on both sides goes. That gives a plane map whatever went before.
"""

import numpy as np
from jaxtyping import Bool, Int

from bgn_jax.fem.network.polygons import tiled
from bgn_jax.fem.network.validity import are_apart, crossing_segments
from bgn_jax.topology.networks.join import joined
from bgn_jax.topology.networks.split import Materials
from bgn_jax.topology.networks.web import WALL, Web, sums
from bgn_jax.topology.paths import as_complex, as_rows

# Segments that meet this near an end of one are nudged, and then cross clearly or not at all.
_AT_AN_END, _NUDGE = 1e-7, 1e-4
_MOST_PASSES = 24
_OVERRUN = 1e-6  # the weight of such a side in the vote


def has_sides_astray(web: Web) -> bool:
    labels = web.edges.regions.ravel()
    return bool((labels != labels[web.following]).any())


def _edges_of(web: Web, regions: np.ndarray) -> Bool[np.ndarray, " edges"]:
    return np.asarray(np.isin(web.edges.regions, regions).any(1))


def _doubtful(web: Web) -> Bool[np.ndarray, " edges"]:
    """Those of regions that have a face which is not star-shaped. If none has, no edges cross."""
    (count, cycle), weights = web.cycles, web.lengths.repeat(2)
    shifts = web.shifts_to_cycles()[1]
    moments = sums(web.owner, (web.z + web.steps / 2) * web.chords, len(web.lengths)).repeat(2)
    centres = sums(cycle, moments - weights * shifts, count) / web.perimeters
    faults, turns = np.zeros((2, count))
    for side, sign in enumerate((1, -1)):
        rays, own = web.z - (centres[cycle] + shifts)[side::2][web.owner], cycle[side::2][web.owner]
        turned = rays.conj() * (rays + web.steps)
        faults += np.bincount(own, (sign * turned.imag <= 0) & (web.chords > 0), count)
        turns += sign * np.bincount(own, np.angle(turned), count)
    labels = web.edges.regions.ravel()
    is_bad = ((faults > 0) | (np.abs(turns - 2 * np.pi) > 1e-6))[cycle] & (labels != WALL)
    is_bad |= labels != labels[web.following]
    return _edges_of(web, labels[is_bad])


def _crossings(web: Web, is_chosen: Bool[np.ndarray, " edges"]) -> tuple[np.ndarray, np.ndarray]:
    """Pairs of segments, by the rows of their first points, and how far along each they meet."""
    if is_chosen.any():
        own = web.only(is_chosen).compact()
        graph = own.graph(0)
        points, copy, edge = tiled(graph, graph.stored(as_rows(own.z)))
    if not is_chosen.any() or are_apart(points, copy):
        return np.zeros((2, 0), int), np.zeros((2, 0))
    pairs, z = crossing_segments(points, copy), as_complex(points)
    rows = web.end_rows[is_chosen, 0][edge[copy[pairs]]] + pairs - copy.searchsorted(copy[pairs])
    (a, b), gap = z[pairs + 1] - z[pairs], z[pairs[1]] - z[pairs[0]]
    with np.errstate(all="ignore"):
        shares = (gap.conj() * np.stack([b, a])).imag / (a.conj() * b).imag
    once = np.unique(np.sort(rows, axis=0), axis=1, return_index=True)[1]
    return rows[:, once], shares[:, once]


def _in_slits(web: Web) -> Int[np.ndarray, " rows"]:
    """Segments that leave a junction so nearly together that rounding decides their order."""
    back, after = np.arange(len(web.around)) ^ 1, web.around
    sides = after[
        (np.abs(np.angle(web.leaving[after] * web.leaving[back].conj())) < _AT_AN_END)
        & (after != back)
    ]
    return web.end_rows.ravel()[sides] - sides % 2


def _nudged(web: Web, rows: np.ndarray, seed: int) -> Web:
    """A junction stays on its wall."""
    rows, random = np.append(rows, rows + 1), np.random.default_rng(seed)
    moves = np.zeros(len(web.z), complex)
    sizes = np.maximum(_NUDGE * web.lengths[web.owner[rows]], 64 * np.spacing(np.abs(web.z[rows])))
    moves[rows] = (
        sizes * 1j ** (4 * random.random(len(rows))) * (web.edges.wall[web.owner[rows]] < 0)
    )
    own = sums(web.edges.ends.ravel(), moves[web.end_rows].ravel(), len(web.junctions))
    is_held = web.is_fixed | (web.on_walls[:, 0] >= 0)
    return web.but(z=web.z + moves).attached(web.junctions + own * ~is_held)


def _cut(web: Web, rows: Int[np.ndarray, "2 crossings"], shares: np.ndarray) -> Web:
    points = web.z[rows] + shares * web.steps[rows]
    on_wall = web.edges.wall[web.owner[rows[1]]] >= 0
    junctions = np.append(web.junctions, np.where(on_wall, points[1], points[0]))
    order = np.lexsort((shares.ravel(), rows.ravel()))
    new, rows = len(web.junctions) + order % rows.shape[1], rows.ravel()[order]
    z = np.insert(web.z, (rows + 1).repeat(2), points.ravel()[order].repeat(2))
    cuts, stops = rows + 2 + 2 * np.arange(len(rows)), web.end_rows[:, 1] + 1
    stops = np.sort(np.append(stops + 2 * rows.searchsorted(stops), cuts))
    pieces = 1 + np.bincount(web.owner[rows], minlength=len(web.lengths))
    edges, before = (
        web.edges.only(np.repeat(np.arange(len(pieces)), pieces)),
        stops.searchsorted(cuts),
    )
    edges.ends[before, 1] = edges.ends[before + 1, 0] = new
    return web.but(z=z, edges=edges._replace(sizes=np.diff(stops, prepend=0))).attached(junctions)


def _is_overrun(web: Web, first: int) -> Bool[np.ndarray, " sides"]:
    """Where two edges of one region have crossed, the sides of it that now lie in another.

    The junctions from `first` on are crossings.
    """
    tails, labels = web.edges.ends.ravel(), web.edges.regions.ravel()
    sides = np.flatnonzero(tails >= first)
    around = labels[sides[np.argsort(tails[sides], kind="stable")]].reshape(-1, 4)
    corners = np.stack([sides ^ 1, web.following[sides ^ 1]])
    is_shared = (labels[corners][..., None] == around[tails[sides] - first]).sum(-1) == 2
    return np.isin(np.arange(len(tails)), corners[is_shared & ~is_shared[::-1]])


def _relabelled(web: Web, first: int, materials: Materials) -> Web:
    (count, cycle), labels = web.cycles, web.edges.regions.ravel()
    span, is_wall = labels.max() + 1 - WALL, (web.edges.wall >= 0).repeat(2)
    keys, vote = np.unique(cycle * span + labels - WALL, return_inverse=True)
    weights = np.where(is_wall, np.where(labels == WALL, np.inf, 0), web.lengths.repeat(2))
    weights[_is_overrun(web, first) & ~is_wall] *= _OVERRUN
    keys, winners = (
        keys[np.argsort(np.bincount(vote, weights), kind="stable")],
        np.zeros(count, int),
    )
    winners[keys // span] = keys % span + WALL
    regions = winners[cycle].reshape(-1, 2)
    is_new = (regions != web.edges.regions).any(1) & (web.edges.wall < 0)
    goes = is_new & ((regions[:, 0] == regions[:, 1]) | (regions == WALL).any(1))
    tension, mobility, own = web.edges.tension.copy(), web.edges.mobility.copy(), is_new & ~goes
    tension[own], mobility[own] = materials(regions[own], tension[own], mobility[own])
    edges = web.edges._replace(regions=regions, tension=tension, mobility=mobility)
    return joined(web.but(edges=edges).only(~goes))


def untangled(web: Web, materials: Materials) -> tuple[Web | None, np.ndarray, np.ndarray]:
    """None if it can't be done. Also gives the places of crossings, and their four regions."""
    places, regions = [np.zeros(0, complex)], [np.zeros((0, 4), int)]
    for attempt in range(_MOST_PASSES):
        if len(rows := _in_slits(web)):
            web = _nudged(web, rows, attempt)
        is_chosen = _doubtful(web) if len(web.z) else np.zeros(0, bool)
        rows, shares = _crossings(web, is_chosen)
        if not rows.size and not (len(web.z) and has_sides_astray(web)):
            return web, np.concatenate(places), np.concatenate(regions)
        rows, shares = _crossings(web, _edges_of(web, web.edges.regions[is_chosen]))
        is_unclear = ~((shares > _AT_AN_END) & (shares < 1 - _AT_AN_END)).all(0)
        if is_unclear.any():
            web = _nudged(web, rows[:, is_unclear].ravel(), attempt)
            continue
        places.append(web.z[rows[0]] + shares[0] * web.steps[rows[0]])
        regions.append(np.hstack(web.edges.regions[web.owner[rows]]))
        web = _relabelled(_cut(web, rows, shares), len(web.junctions), materials)
    return None, places[0], regions[0]
