"""Cuts a path where it has reached a wall or the axis. The new ends slide on that line."""

import numpy as np

from bgn_jax.topology.cuts import Bluntness, Cut, distinct, settled, shortened
from bgn_jax.topology.paths import Line, Path, Points, cross, distances, measure
from bgn_jax.topology.touches import Landing


def _reach(points: Points, line: Line, blunt: Bluntness) -> float | None:
    return blunt.reach(distances(points), np.maximum(line.height(points), 0))


def _standing(
    strand: Path, is_new: tuple[bool, bool], line: Line, blunt: Bluntness, revolves: bool
) -> tuple[Path | None, float]:
    """With a step down to the line at each new end, unless it is a sliver; and its measure."""
    points, foot = strand.points, line.foot(strand.points[0 if is_new[0] else -1])
    feet = [[foot] * own for own in is_new]
    exact = measure(np.concatenate([feet[0], points, feet[1]]), revolves)
    ways = points, points[::-1]
    reaches = [
        _reach(own, line, blunt) if new else 0 for own, new in zip(ways, is_new, strict=True)
    ]
    if reaches[0] is None or reaches[1] is None:
        return None, exact
    points = shortened(points, reaches[0], reaches[1])
    steps = [[line.foot(points[i])] * own for i, own in zip((0, -1), is_new, strict=True)]
    path = distinct(Path(np.concatenate([steps[0], points, steps[1]]), strand.ends), blunt)
    if blunt.is_crumb(path):
        return None, exact
    owed = exact - measure(np.concatenate([feet[0], path.points, feet[1]]), revolves)
    return Path(path.points, path.ends, owed), exact


def detached(path: Path, landing: Landing, line: Line, blunt: Bluntness, revolves: bool) -> Cut:
    points, (number, k) = path.points, landing
    if path.ends is None:
        strands = [
            (Path(np.append(np.roll(points, -k), points[k]), (number, number)), (True, True))
        ]
    else:
        strands = [
            (Path(points[: k + 1], (path.ends[0], number)), (False, True)),
            (Path(points[k:], (number, path.ends[1])), (True, False)),
        ]
    found = [_standing(*own, line, blunt, revolves) for own in strands]
    dropped = path.owed + sum(exact for own, exact in found if not own)
    beside = (
        (k - 1, (k + 1) % len(points))
        if path.closed
        else np.clip([k - 1, k + 1], 0, len(points) - 1)
    )
    is_on_the_left = cross(points[beside[1]] - points[beside[0]], line.normal) < 0
    kept = settled([own for own, _ in found if own], dropped)
    return Cut(kept, line.foot(points[k]), bool(is_on_the_left))
