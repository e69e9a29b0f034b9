"""Distances between curves as sets, on the curved elements themselves."""

import numpy as np
import shapely
from numpy.polynomial import Legendre, Polynomial
from scipy.interpolate import PPoly
from scipy.spatial import KDTree

from bgn_jax.analysis.measures.spaces import Vector
from bgn_jax.analysis.reference import fourier
from bgn_jax.analysis.reference.smooth import SmoothCurve
from bgn_jax.fem.curve import Curve, check_closed
from bgn_jax.fem.points import is_simple
from bgn_jax.fem.reference import gauss, legendre_coefficients

AnyCurve = Curve | SmoothCurve

_MIN_SAMPLES = 4096


def _cross(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]


def _piecewise(curve: AnyCurve) -> Curve:
    if isinstance(curve, SmoothCurve):
        return curve.interpolate(2 * curve.modes, 10)
    check_closed(curve, "This measure")
    fourier.require_float64(curve.nodes)
    if not np.isfinite(curve.nodes).all():
        raise ValueError("The curve has NaN or infinite nodes. Remove or repair them.")
    return curve


class _Trace:
    """A curve as a piecewise polynomial in a parameter that runs through one unit an element."""

    def __init__(self, curve: Curve, origin: np.ndarray, samples: int):
        degree, self.elements = curve.degree, curve.elements
        own = (np.asarray(curve.nodes) - origin).reshape(-1, degree, 2)
        local = np.concatenate([own, np.roll(own[:, :1], -1, axis=0)], axis=1)
        # By way of Legendre coefficients, which decay: the direct map loses digits.
        modes = np.einsum("mj,ejc->mec", legendre_coefficients(degree), local - local[:, :1])
        powers = np.zeros_like(modes)
        for n, mode in enumerate(modes):
            monomials = Legendre.basis(n, domain=[0, 1]).convert(kind=Polynomial).coef
            powers[: n + 1] += monomials[:, None, None] * mode
        powers[0] += local[:, 0]
        self.at = PPoly(powers[::-1], np.arange(self.elements + 1), extrapolate="periodic")
        self._rule = gauss(degree)
        self.spacing = 1 / -(-samples // self.elements)
        self.samples = self.spacing * np.arange(round(self.elements / self.spacing))
        self.points = self.at(self.samples)
        self._tree = KDTree(self.points)

    def nearest(self, points: np.ndarray) -> tuple[Vector, Vector]:
        """The parameter of the nearest point, and the distance: positive on the right."""
        index = self._tree.query(points, k=2)[1]
        low = self.spacing * np.concatenate([index - 1, index], axis=1)
        # Each search stays inside one element, where the curve is smooth.
        margin = 4 * np.spacing(float(self.elements))
        u = low + self.spacing / 2
        for _ in range(4):
            gap, slope = self.at(u) - points[:, None], self.at(u, 1)
            steep = (slope**2).sum(-1)
            bend = np.maximum(steep + (gap * self.at(u, 2)).sum(-1), steep / 100)
            u = np.clip(u - (gap * slope).sum(-1) / bend, low + margin, low + self.spacing - margin)
        distances = np.linalg.norm(self.at(u) - points[:, None], axis=-1)
        u = np.take_along_axis(u, distances.argmin(1)[:, None], 1)[:, 0]
        # At a corner, only the mean of the two unit tangents tells the side.
        sides = np.stack([self.at(u + shift, 1) for shift in (-4 * margin, 4 * margin)])
        tangent = (sides / np.linalg.norm(sides, axis=-1, keepdims=True)).sum(0)
        return u % self.elements, np.copysign(
            distances.min(1), _cross(points - self.at(u), tangent)
        )

    def swept(self, u: Vector) -> tuple[Vector, float]:
        """½ ∫₀ᵘ x × dx, and the same over the whole curve."""
        points, weights = self._rule

        def between(start: Vector, stop: Vector) -> Vector:
            where = start[:, None] + (stop - start)[:, None] * points
            return (stop - start) * (_cross(self.at(where), self.at(where, 1)) @ weights) / 2

        starts = np.arange(self.elements, dtype=float)
        whole = np.concatenate([[0], np.cumsum(between(starts, starts + 1), dtype=np.longdouble)])
        return whole[u.astype(int)] + between(np.floor(u), u), whole[-1]


def _traces(*curves: AnyCurve) -> list[_Trace]:
    pieces = [_piecewise(curve) for curve in curves]
    samples = max(_MIN_SAMPLES, *(4 * len(piece.nodes) for piece in pieces))
    origin = np.asarray(pieces[0].nodes).mean(axis=0)
    return [_Trace(piece, origin, samples) for piece in pieces]


def _farthest(a: _Trace, b: _Trace) -> float:
    distance = np.abs(b.nearest(a.points)[1])
    peaks = np.flatnonzero((distance >= np.roll(distance, 1)) & (distance >= np.roll(distance, -1)))
    centres, width = a.samples[peaks[np.argsort(distance[peaks])[-32:]]], a.spacing
    for _ in range(8):
        u = centres[:, None] + width * np.linspace(-1, 1, 17)
        distance = np.abs(b.nearest(a.at(u.ravel()))[1]).reshape(u.shape)
        centres, width = np.take_along_axis(u, distance.argmax(1)[:, None], 1)[:, 0], width / 8
    return float(distance.max())


def hausdorff_distance(a: AnyCurve, b: AnyCurve) -> float:
    """The largest distance from a point of either curve to the other curve."""
    first, second = _traces(a, b)
    return max(_farthest(first, second), _farthest(second, first))


def symmetric_difference(a: AnyCurve, b: AnyCurve) -> float:
    """The area that lies inside exactly one of two simple curves.

    It is Green's formula over the arcs between their crossings, so no chord error enters.
    """
    first, second = _traces(a, b)
    if not (is_simple(first.points) and is_simple(second.points)):
        raise ValueError("A curve touches or crosses itself, so it has no inside.")
    none = np.zeros(0)
    turn_a, turn_b = (np.sign(trace.swept(none)[1]) for trace in (first, second))

    def outside(u: Vector) -> np.ndarray:
        return turn_b * second.nearest(first.at(u))[1] > 0

    out = outside(first.samples)
    crossing = np.flatnonzero(out != np.roll(out, -1))
    u, width = first.samples[crossing], first.spacing
    for _ in range(20 if len(u) else 0):
        width /= 2
        u = u + width * (outside(u + width) == out[crossing])
    v = second.nearest(first.at(u))[0] if len(u) else none
    (swept_a, area_a), (swept_b, area_b) = first.swept(u), second.swept(v)
    # The last term closes the small gap between the two curves' versions of a crossing.
    ends = 2 * (swept_a - swept_b) + _cross(first.at(u), second.at(v))
    total = turn_a * (np.where(out[crossing], 1, -1) @ ends + (area_a if out[0] else -area_a))
    # Which side of the first curve the second starts on can be a matter of rounding. It only
    # decides between two values far apart, so a rough area settles it.
    rough = shapely.symmetric_difference(
        *(
            shapely.make_valid(shapely.Polygon(trace.points[:: len(trace.points) // 1024]))
            for trace in (first, second)
        )
    ).area
    return float(abs(min(total + area_b, total - area_b, key=lambda area: abs(area - rough))))


def is_regular_and_embedded(curve: AnyCurve) -> bool:
    """Whether x′ vanishes nowhere and the curve does not touch itself, at 8k points an element."""
    if isinstance(curve, Curve) and not np.isfinite(curve.nodes).all():
        return False
    piece = _piecewise(curve)
    nodes = np.asarray(piece.nodes)
    trace = _Trace(piece, nodes.mean(axis=0), len(nodes) * (1 if piece.degree == 1 else 8))
    slope = trace.at(trace.samples + trace.spacing / 2, 1).reshape(piece.elements, -1, 2)
    speed = np.linalg.norm(slope, axis=-1)
    onward = (slope[:, 1:] * slope[:, :-1]).sum(-1) > 0
    return bool(speed.min() > 1e-12 * speed.max() and onward.all() and is_simple(trace.points))
