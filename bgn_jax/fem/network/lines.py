"""Many polygonal lines in one array, and the ways to move, add and drop their points."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from bgn_jax.fem.network.graph import runs
from bgn_jax.fem.network.walls import cross

# Along a long segment, the elements grow by the factor e every so many.
_GRADING = 8


class Lines(NamedTuple):
    """A loop repeats its first point. Each point has the scale that is wanted there."""

    points: Float[np.ndarray, "points 2"]
    scales: Float[np.ndarray, " points"]
    sizes: Int[np.ndarray, " lines"]
    is_loop: Bool[np.ndarray, " lines"]

    @property
    def firsts(self) -> Int[np.ndarray, " lines"]:
        return np.cumsum(self.sizes) - self.sizes

    @property
    def lasts(self) -> Int[np.ndarray, " lines"]:
        return np.cumsum(self.sizes) - 1

    def spread(self, values: np.ndarray) -> np.ndarray:
        return np.repeat(values, self.sizes, axis=0)

    def sums(self, values: np.ndarray) -> np.ndarray:
        return np.add.reduceat(values, self.firsts)

    def rows(self, chosen: Int[np.ndarray, " chosen"]) -> Int[np.ndarray, " rows"]:
        line, place = runs(self.sizes[chosen])
        return self.firsts[chosen][line] + place

    def only(self, chosen: Int[np.ndarray, " chosen"]) -> "Lines":
        rows = self.rows(chosen)
        return Lines(self.points[rows], self.scales[rows], self.sizes[chosen], self.is_loop[chosen])

    def but(self, chosen: Int[np.ndarray, " chosen"], new: "Lines") -> "Lines":
        """With these lines replaced."""
        order = np.arange(len(self.sizes))
        order[chosen] = len(order) + np.arange(len(chosen))
        return Lines(*map(np.concatenate, zip(self, new, strict=True))).only(order)

    def steps(self, values: np.ndarray) -> np.ndarray:
        """From each point to the next of its line; 0 at the last."""
        found = np.diff(values, axis=0, append=values[-1:])
        found[self.lasts] = 0
        return found

    def lengths(self) -> Float[np.ndarray, " lines"]:
        return self.sums(np.hypot(*self.steps(self.points).T))

    def bulges(self) -> Float[np.ndarray, " lines"]:
        """The signed area between each line and its chord."""
        offsets = self.points - self.spread(self.points[self.firsts])
        return self.sums(cross(offsets, self.steps(self.points))) / 2

    def refined(self, spacings: Float[np.ndarray, " points"]) -> "Lines":
        """With points that lie so far apart beside each vertex, and further apart between them."""
        steps, is_last = self.steps(self.points), np.zeros(len(self.points), bool)
        is_last[self.lasts] = True
        spacings = np.minimum(spacings, spacings + self.steps(spacings))
        reach = np.arcsinh(np.hypot(*steps.T) / (2 * _GRADING * spacings))
        counts = np.where(is_last, 1, np.ceil(2 * _GRADING * reach).astype(int))
        row, place = runs(counts)
        share, reach = place / counts[row], np.where(is_last, 1, reach)[row]
        near = np.sinh(2 * reach * np.minimum(share, 1 - share)) / (2 * np.sinh(reach))
        share = np.where(share < 0.5, near, 1 - near)
        points = self.points[row] + share[:, None] * steps[row]
        scales = self.scales[row] + share * self.steps(self.scales)[row]
        return Lines(points, scales, self.sums(counts), self.is_loop)

    def simplified(self, tolerances: Float[np.ndarray, " lines"]) -> "Lines":
        """By Douglas and Peucker."""
        import shapely

        tagged = np.column_stack([self.points, self.scales])
        lines = shapely.linestrings(tagged, indices=runs(self.sizes)[0])
        lines = shapely.simplify(lines, tolerances, preserve_topology=False)
        found, sizes = shapely.get_coordinates(lines, include_z=True), shapely.get_num_points(lines)
        return Lines(found[:, :2], found[:, 2], sizes, self.is_loop)

    def with_bulges(self, wanted: Float[np.ndarray, " lines"]) -> "Lines":
        """Its inner points move along their normals, in proportion to their scales. NaN if no such
        move gives the area.
        """
        missing = wanted - self.bulges()
        is_off = np.abs(missing) > 4 * np.finfo(float).eps * self.lengths() ** 2
        bare = self.lasts[is_off & (self.sizes == 2)]
        points, scales = (
            np.insert(own, bare, (own[bare - 1] + own[bare]) / 2, axis=0) for own in self[:2]
        )
        lines = Lines(points, scales, self.sizes + (is_off & (self.sizes == 2)), self.is_loop)
        steps, firsts, lasts = lines.steps(points), lines.firsts, lines.lasts
        across = steps + np.roll(steps, 1, axis=0)
        across[firsts] = lines.is_loop[:, None] * (steps[firsts] + steps[lasts - 1])
        across[lasts] = across[firsts]
        widths = np.hypot(*across.T)
        moves = across[:, ::-1] * [1, -1] * (scales / np.where(widths > 0, widths, 1))[:, None]
        linear = lines.sums(cross(2 * moves + lines.steps(moves), steps)) / 2
        square = lines.sums(cross(moves, lines.steps(moves))) / 2
        with np.errstate(all="ignore"):
            amounts = 2 * missing / (linear + np.sqrt(linear**2 + 4 * square * missing))
            moves *= lines.spread(np.where(is_off, amounts, 0))[:, None]
        return lines._replace(points=points + moves)
