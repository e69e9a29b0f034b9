"""ImageJ's regions of interest, in its coordinates: pixel corners lie at whole numbers."""

from pathlib import PurePosixPath
from typing import Any

import numpy as np
import shapely

from bgn_jax.fem.points import Points, as_line, clean
from bgn_jax.io.libraries import decoding, import_extra
from bgn_jax.io.limits import LimitError, check_points
from bgn_jax.io.notices import tell, tell_parts, titled
from bgn_jax.io.outline import Outline, box_points, ellipse_points, unusable, with_holes_placed

_OPEN = ("LINE", "POLYLINE", "FREELINE", "ANGLE")
_POINTS_BETWEEN_KNOTS = 16


def _fitted_spline(knots: Points, closed: bool) -> Points:
    """A cubic spline, with the square root of each chord as its parameter's step."""
    from scipy.interpolate import CubicSpline

    line = as_line(clean(knots, closed), closed)
    check_points(_POINTS_BETWEEN_KNOTS * len(line))
    at = np.append(0, np.cumsum(np.hypot(*np.diff(line, axis=0).T) ** 0.5))
    spline = CubicSpline(at, line, bc_type="periodic" if closed else "natural")
    return spline(np.linspace(0, at[-1], _POINTS_BETWEEN_KNOTS * len(at), endpoint=not closed))


def _boxed(roi: Any) -> Points:
    """An oval, or a rectangle whose corners may be rounded."""
    low, size = np.array([roi.left, roi.top], float), (roi.right - roi.left, roi.bottom - roi.top)
    if roi.subpixelrect:
        low, size = np.array([roi.xd, roi.yd]), (roi.widthd, roi.heightd)
    half = np.array(size) / 2
    if roi.roitype.name == "OVAL":
        return ellipse_points(low + half, (half[0], 0), (0, half[1]))
    if not (radius := min(roi.rounded_rect_arc_size / 2, 0.999 * half.min())) > 0:
        return box_points(low, low + size)
    core = shapely.Polygon(box_points(low + radius, low + size - radius))
    return shapely.get_coordinates(core.buffer(radius, quad_segs=64))


def _paths(roi: Any, closed: bool) -> list[Points]:
    if roi.roitype.name in ("RECT", "OVAL") and not roi.composite:
        return [_boxed(roi)]
    paths = [np.array(own, float).reshape(-1, 2) for own in roi.coordinates(multi=True)]
    is_fitted = "SPLINE_FIT" in (roi.options.name or "")
    return [_fitted_spline(own, closed) for own in paths] if is_fitted else paths


def _read_roi(data: bytes, what: str, name: str) -> list[Outline]:
    roifile = import_extra("roifile", "image")
    with decoding("ImageJ ROI", "Save it again, or as a mask.", "roifile"):
        roi = roifile.ImagejRoi.frombytes(data)
        name, closed = roi.name or name, roi.roitype.name not in _OPEN
        is_mark = roi.roitype.name == "POINT" or roi.subtype.name in ("TEXT", "IMAGE", "ARROW")
        paths = [] if is_mark else _paths(roi, closed)
    if is_mark:
        tell(f"{titled(what, name)} is a mark, not an outline, and is left out.")
    found = {"position": roi.position, "channel": roi.c_position, "slice": roi.z_position}
    properties = {key: own for key, own in (found | {"frame": roi.t_position}).items() if own}
    outlines = with_holes_placed([Outline(own, name, properties, True, closed) for own in paths])
    holes = sum(bool(own.place.get("hole")) for own in outlines)
    tell_parts(titled(what, name), len(outlines) - holes, holes)
    return outlines


def read_rois(files: dict[str, bytes]) -> list[Outline]:
    outlines, points = [], 0
    for number, (path, data) in enumerate(files.items(), 1):
        try:
            found = _read_roi(data, f"ROI {number}", name := PurePosixPath(path).stem)
        except LimitError:
            raise
        except ValueError as error:
            found = [unusable(error, name)]
        check_points(points := points + sum(len(own.points) for own in found))
        outlines += found
    return outlines
