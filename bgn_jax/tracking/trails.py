"""A piece's curve through a leg. Between two steps it moves linearly, which errs by about tol."""

import dataclasses
import functools
from collections.abc import Callable
from typing import TypeVar

import numpy as np
import shapely
from jaxtyping import Complex, Float

from bgn_jax.topology.paths import Path, Points, dot
from bgn_jax.topology.restore import outward

Found = TypeVar("Found")

_BISECTIONS = 26


def first_found(
    find: Callable[[float], Found | None], low: float, high: float, found: Found
) -> tuple[float, Found]:
    """Where `find` begins to give something. It gives None at `low`, and `found` at `high`."""
    for _ in range(_BISECTIONS):
        if (own := find(middle := (low + high) / 2)) is None:
            low = middle
        else:
            high, found = middle, own
    return high, found


@dataclasses.dataclass(frozen=True, eq=False)
class Trail:
    ts: Float[np.ndarray, " rows"]
    points: Complex[np.ndarray, "rows points"]
    ends: tuple[int, int] | None

    @property
    def last(self) -> int:
        return len(self.ts) - 1

    def row_at(self, t: float) -> float:
        """With a fraction for a time within a step."""
        row = max(int(np.searchsorted(self.ts, t, "right")) - 1, 0)
        if row == self.last:
            return row
        return row + max(t - self.ts[row], 0) / (self.ts[row + 1] - self.ts[row])

    def time_of(self, row: float) -> float:
        return float(np.interp(row, np.arange(len(self.ts)), self.ts))

    def path(self, row: float) -> Path:
        first, share = int(row), row % 1
        points = self.points[first]
        moved = points + share * (self.points[first + 1] - points) if share else points.copy()
        return Path(moved, self.ends)

    def path_to_keep(self, row: float, revolves: bool) -> Path:
        """It is owed what the linear motion lacks of a linear change in its measure."""
        path, first = self.path(row), int(row)
        if row == first:
            return path
        before, after = (self.path(own).measure(revolves) for own in (first, first + 1))
        owed = before + (row - first) * (after - before) - path.measure(revolves)
        return Path(path.points, self.ends, owed)

    def velocity(self, row: float) -> Points:
        """Of the nearest step that takes time. It is along the normal, but at the ends."""
        steps = np.flatnonzero(np.diff(self.ts) > 0)
        if not len(steps):
            return np.zeros_like(self.points[0])
        step = steps[np.abs(steps + 0.5 - row).argmin()]
        own = (self.points[step + 1] - self.points[step]) / (self.ts[step + 1] - self.ts[step])
        normals = outward(self.path(row))
        sizes = np.abs(normals) ** 2
        return np.where(sizes > 0, normals * dot(normals, own) / np.where(sizes > 0, sizes, 1), own)

    @functools.cached_property
    def box(self) -> Float[np.ndarray, " 4"]:
        """The least x, y, −x and −y."""
        x, y = self.points.real, self.points.imag
        return np.array([x.min(), y.min(), -x.max(), -y.max()])

    @functools.cached_property
    def travel(self) -> Float[np.ndarray, " rows"]:
        """No point of the curve has come further than this."""
        moves = np.abs(np.diff(self.points, axis=0)).max(1, initial=0)
        return np.concatenate([[0], np.where(np.diff(self.ts) > 0, moves, 0).cumsum()])

    @functools.cached_property
    def start(self) -> shapely.LineString:
        """It keeps its index, for the distances to many others."""
        return self.path(0).geometry()
