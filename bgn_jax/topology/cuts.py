"""What the two cuts share: they open a path at a touch, and blunt the wedges that this leaves.

A wedge is as thin as the gap was. It would retract in almost no time, but in many steps, and on
the way shed ever smaller drops.
"""

from typing import NamedTuple

import numpy as np

from bgn_jax.topology.paths import Numbers, Path, Points, distances

# A long wedge is cut where it is only this share of the wanted width, rather than lose much area.
_LEAST_WIDTH, _MOST_AREA = 1 / 16, 4
# A path that is shorter than so many widths is a crumb of the cut.
_CRUMB = 6
# Points that are closer than this share of the width count as one.
_REPEAT = 1e-3


class Cut(NamedTuple):
    paths: list[Path]
    point: complex
    # Whether the region was thin there. Otherwise what lies outside it was.
    parts_the_region: bool


class Bluntness(NamedTuple):
    """Wedges are cut off at this width, from bodies of this thickness."""

    width: float
    thickness: float

    def reach(self, ways: Numbers, gaps: Numbers) -> float | None:
        """How far to go into a wedge with these gaps. None if it never opens."""
        areas = np.concatenate([[0], (np.diff(ways) * (gaps[1:] + gaps[:-1]) / 2).cumsum()])
        most = _MOST_AREA * self.width * np.sqrt(self.width * self.thickness)
        is_costly = (areas >= most) & (gaps >= _LEAST_WIDTH * self.width)
        if not (is_open := (gaps >= self.width) | is_costly).any():
            return None
        if (k := int(is_open.argmax())) == 0 or gaps[k] < self.width:
            return float(ways[k])
        return float(np.interp(self.width, gaps[k - 1 : k + 1], ways[k - 1 : k + 1]))

    def is_crumb(self, path: Path) -> bool:
        return len(path.points) < 2 + path.closed or path.length < _CRUMB * self.width


def along(points: Points, ways: Numbers | float) -> Points:
    """The points at these distances from the first. They stop at the last."""
    return np.interp(ways, distances(points), points)


def shortened(points: Points, first: float, last: float) -> Points:
    """By these lengths at its two ends, down to one point."""
    s = distances(points)
    first = min(first, s[-1])
    last = max(s[-1] - last, first)
    kept = points[(s > first) & (s < last)]
    return np.concatenate([along(points, np.array([first])), kept, along(points, np.array([last]))])


def distinct(path: Path, blunt: Bluntness) -> Path:
    return path.without_repeats(_REPEAT * blunt.width)


def settled(paths: list[Path], dropped: float) -> list[Path]:
    """The longest comes first, and takes over the area or the volume of what was dropped."""
    if not paths:
        return paths
    longest, *others = sorted(paths, key=lambda path: -path.length)
    return [Path(longest.points, longest.ends, longest.owed + dropped), *others]
