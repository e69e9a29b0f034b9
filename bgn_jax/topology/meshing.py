"""How many elements a path needs, and a mesh with any number of them.

An element of the length θ √(T / κ) misses the curve by θ² T / 8, where T is the body's thickness.
On a circle it turns by θ.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from bgn_jax.fem.remeshing.places import Places, on_cubics, vertices_for
from bgn_jax.fem.remeshing.polygon import ALWAYS_A_CORNER, Polygon
from bgn_jax.fem.remeshing.sizing import Sizing, counts_of, graded
from bgn_jax.linalg.field import Field
from bgn_jax.topology.paths import Line, Path, thickness
from bgn_jax.topology.restore import restored

_FEWEST_ELEMENTS = 32
# No element turns by more, along the curve or round the axis.
_LARGEST_TURN, _LARGEST_HOOP_TURN = 0.3, 0.2
# dh/ds
_GRADING = 0.15
# At a corner, as shares of θ T and of the chords beside it.
_CORNER, _BESIDE_A_CORNER = 0.5, 0.5


class Demand(NamedTuple):
    """The element length that a path wants. It is linear between `ways`, three to a chord."""

    path: Path
    polygon: Polygon
    corners: Any
    ways: Any
    sizing: Sizing
    revolves: bool

    @classmethod
    def of(cls, path: Path, lines: Sequence[Line], turn: float) -> "Demand":
        path = path.without_repeats()
        trace, revolves = path.trace, any(line.is_axis for line in lines)
        if len(trace) == 2:
            trace = np.insert(trace, 1, trace.mean())
        parts: Any = trace.real, trace.imag
        polygon: Any = Polygon.through(Field(parts), path.closed)
        s, width, corners = polygon.distances(), thickness(path, lines), polygon.corners(1)
        longest = s[-1] / _FEWEST_ELEMENTS
        kappa = np.maximum(polygon.curvatures().norm(), 1e-8 / s[-1])
        h = np.minimum(turn * np.sqrt(width / kappa), _LARGEST_TURN / kappa)
        at_corner = _BESIDE_A_CORNER * np.minimum(*polygon.beside(polygon.lengths))
        at_corner = np.minimum(at_corner, _CORNER * turn * width)
        h = np.where(polygon.kinks().norm() > ALWAYS_A_CORNER, at_corner, np.minimum(h, longest))
        caps = np.full(len(polygon.lengths), longest)
        if revolves:
            hoop = np.abs(np.diff(trace.imag)) / polygon.lengths
            hoop /= np.abs(trace.real[1:] + trace.real[:-1]) / 2 + 1e-12 * s[-1]
            caps = np.minimum(caps, _LARGEST_HOOP_TURN / np.maximum(hoop, 1e-8 / s[-1]))
            h = np.minimum(h, np.minimum(*polygon.beside(caps)))
        h = graded(h, _GRADING * s, path.closed)
        # A chord from a corner is straight, and its elements grow toward its middle.
        first, last = h[:-1], h[1:]
        peak = np.minimum((first + last + _GRADING * polygon.lengths) / 2, caps)
        peak = np.maximum(np.where(corners[:-1] | corners[1:], peak, 0), np.maximum(first, last))
        bends = s[:-1] + (peak - first) / _GRADING, s[1:] - (peak - last) / _GRADING
        ways: Any = np.maximum.accumulate(np.append(np.stack([s[:-1], *bends], 1), s[-1]))
        wanted: Any = np.append(np.stack([first, peak, peak], 1), h[-1])
        sizing = Sizing(wanted, counts_of(wanted, ways[1:] - ways[:-1]))
        return cls(path, polygon, corners, ways, sizing, revolves)

    @property
    def elements(self) -> float:
        return float(self.sizing.counts.sum())

    def meshed(self, elements: int) -> Path:
        """Corners stay nodes as far as there is room, and the region keeps its measure."""
        path, polygon = self.path, self.polygon
        sizing = Sizing(self.sizing.lengths, self.sizing.counts * elements / self.elements)
        pins: Any = np.zeros(len(self.ways), bool)
        pins[::3] = self.corners
        ways = vertices_for(sizing, pins, elements, path.closed, 0).between(self.ways)
        x, y = on_cubics(polygon, Places.among(polygon.distances(), ways), self.corners)
        points: Any = x + 1j * y
        if not path.closed:
            points[[0, -1]] = path.points[[0, -1]]
        return restored(path.with_its_measure_at(points, self.revolves), self.revolves)
