"""Splits junctions of four or more edges in the way that lowers the energy fastest.

Neighbouring ends leave together, and a new edge joins them to the rest. They do if their pull
exceeds its tension. Between two parts of one region there is no edge, and so nothing holds them.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from bgn_jax.topology.networks.web import WALL, Edges, Web

# From pairs of regions, and the tension and the mobility nearby, to those of new edges.
Materials = Callable[[np.ndarray, np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]

# Of the mean tension. A junction that is held just barely stays.
_LEAST_GAIN = 1e-6
_SHARES = 0.5 ** np.arange(12)


class Splits(NamedTuple):
    junction: Int[np.ndarray, " splits"]
    moves: np.ndarray  # (splits, 2): of the rest, and of the ends that leave
    energy: Float[np.ndarray, " splits"]  # its change
    edges: Edges  # from the rest to those ends; they have no size if there is no edge
    sides: Int[np.ndarray, " leaving"]
    split: Int[np.ndarray, " leaving"]


def _best(
    web: Web, sides: Int[np.ndarray, "junctions d"], reach: float, materials: Materials
) -> Splits:
    """For junctions of one valence, with their sides in counterclockwise order."""
    d, own = sides.shape[1], web.edges.only(sides // 2)
    junction, labels = web.edges.ends.ravel()[sides[:, 0]], web.edges.regions.ravel()
    chords, is_wall, is_fixed = web.leaving[sides], own.wall >= 0, web.is_fixed[junction, None]
    units = chords / np.abs(chords)
    first, count = (a.ravel() for a in np.meshgrid(np.arange(d), np.arange(2, d)))
    leaves = (np.arange(d)[:, None] - first) % d < count
    pairs = np.stack([labels[sides][:, (first + count - 1) % d], labels[sides ^ 1][:, first]], -1)

    pull, walls = (own.tension * units) @ leaves, is_wall @ leaves.astype(int)
    stays = is_fixed | is_wall.any(1, keepdims=True) & (walls == 0)
    pull = np.where(stays, pull, pull - (own.tension * units).sum(1, keepdims=True) / 2)
    direction = np.where(walls == 1, (is_wall * units) @ leaves, np.exp(1j * np.angle(pull)))
    has_edge = (walls == 0) & (
        (pairs[..., 0] != pairs[..., 1])
        | (labels[sides] == labels[sides ^ 1]).any(1, keepdims=True)
    )
    is_possible = (walls < 2) & ((count < d - 1) | is_fixed) & ((pairs == WALL).sum(-1) == walls)
    is_possible &= (labels[sides] == np.roll(labels[sides ^ 1], -1, axis=1)).all(1, keepdims=True)
    has_edge &= is_possible
    nearby = np.stack([own.tension, own.mobility]).sum(-1) / np.maximum((~is_wall).sum(1), 1)
    tension, mobility = np.zeros((2, *pull.shape))
    tension[has_edge], mobility[has_edge] = materials(
        pairs[has_edge], *nearby[:, has_edge.nonzero()[0]]
    )
    gains = np.where(is_possible, (pull * direction.conj()).real - tension, -np.inf)

    rows = np.flatnonzero(gains.max(1) > _LEAST_GAIN * nearby[0])
    best = rows, gains[rows].argmax(1)
    leaves, chords, share = leaves[:, best[1]].T, chords[rows], np.where(stays[best], 1, 0.5)
    unit_moves = direction[best][:, None] * np.stack([share - 1, share], axis=1)
    moved = np.where(leaves, unit_moves[:, 1:], unit_moves[:, :1])
    # No end goes further than a third of the way to its next node.
    ahead = np.where(
        (moved * chords.conj()).real > 0, np.abs(chords) / (3 * share[:, None]), np.inf
    )
    lengths = np.minimum(ahead.min(1), reach)[:, None] * _SHARES
    after = np.abs(chords[:, None] - lengths[..., None] * moved[:, None]) - np.abs(chords[:, None])
    energies = (own.tension[rows, None] * after).sum(-1) + lengths * tension[best][:, None]
    length = np.take_along_axis(lengths, energies.argmin(1)[:, None], 1)

    wall = np.where(leaves, own.wall[rows], -1).max(1)
    sizes = np.where(wall >= 0, 2, 3 * has_edge[best])
    edges = Edges(
        np.zeros((len(rows), 2), int), pairs[best], wall, tension[best], mobility[best], sizes
    )
    return Splits(
        junction[rows],
        length * unit_moves,
        energies.min(1),
        edges,
        sides[rows][leaves],
        leaves.nonzero()[0],
    )


def planned(web: Web, is_wanted: np.ndarray, reach: float, materials: Materials) -> list[Splits]:
    """Those of the wanted junctions, for each valence."""
    tails = web.edges.ends.ravel()
    is_crowded = web.valences + (web.is_fixed & (web.valences > 2)) > 3
    sides = np.flatnonzero((is_crowded & is_wanted)[tails])
    sides = sides[np.lexsort((np.angle(web.leaving[sides]), tails[sides]))]
    valences = web.valences[tails[sides]]
    found = [
        _best(web, sides[valences == d].reshape(-1, d), reach, materials)
        for d in np.unique(valences)
    ]
    return [own for own in found if len(own.junction)]


def split(web: Web, reach: float, materials: Materials) -> tuple[Web, np.ndarray, np.ndarray]:
    """Once at each junction. Also gives those that split, and the regions that met there."""
    tails = web.edges.ends.ravel()
    if not (found := planned(web, np.array(True), reach, materials)):
        return web, np.zeros(0, int), np.zeros((0, 2), int)
    old, moves = (np.concatenate(own) for own in zip(*(own[:2] for own in found), strict=True))
    new, tails, taken = len(web.junctions) + np.arange(len(old)), tails.copy(), len(web.junctions)
    for own in found:
        tails[own.sides], taken = taken + own.split, taken + len(own.junction)
    places: Float[np.ndarray, "splits 2"] = web.junctions[old, None] + moves
    junctions = np.append(web.junctions, places[:, 1])
    junctions[old] = places[:, 0]

    edges = Edges(*map(np.concatenate, zip(*(own.edges for own in found), strict=True)))
    ends, is_turned = np.stack([old, new], axis=1), edges.regions[:, :1] == WALL
    ends, regions, places = (
        np.where(is_turned, a[:, ::-1], a) for a in (ends, edges.regions, places)
    )
    z = np.stack([places[:, 0], places.mean(1), places[:, 1]], axis=1)
    z = z[edges.sizes[:, None] >= np.array([2, 3, 2])]
    added = edges._replace(ends=ends, regions=regions).only(edges.sizes > 0)
    return web.attached(junctions, tails.reshape(-1, 2)).plus(z, added), old, regions
