"""Reconnects paths where they cross: what arrives on one leaves on the other.

That keeps the region on the left, whether it splits one path, joins two, or encloses a hole.
"""

from typing import NamedTuple

import numpy as np

from bgn_jax.topology.cuts import Bluntness, Cut, along, distinct, settled, shortened
from bgn_jax.topology.paths import Path, Points, cross, distances, measure
from bgn_jax.topology.touches import Crossing, Spot


class _Route(NamedTuple):
    """A new path. Its strands meet at the crossing, as do a ring's last and first."""

    strands: list[Points]
    ends: tuple[int, int] | None


def _opened(path: Path, spots: list[Spot], point: complex) -> list[Points]:
    """The strands between its ends and these spots, which move to the point."""
    strands = np.split(path.points, [spot.edge + 1 for spot in spots])
    if path.closed:
        strands = [*strands[1:-1], np.concatenate([strands[-1], strands[0]])]
    strands = [np.concatenate([[point], own, [point]]) for own in strands]
    if not path.closed:
        strands[0], strands[-1] = strands[0][1:], strands[-1][:-1]
    return strands


def _routes(paths: list[Path], crossing: Crossing, point: complex) -> list[_Route]:
    if len(paths) == 1:
        strands = _opened(path := paths[0], list(crossing), point)
        if path.closed:
            return [_Route([own], None) for own in strands]
        return [_Route(strands[::2], path.ends), _Route([strands[1]], None)]
    (a, one), (b, other) = sorted(
        ((own, _opened(own, [spot], point)) for own, spot in zip(paths, crossing, strict=True)),
        key=lambda pair: pair[0].closed,
    )
    if a.ends is None:
        return [_Route(one + other, None)]
    if b.ends is None:
        return [_Route([one[0], *other, one[1]], a.ends)]
    return [
        _Route([one[0], other[1]], (a.ends[0], b.ends[1])),
        _Route([other[0], one[1]], (b.ends[0], a.ends[1])),
    ]


def _room(strand: Points) -> float:
    """For one wedge. Another takes the other half of a strand that returns to the crossing."""
    return distances(strand)[-1] / (1 + (strand[0] == strand[-1]))


def _wedge(arriving: Points, leaving: Points, blunt: Bluntness) -> tuple[float | None, float]:
    """How far it reaches along both strands, and how much the path then turns left across it."""
    back = arriving[::-1]
    limits = [_room(back), _room(leaving)]
    ways = np.unique(np.concatenate([distances(back), distances(leaving), limits]))
    ways = ways[ways <= max(limits)]

    def sides(ways: np.ndarray) -> list[Points]:
        pairs = zip((back, leaving), limits, strict=True)
        return [along(own, np.minimum(ways, limit)) for own, limit in pairs]

    before, after = sides(ways)
    if (reach := blunt.reach(ways, np.abs(after - before))) is None:
        return None, 0.0
    (near, before), (_, after) = sides(np.array([max(reach - blunt.width, 0), reach]))
    inward = near - before if near != before else leaving[0] - after
    return reach, float(np.sign(cross(inward, after - before)))


def _blunted(route: _Route, blunt: Bluntness, revolves: bool) -> tuple[Path | None, float, float]:
    """The path unless it is a sliver, its area or volume, and its turns across the wedges."""
    strands, count = route.strands, len(route.strands)
    exact, trims, turn = measure(np.concatenate(strands), revolves), np.zeros((count, 2)), 0.0
    for i in range(count - (route.ends is not None)):
        reach, side = _wedge(strands[i], strands[(i + 1) % count], blunt)
        if reach is None and count == 1 + (route.ends is not None):
            return None, exact, 0.0
        trims[i, 1] = trims[(i + 1) % count, 0] = np.inf if reach is None else reach
        turn += side
    parts = []
    for own, trim in zip(strands, trims, strict=True):
        parts.append(shortened(own, *np.minimum(trim, _room(own))))
    path = distinct(Path(np.concatenate(parts), route.ends), blunt)
    if blunt.is_crumb(path):
        return None, exact, turn
    return Path(path.points, path.ends, exact - path.measure(revolves)), exact, turn


def reconnected(paths: list[Path], crossing: Crossing, blunt: Bluntness, revolves: bool) -> Cut:
    """Of two paths, or of one that crosses itself."""
    point = complex(crossing.first.on(paths[0].trace))
    found = [_blunted(own, blunt, revolves) for own in _routes(paths, crossing, point)]
    kept, turns = [path for path, _, _ in found if path], [turn for _, _, turn in found]
    dropped = sum(exact for path, exact, _ in found if not path) + sum(own.owed for own in paths)
    if len(paths) == 1 and len(kept) == 2 and turns[0] * turns[1] < 0:
        # A corner has passed through itself, and the loop behind it runs the wrong way round.
        loop = min((own for own in kept if own.closed), key=lambda own: own.length)
        kept.remove(loop)
    return Cut(settled(kept, dropped), point, sum(turns) > 0)
