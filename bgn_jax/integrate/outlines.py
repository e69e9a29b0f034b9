"""What suits a real outline: a resolution, an end time, and the area law as a check."""

import numpy as np
import shapely

from bgn_jax.fem.outline import Points, signed_area
from bgn_jax.flows import AreaPreserving, SurfaceDiffusion
from bgn_jax.flows.base import Flow

# Few sizes, so that many outlines share one compilation.
_NODE_COUNTS = (1024, 4096, 16384)
_NODES_FOR_A_CIRCLE = 400
POOR_DEVIATION = 0.01


def _enclosed_area(points: Points) -> float:
    return shapely.make_valid(shapely.Polygon(points - points[0])).area


def suitable_elements(points: Points, degree: int) -> int:
    """More for a thin or winding outline: the area error goes with L² / (A N²)."""
    length = shapely.linearrings(points).length
    with np.errstate(divide="ignore"):
        wanted = _NODES_FOR_A_CIRCLE * length / np.sqrt(4 * np.pi * _enclosed_area(points))
    return -(-next((n for n in _NODE_COUNTS if n >= wanted), _NODE_COUNTS[-1]) // degree)


def area_rate(flow: Flow, points: Points) -> float | None:
    """dA/dt of the exact flow, where it is known."""
    area = signed_area(points)
    # An outline that only touches itself, or has a tiny loop, still obeys the law.
    if not abs(area - _enclosed_area(points)) < POOR_DEVIATION * area:
        return None
    if flow.follows_area_law:
        return -2 * np.pi
    keeps = isinstance(flow, AreaPreserving | SurfaceDiffusion)
    return 0.0 if keeps or getattr(flow, "conserve_area", False) else None


def time_to_area_fraction(area: float, fraction: float, rate: float | None) -> float:
    if not 0 <= fraction < 1:
        raise ValueError(f"The area fraction must be at least 0 and below 1, not {fraction}.")
    if not rate:
        raise ValueError(
            "An area fraction sets the end time only for plain curve shortening of a curve that "
            "does not cross itself. Give the time with --time."
        )
    # With nothing to be left, the run must not end before it has found the extinction time.
    return (1 - fraction if fraction else 1.1) * area / -rate


def area_deviation(
    initial: float, final: float, rate: float | None, elapsed: float
) -> float | None:
    """The area's error over the exact area, or near extinction over a tenth of the initial one."""
    if rate is None:
        return None
    exact = initial + rate * elapsed
    return (final - exact) / max(exact, initial / 10)
