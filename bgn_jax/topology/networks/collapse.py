"""Shrinks short edges and small faces to points, where that lowers the energy."""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from bgn_jax.topology.networks.split import Materials, planned
from bgn_jax.topology.networks.web import WALL, Web, sums
from bgn_jax.topology.paths import as_complex

# A face is small if its edges add up to so many of their own reaches.
_SMALL_FACE = 4.0
# At this share of its reach an edge goes whatever the energy says, before it runs out of digits.
TINY = 1e-4
NO_PAIR = WALL - 1


class Groups(NamedTuple):
    """Sets of edges, the most urgent first."""

    group: Int[np.ndarray, " members"]
    edge: Int[np.ndarray, " members"]
    is_forced: Bool[np.ndarray, " groups"]


def with_reversed_walls(web: Web, others: Groups | None = None) -> Groups:
    """First come the stretches of wall whose ends have slid past each other."""
    edge = np.flatnonzero(web.edges.wall >= 0)
    along = as_complex(web.walls.directions)[web.edges.wall[edge]].conj()
    edge = edge[(np.diff(web.z[web.end_rows[edge]])[:, 0] * along).real <= 0]
    own = Groups(np.arange(len(edge)), edge, np.ones(len(edge), bool))
    if others is None:
        return own
    others = others._replace(group=others.group + len(edge))
    return Groups(*map(np.concatenate, zip(own, others, strict=True)))


def off_loose_ends(web: Web, reach: float) -> Web:
    """A junction that is drawn to a loose end stops a hair short of it, and can leave again."""
    ends, least = web.edges.ends, 100 * TINY * reach
    edge = np.flatnonzero(
        (web.valences[ends] == 1).any(1) & ~web.is_fixed[ends].all(1) & (web.lengths < least)
    )
    if not len(edge):
        return web
    rows, z, junctions = web.rows(edge), web.z.copy(), web.junctions.copy()
    pins = web.z[web.end_rows[np.arange(len(ends)), 1 * web.is_fixed[ends[:, 1]]]][web.owner[rows]]
    z[rows] = pins + (z[rows] - pins) * least / web.lengths[web.owner[rows]]
    moves = (z - web.z)[web.end_rows[edge]]
    junctions[ends[edge]] += moves * (web.on_walls[ends[edge], 0] < 0)
    return web.but(z=z).attached(junctions)


def small_parts(
    web: Web,
    shares: Float[np.ndarray, " edges"],
    is_shrinking: Bool[np.ndarray, " edges"],
    may_vanish: Bool[np.ndarray, " cycles"],
) -> Groups:
    """From each edge's length over its reach. Faces come before edges."""
    count, cycle = web.cycles
    around = np.bincount(cycle, shares.repeat(2), count)
    is_open = np.bincount(cycle, web.valences[web.edges.ends.ravel()] == 1, count) > 0
    is_small = (around < _SMALL_FACE) & may_vanish & ~is_open
    is_small &= np.bincount(cycle, is_shrinking.repeat(2), count) > 0
    faces = np.flatnonzero(is_small)
    faces = faces[np.argsort(around[faces])]
    ranks, sides = np.zeros(count, int), np.flatnonzero(is_small[cycle])
    ranks[faces] = np.arange(len(faces))
    first, last = web.edges.ends.T
    alone = np.flatnonzero(((shares < 1) & is_shrinking | (shares < TINY)) & (first != last))
    alone = alone[np.argsort(shares[alone])]
    return Groups(
        np.append(ranks[cycle[sides]], len(faces) + np.arange(len(alone))),
        np.append(sides // 2, alone),
        np.append(around[faces] < 100 * TINY, shares[alone] < TINY),
    )


def _targets(
    web: Web, group: np.ndarray, junction: np.ndarray, count: int
) -> tuple[np.ndarray, ...]:
    """The point of each group, the junction that stays, and whether all can go there.

    A corner holds the group, and otherwise a wall does.
    """
    wall, is_fixed = web.on_walls[junction, 0], web.is_fixed[junction]
    holds = 2 * is_fixed + (wall >= 0)
    order, keeper = np.lexsort((holds, group)), np.zeros(count, int)
    keeper[group[order]] = order
    counts = holds == holds[keeper][group]
    origins = web.junctions[junction[keeper]]
    offsets = web.nearest(web.junctions[junction] - origins[group]) * counts
    targets = origins + sums(group, offsets, count) / np.bincount(group, counts, count)
    shares_a_wall = (wall < 0) | (web.on_walls[junction[keeper]][group] == wall[:, None]).any(1)
    is_stuck = is_fixed & ((junction != junction[keeper][group]) | (web.valences[junction] == 1))
    return (
        targets,
        junction[keeper],
        np.bincount(group, is_stuck | ~is_fixed & ~shares_a_wall, count) == 0,
    )


def _energy_changes(
    web: Web, groups: Groups, group: np.ndarray, junction: np.ndarray, targets: np.ndarray
) -> Float[np.ndarray, " groups"]:
    tails, count, tension = web.edges.ends.ravel(), len(targets), web.edges.tension
    near = np.flatnonzero(np.isin(tails, junction, kind="table"))
    near = near[np.argsort(tails[near])]
    firsts, counts = tails[near].searchsorted(junction), web.valences[junction]
    member = np.repeat(np.arange(len(junction)), counts)
    side = near[(firsts - np.cumsum(counts) + counts)[member] + np.arange(len(member))]
    own = np.unique(groups.group * len(tension) + groups.edge)
    is_outer = ~np.isin(group[member] * len(tension) + side // 2, own)
    moves = web.nearest(targets[group] - web.junctions[junction])[member]
    gains = tension[side // 2] * (np.abs(web.leaving[side] - moves) - np.abs(web.leaving[side]))
    inner, edge = np.divmod(own, len(tension))
    return sums(group[member], gains * is_outer, count) - sums(
        inner, (tension * web.lengths)[edge], count
    )


def collapsed(
    web: Web, groups: Groups, reach: float, materials: Materials
) -> tuple[Web, Int[np.ndarray, "junctions 2"]]:
    """Of groups that share a junction, the first goes. A lone edge counts with the split that
    follows, if that makes a flip.

    Also gives, for each junction, the regions of a lone edge that has shrunk to it, or `NO_PAIR`.
    """
    count, size = len(groups.is_forced), len(web.junctions)
    if not count:
        return web, np.full((size, 2), NO_PAIR)
    keys = np.unique(groups.group[:, None] * size + web.edges.ends[groups.edge])
    (group, junction), is_lone = np.divmod(keys, size), np.bincount(groups.group) == 1
    targets, keeper, is_allowed = _targets(web, group, junction, count)
    changes = np.where(
        groups.is_forced, -np.inf, _energy_changes(web, groups, group, junction, targets)
    )
    claims = np.full(size, count)
    np.minimum.at(
        claims, junction, np.where((is_allowed & (is_lone | (changes < 0)))[group], group, count)
    )
    goes = np.bincount(group, claims[junction] != group, count) == 0

    def done(goes: np.ndarray, is_kept: Any) -> tuple[Web, np.ndarray]:
        renamed, junctions, lost = (
            np.arange(size),
            web.junctions.copy(),
            np.full((size, 2), NO_PAIR),
        )
        renamed[junction[goes[group]]] = keeper[group[goes[group]]]
        junctions[keeper[goes]] = targets[goes]
        alone = (goes & is_lone)[groups.group]
        lost[keeper[groups.group[alone]]] = web.edges.regions[groups.edge[alone]]
        is_kept[groups.edge[goes[groups.group]]] = False
        own = web.only(is_kept)
        return own.attached(junctions, renamed[own.edges.ends]), lost

    is_tried = goes & (changes >= 0)
    trial, lost = done(is_tried, np.isin(web.edges.ends, junction[is_tried[group]]).any(1))
    gains = np.zeros(size)
    for own in planned(trial, lost[:, 0] != NO_PAIR, reach, materials):
        gains[own.junction] = own.energy * (
            np.sort(own.edges.regions) != np.sort(lost[own.junction])
        ).any(1)
    return done(goes & (changes + gains[keeper] < 0), np.ones(len(web.lengths), bool))
