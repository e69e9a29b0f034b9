"""Checks and cleans the points that users bring."""

from collections.abc import Callable
from typing import Any

import numpy as np
import shapely
from jaxtyping import Float

from bgn_jax._checks import is_traced, namespace
from bgn_jax._warnings import warn

Points = Float[np.ndarray, "points 2"]


class SelfIntersectionWarning(UserWarning):
    """A curve touches or crosses itself."""


def checked_function(f: Callable[[Any], Any]) -> Callable[[Any], Any]:
    """f, with a clear error unless it maps n labels to n finite points."""

    def checked(labels: Any) -> Any:
        points = f(labels)
        points = namespace(points).asarray(points)
        if points.shape != (len(labels), 2):
            raise ValueError(
                f"f must map labels of shape (n,) to points of shape (n, 2), but for "
                f"n = {len(labels)} it gave {points.shape}. Stack x and y with axis=-1."
            )
        if not is_traced(points) and not np.isfinite(points).all():
            raise ValueError("f gave NaN or infinite points. It must be finite on [0, 1).")
        return points

    return checked


def _as_array(points: Any) -> np.ndarray:
    if isinstance(points, shapely.Geometry):
        if isinstance(points, shapely.Polygon) and not points.interiors:
            points = points.exterior
        if not isinstance(points, shapely.LineString):
            raise ValueError(
                f"This {points.geom_type} is not one outline. bgn_jax.read_curves(geometry) "
                "gives a curve for each part and hole."
            )
        return shapely.get_coordinates(points)
    try:
        array = np.asarray(points)
        return array if array.dtype.kind in "fc" else array.astype(float)
    except (TypeError, ValueError) as error:
        raise ValueError(f"points must be numbers in the shape (n, 2): {error}") from error


def signed_area(points: Points) -> float:
    x, y = (points - points[0]).T
    return float(np.sum(x[:-1] * y[1:] - y[:-1] * x[1:]) / 2)


def as_line(points: Points, closed: bool) -> Points:
    """With the first point again at the end, if closed."""
    return np.concatenate([points, points[:1]]) if closed else points


def clean(points: Any, closed: bool = True) -> Points:
    """The distinct points from the same first one, in float64; if closed, counterclockwise."""
    given = _as_array(points)
    if given.ndim != 2 or given.shape[1] != 2 or given.dtype.kind == "c":
        hint = " Transpose it." if given.ndim == 2 and len(given) == 2 else ""
        raise ValueError(
            f"points must be real, with shape (n, 2), one x, y row a point, "
            f"not {given.dtype} {given.shape}.{hint}"
        )
    bad = np.flatnonzero(~np.isfinite(given).all(axis=1))
    if len(bad):
        raise ValueError(
            f"Point {bad[0]} is NaN or infinite ({len(bad)} such in all). Remove or repair it."
        )
    array = given.astype(float)
    rounding = 4 * np.finfo(given.dtype).eps * np.abs(array).max(initial=0)
    if len(array):
        moved = np.abs(np.diff(array, axis=0)).max(axis=1) > rounding
        last, array = array[-1], array[np.concatenate([[True], moved])]
    if not closed:
        if len(array) < 2:
            raise ValueError("An open curve needs at least two distinct points.")
        return np.vstack([array[:-1], last])
    if len(array):
        # An end point computed as f(2π), or printed and read back, misses by more than an ulp.
        gap = max(4 * rounding, 1e-12 * np.ptp(array, axis=0).max())
        while len(array) > 1 and np.abs(array[-1] - array[0]).max() <= gap:
            array = array[:-1]
    if len(array) < 3 or (array[2:] == array[:-2]).all():
        raise ValueError("A closed curve needs at least three distinct points; these have fewer.")
    offsets = array - array[0]
    far = offsets[np.abs(offsets).max(axis=1).argmax()]
    direction = far / np.hypot(*far)
    if np.abs(offsets[:, 0] * direction[1] - offsets[:, 1] * direction[0]).max() <= 4 * rounding:
        raise ValueError(
            "The points are collinear and enclose nothing. Give a closed outline, or keep the "
            "path open with closed=False (--open)."
        )
    return np.concatenate([array[:1], array[:0:-1]]) if signed_area(array) < 0 else array


def in_precision_of(points: Any, nodes: Points) -> np.ndarray:
    return nodes.astype(np.float32) if getattr(points, "dtype", None) == np.float32 else nodes


def is_simple(points: Points, closed: bool = True) -> bool:
    return bool((shapely.linearrings if closed else shapely.linestrings)(points).is_simple)


def warn_unless_simple(points: Points, closed: bool = True) -> None:
    if not is_simple(points, closed):
        warn(
            "The curve touches or crosses itself. It will run, but the convergence theorem "
            "doesn't cover it.",
            SelfIntersectionWarning,
            stacklevel=4,
        )
