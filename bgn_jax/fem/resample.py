"""Puts a finite element mesh on an outline given by points."""

from collections.abc import Callable

import numpy as np
from jaxtyping import Float, Int

from bgn_jax.fem.points import Points, as_line
from bgn_jax.fem.reference import gauss, node_labels

# A vertex is a corner if the outline turns by more than the first angle there, or by more
# than the second and several times as much as at the vertices beside it.
_ALWAYS_A_CORNER = np.radians(40)
_SOMETIMES_A_CORNER = np.radians(10)
_CORNER_CONTRAST = 4
# A spline overshoots where neighbouring edges differ this much in length.
_EDGE_CONTRAST = 8

Arc = Callable[[np.ndarray], Points]


def _corners(points: Points, elements: int, closed: bool) -> Int[np.ndarray, " corners"]:
    """Without the ends of an open path."""
    edges = np.diff(as_line(points, closed) @ [1, 1j])
    before = np.roll(edges, 1) if closed else np.append(edges[0], edges[:-1])
    turn = np.abs(np.angle(edges / before))
    beside = np.maximum(np.roll(turn, 1), np.roll(turn, -1))
    stretch = np.abs(np.log(np.abs(edges / before)))
    stands_out = (turn > _CORNER_CONTRAST * beside) | (stretch > np.log(_EDGE_CONTRAST))
    found = np.flatnonzero((turn > _ALWAYS_A_CORNER) | (turn > _SOMETIMES_A_CORNER) & stands_out)
    if len(found) > elements - (not closed):
        # Too many to keep, as on a pixel outline: keep those that cut off the most area.
        cut_off = (np.abs(edges * before) * np.sin(turn / 2))[found]
        found = found[cut_off > np.sort(cut_off)[-(elements // 4) - 1] * (1 + 1e-9)]
    return found


def _distances(points: Points) -> Float[np.ndarray, " points"]:
    return np.concatenate([[0], np.cumsum(np.hypot(*np.diff(points, axis=0).T))])


def _polygon_arc(points: Points) -> Arc:
    s = _distances(points)
    return lambda at: np.stack([np.interp(at * s[-1], s, part) for part in points.T], axis=-1)


def spline_arc(points: Points, degree: int, periodic: bool) -> Arc:
    """A spline through the points, in normalised arclength."""
    from scipy.interpolate import make_interp_spline

    order = min(degree + 1 + degree % 2, 9)
    order = min(order, len(points) - 1 - len(points) % 2)
    if order == 1:
        return _polygon_arc(points)
    polygon, s = _polygon_arc(points), _distances(points)
    middles = polygon((s[1:] + s[:-1]) / (2 * s[-1]))
    longest = np.diff(s)
    at, weights = gauss(order + 1)
    # Each pass refits in the arclength of the last, which gains two orders over chord length.
    for _ in range(order // 2 + 1):
        spline = make_interp_spline(s, points, order, bc_type="periodic" if periodic else None)
        # Noisy or sparse points make a spline swing out; a lower degree is then more faithful.
        if (np.hypot(*(spline((s[1:] + s[:-1]) / 2) - middles).T) > longest / 4).any():
            return spline_arc(points, order - 3, periodic) if order > 3 else polygon
        total, steps = s[-1], np.diff(s)
        speed = np.linalg.norm(spline(s[:-1, None] + steps[:, None] * at, 1), axis=-1)
        s = np.concatenate([[0], np.cumsum(steps * (speed @ weights))])
    return lambda fractions: spline(fractions * total)


def _share_out(lengths: Float[np.ndarray, " arcs"], elements: int) -> Int[np.ndarray, " arcs"]:
    """At least one element for each arc, and the longest element as short as it can be."""
    low, high = 0.0, lengths.max()
    for _ in range(60):
        size = (low + high) / 2
        low, high = (size, high) if np.ceil(lengths / size).sum() > elements else (low, size)
    counts = np.ceil(lengths / high).astype(int)
    counts[np.argsort(-lengths / counts, kind="stable")[: elements - counts.sum()]] += 1
    return counts


def resample(points: Points, elements: int, degree: int, closed: bool = True) -> Points:
    """Nodes of nearly equal elements, with an element end at each corner.

    Between corners they lie on the polygon for degree 1, and on a spline for higher degrees.
    """
    origin = points[0]
    corners = _corners(points - origin, elements, closed)
    starts = corners if closed and len(corners) else np.append(0, corners)
    periodic = closed and not len(corners)
    twice = np.concatenate([points, points, points[:1]]) - origin
    stops = np.append(starts[1:], starts[0] + len(points) - (not closed))
    s = _distances(twice)
    nodes = []
    for start, stop, count in zip(
        starts, stops, _share_out(s[stops] - s[starts], elements), strict=True
    ):
        piece = twice[start : stop + 1]
        arc = _polygon_arc(piece) if degree == 1 else spline_arc(piece, degree, periodic)
        nodes.append(arc(node_labels(np.linspace(0, 1, count + 1), degree)))
    placed = np.concatenate(nodes) + origin
    return placed if closed else np.concatenate([points[:1], placed[1:], points[-1:]])
