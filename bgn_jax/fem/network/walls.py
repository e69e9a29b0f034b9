"""The straight walls round a network. Together they bound a convex domain, which may be open."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int

from bgn_jax._checks import is_traced

_PARALLEL = 1e-12


def cross(a: Any, b: Any) -> Any:
    return a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]


class Walls(NamedTuple):
    given: tuple[Any, ...]  # instances of `ends.Wall`
    # For each: a point, the unit direction that has the network on its left, angle and mobility.
    table: Float[np.ndarray, "walls 6"]

    @classmethod
    def around(cls, given: Any, points: Float[np.ndarray, "points 2"], close: float) -> "Walls":
        given = tuple(given) if isinstance(given, Sequence) else (given,)
        rows = []
        for number, wall in enumerate(given):
            parts: list[Any] = [
                getattr(wall, own, None) for own in ("through", "direction", "angle")
            ]
            parts.append(getattr(wall, "mobility", None))
            if any(own is None or is_traced(own) for own in parts):
                raise ValueError(
                    f"walls must be instances of ends.Wall with plain numbers, not {wall!r}."
                )
            row = np.hstack(parts).astype(float)
            row[2:4] /= np.hypot(*row[2:4])
            heights = cross(row[2:4], points - row[:2])
            if heights.min() < -close < close < heights.max():
                raise ValueError(
                    f"The network lies on both sides of wall {number}. A wall is a whole line: "
                    "cut the edges there, or move it."
                )
            row[2:4] *= -1 if heights.min() < -close else 1
            rows.append(row)
        return cls(given, np.reshape(rows, (-1, 6)))

    @property
    def points(self) -> Float[np.ndarray, "walls 2"]:
        return self.table[:, :2]

    @property
    def directions(self) -> Float[np.ndarray, "walls 2"]:
        return self.table[:, 2:4]

    def under(self, points: Float[np.ndarray, "n 2"], close: float) -> Int[np.ndarray, "n 2"]:
        """The first wall that each point lies on, and one across that; −1 for none."""
        found = np.full((len(points), 2), -1)
        for number, (through, direction) in enumerate(zip(*self.lines, strict=True)):
            is_on = np.abs(cross(direction, points - through)) <= close
            is_across = np.abs(cross(direction, self.directions[found[:, 0]])) > _PARALLEL
            found[is_on & (found[:, 0] >= 0) & is_across, 1] = number
            found[is_on & (found[:, 0] < 0), 0] = number
        return found

    @property
    def lines(self) -> tuple[np.ndarray, np.ndarray]:
        return self.points, self.directions

    def span(self, number: int) -> tuple[float, float, int]:
        """Where along itself a wall begins and ends to bound the domain, and the next wall."""
        slopes = cross(self.directions, self.directions[number])
        heights = cross(self.directions, self.points[number] - self.points)
        is_parallel = np.abs(slopes) <= _PARALLEL
        is_alike = is_parallel & (self.directions @ self.directions[number] > 0)
        is_earlier = np.arange(len(slopes)) < number
        if (is_alike & ((heights < 0) | (heights == 0) & is_earlier)).any():
            return 0.0, 0.0, -1
        meetings = -heights / np.where(is_parallel, 1, slopes)
        begins = np.where(slopes > _PARALLEL, meetings, -np.inf)
        ends = np.where(slopes < -_PARALLEL, meetings, np.inf)
        return begins.max(), ends.min(), int(ends.argmin()) if np.isfinite(ends.min()) else -1
