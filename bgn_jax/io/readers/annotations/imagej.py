"""ImageJ's regions of interest, in its coordinates: pixel corners lie at whole numbers."""

from pathlib import PurePosixPath
from typing import Any

import numpy as np

from bgn_jax.fem.points import Points, as_line, clean
from bgn_jax.io.libraries import decoding, import_extra
from bgn_jax.io.limits import LimitError, check_points
from bgn_jax.io.notices import tell, tell_parts, titled
from bgn_jax.io.outline import Outline, box_points, ellipse_points, unusable, with_holes_placed

_OPEN = ("LINE", "POLYLINE", "FREELINE", "ANGLE")
_POINTS_BETWEEN_KNOTS, _POINTS_ON_AN_ARC = 16, 64
# To move, for a line, for a quadratic and a cubic arc, and to close.
_POINTS_OF_A_STEP = {0: 1, 1: 1, 2: 2, 3: 3, 4: 0}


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
    # Java limits the width and the height of the corners' ellipse each on its own.
    if not (radii := np.minimum(roi.rounded_rect_arc_size / 2, half)).min() > 0:
        return box_points(low, low + size)
    turn = np.linspace(0, np.pi / 2, _POINTS_ON_AN_ARC + 1)
    arc = np.column_stack([np.cos(turn), np.sin(turn)]) * radii + half - radii
    right = np.vstack([arc[::-1] * (1, -1), arc])
    return low + half + np.vstack([right, -right])


def _segments(path: list[float]) -> list[Points]:
    """Of a Java path: each step is a code, then its points. Two or three make a Bézier arc."""
    parts: list[list[Points]] = []
    at, t = 0, np.linspace(0, 1, _POINTS_ON_AN_ARC + 1)[1:, None, None]
    check_points(len(path) // 3)
    while at < len(path):
        code = int(path[at])
        count = _POINTS_OF_A_STEP[code]
        points = np.reshape(path[at + 1 : at + 1 + 2 * count], (count, 2))
        if count > 1:
            points = np.vstack([parts[-1][-1][-1:], points])[None]
            for _ in range(count):
                points = (1 - t) * points[:, :-1] + t * points[:, 1:]
        if code == 0:
            parts.append([])
        parts[-1].append(points.reshape(-1, 2) if count else parts[-1][0])
        at += 1 + 2 * count
    return list(map(np.vstack, parts))


def _paths(roi: Any, closed: bool) -> list[Points]:
    if roi.roitype.name in ("RECT", "OVAL") and not roi.composite:
        return [_boxed(roi)]
    if roi.multi_coordinates is not None:
        return _segments(roi.multi_coordinates.tolist())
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
