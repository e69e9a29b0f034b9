"""What suits a real outline: a resolution, an end time, and the area law as a check."""

from collections.abc import Sequence

import numpy as np
import shapely

from bgn_jax.ends.bounds import tolerance
from bgn_jax.ends.kinds import EndPair, Fixed, Wall, share_a_wall
from bgn_jax.fem.curve import Curve, polyline
from bgn_jax.fem.points import Points, signed_area
from bgn_jax.flows import Axisymmetric
from bgn_jax.flows.axisymmetric import planar_part, with_planar_part
from bgn_jax.flows.base import Flow, WithEnergy

# Few sizes, so that many outlines share one compilation.
_NODE_COUNTS = (1024, 4096, 16384)
_NODES_FOR_A_CIRCLE = 400
_AREA_FRACTION = 0.5
POOR_DEVIATION = 0.01
_SMALL_LOOPS = 0.1


def _enclosed_area(points: Points) -> float:
    return shapely.make_valid(shapely.Polygon(points - points[0])).area


def suitable_elements(points: Points, degree: int, closed: bool) -> int:
    """More for a thin or winding outline: the area error goes with L² / (A N²).

    An open path may enclose nothing. It gets as many nodes as it has points.
    """
    wanted = len(points) - 1
    if closed:
        length = shapely.linearrings(points).length
        with np.errstate(divide="ignore"):
            wanted = _NODES_FOR_A_CIRCLE * length / np.sqrt(4 * np.pi * _enclosed_area(points))
    return -(-next((n for n in _NODE_COUNTS if n >= wanted), _NODE_COUNTS[-1]) // degree)


def more_elements(elements: int, degree: int) -> int | None:
    """The next size that is at least twice as large, if there is one."""
    return next((-(-n // degree) for n in _NODE_COUNTS if n >= 2 * elements * degree), None)


def _open_area_rate(flow: Flow, ends: EndPair, points: Points) -> float | None:
    """The chord closes the region only between fixed ends, or along one wall."""
    on_one_wall = share_a_wall(ends, points, tolerance(points))
    if flow.own_traits().keeps_area:
        return 0.0 if on_one_wall or all(isinstance(end, Fixed) for end in ends) else None
    loss = flow.traits.area_loss if on_one_wall else None
    return -float(loss) if loss is not None and loss > 0 else None


def _volume_rate(flow: Axisymmetric) -> float | None:
    """The lids close the region unless an end slides on a wall that is not level."""
    walls = [end for end in flow.flow.ends or () if isinstance(end, Wall)]
    keeps = flow.flow.own_traits().keeps_area
    return 0.0 if keeps and not any(wall.direction[1] for wall in walls) else None


def area_rate(flow: Flow, points: Points) -> float | None:
    """dA/dt of the exact flow, where it is known; for a surface, that of the volume."""
    if isinstance(flow, Axisymmetric):
        return _volume_rate(flow)
    area = signed_area(points)
    # An outline that only touches itself, or has a tiny loop, still obeys the law.
    if not abs(area - _enclosed_area(points)) < POOR_DEVIATION * area:
        return None
    if flow.bounds is not None and flow.bounds.ends:
        return _open_area_rate(flow, flow.bounds.ends, points)
    if flow.follows_area_law:
        return -2 * np.pi
    return 0.0 if flow.own_traits().keeps_area else None


def rate_despite_loops(flow: Flow, points: Points) -> float | None:
    """Small loops soon vanish, and then the area law holds. It is good enough for an end time."""
    if flow.bounds is not None or not flow.follows_area_law:
        return None
    area = signed_area(points)
    return -2 * np.pi if abs(area - _enclosed_area(points)) < _SMALL_LOOPS * area else None


def time_to_area_fraction(area: float, fraction: float | None, rate: float | None) -> float:
    fraction = _AREA_FRACTION if fraction is None else fraction
    if not rate:
        raise ValueError(
            "An area fraction sets the end time only for plain curve shortening of a curve that "
            "is closed or stands on one wall, and does not cross itself. Give the time with --time."
        )
    # With nothing to be left, the run must not end before it has found the extinction time.
    return (1 - fraction if fraction else 1.1) * area / -rate


def rate_of_each(flow: Flow, curves: Sequence[Curve]) -> float | None:
    """d|A|/dt, if it is known and the same for all, of curves that run together."""
    planar, rates = planar_part(flow), set[float | None]()
    for curve in curves:
        points = polyline(curve)
        own = flow
        if curve.closed and isinstance(planar, WithEnergy):
            own = with_planar_part(flow, planar.with_ends(None))
        if curve.closed and own.follows_area_law:
            rates.add(-2 * np.pi)
        else:
            rates.add(
                area_rate(own, points[:: -1 if curve.closed and signed_area(points) < 0 else 1])
            )
    return rates.pop() if len(rates) == 1 else None


def total_area(areas: Sequence[float], rate: float, elapsed: float) -> float:
    """Of curves and holes that each shrink at this rate until they vanish."""
    return float((np.sign(areas) * np.maximum(np.abs(areas) + rate * elapsed, 0)).sum())


def time_to_total_fraction(
    areas: Sequence[float], fraction: float | None, rate: float | None
) -> float:
    last = time_to_area_fraction(max(map(abs, areas)), 0, rate)
    if fraction == 0 or not rate:
        return last
    wanted = (_AREA_FRACTION if fraction is None else fraction) * sum(areas)
    ts = np.append(0, np.sort(np.abs(areas))) / -rate
    excess = np.array([total_area(areas, rate, t) - wanted for t in ts]) * np.sign(wanted)
    k = int((excess <= 0).argmax())
    return float(np.interp(0, excess[[k, k - 1]], ts[[k, k - 1]]))


def area_deviation(
    initial: float, final: float, rate: float | None, elapsed: float
) -> float | None:
    """The area's error over the exact area, or near extinction over a tenth of the initial one."""
    if rate is None or not initial > 0:
        return None
    exact = initial + rate * elapsed
    return (final - exact) / max(exact, initial / 10)
