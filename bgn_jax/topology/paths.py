"""Polygons in NumPy, with points as complex numbers, and the lines that their ends slide on."""

import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import shapely
from jaxtyping import Complex, Float

Points = Complex[np.ndarray, " points"]
Numbers = Float[np.ndarray, " points"]

# In place of a line's number, for an end that stays where it is.
FIXED = -1


def as_complex(rows: Any) -> Any:
    return np.ascontiguousarray(rows, float).view(complex)[..., 0]


def as_rows(points: Any) -> Float[np.ndarray, "*points 2"]:
    return np.stack([np.real(points), np.imag(points)], -1)


def cross(a: Any, b: Any) -> Any:
    return (np.conj(a) * b).imag


def dot(a: Any, b: Any) -> Any:
    return (np.conj(a) * b).real


def nearest_share(start: Any, end: Any, point: Any) -> Any:
    """Of the way along an edge, at which it is nearest to the point."""
    along = end - start
    squared = np.maximum(np.abs(along) ** 2, np.finfo(float).tiny)
    return np.clip(dot(along, point - start) / squared, 0, 1)


def distances(points: Points) -> Numbers:
    """From the first point, along the others."""
    return np.concatenate([[0], np.abs(np.diff(points)).cumsum()])


class Line(NamedTuple):
    """A wall or the axis. Its unit normal points to the side where the curves are."""

    point: complex
    normal: complex
    is_axis: bool = False

    def height(self, points: Any) -> Any:
        return dot(self.normal, points - self.point)

    def foot(self, point: complex) -> complex:
        return point - self.height(point) * self.normal


AXIS = Line(0j, 1 + 0j, is_axis=True)


@dataclasses.dataclass(frozen=True, eq=False)
class Path:
    """A ring, or a chain whose `ends` are numbers of lines. Its region lies on its left."""

    points: Points
    ends: tuple[int, int] | None = None
    # The area or the volume that surgery took from its region, and that meshing gives back.
    owed: float = 0.0

    @property
    def closed(self) -> bool:
        return self.ends is None

    @property
    def trace(self) -> Points:
        """With a ring's first point again at the end."""
        return np.append(self.points, self.points[0]) if self.closed else self.points

    @property
    def length(self) -> float:
        return float(np.abs(np.diff(self.trace)).sum())

    @property
    def encloses(self) -> bool:
        """Whether it bounds a region alone, or with one line."""
        return self.ends is None or self.ends[0] == self.ends[1] != FIXED

    def measure(self, revolves: bool = False) -> float:
        return measure(self.trace, revolves)

    def with_its_measure_at(self, points: Points, revolves: bool) -> "Path":
        """Moved to these points, and owed what that loses."""
        lost = self.measure(revolves) - self.moved_to(points).measure(revolves)
        return Path(points, self.ends, self.owed + lost)

    def moved_to(self, points: Points) -> "Path":
        return dataclasses.replace(self, points=points)

    def without_repeats(self, least: float = 0.0) -> "Path":
        """Without points that are this close to the one before. A chain keeps its ends."""
        trace = self.trace
        is_new = np.concatenate([[True], np.abs(np.diff(trace)) > least])
        kept = np.append(trace[is_new][:-1], trace[-1]) if is_new.sum() > 1 else trace[:1]
        return self.moved_to(kept[:-1] if self.closed and len(kept) > 1 else kept)

    def geometry(self) -> shapely.LineString:
        return (shapely.linearrings if self.closed else shapely.linestrings)(as_rows(self.trace))


def measure(trace: Points, revolves: bool = False) -> float:
    """The signed area ∮ x dy or the volume π ∫ r² dz. A chord or flat lids close a gap."""
    if revolves:
        r, after = trace.real[:-1], trace.real[1:]
        return float(np.pi / 3 * ((r * r + r * after + after * after) * np.diff(trace.imag)).sum())
    x, rise = trace.real - trace[0].real, (np.roll(trace, -1) - trace).imag
    return float(((x + np.roll(x, -1)) * rise).sum() / 2)


def measure_gradient(points: Points, revolves: bool) -> Points:
    """In each point. It points out of the region, and means nothing at an end."""
    before, after = np.roll(points, 1), np.roll(points, -1)
    if not revolves:
        return -0.5j * (after - before)
    r = points.real
    weighted = (points - before) * (2 * r + before.real) + (after - points) * (2 * r + after.real)
    return -1j * np.pi / 3 * weighted


def thickness(path: Path, lines: Sequence[Line]) -> float:
    """About the width of what it bounds: the radius of a disc, and the height of a film."""
    length, points = path.length, path.points
    widths = [length / (2 * np.pi)]
    if path.encloses:
        widths.append(2 * abs(measure(points)) / length)
    for line in set(path.ends or ()) - {FIXED}:
        heights = np.abs(lines[line].height(points))
        widths.append(((heights[1:] + heights[:-1]) * np.abs(np.diff(points))).sum() / length)
    return max(min(widths), np.finfo(float).eps ** 0.5 * length)
