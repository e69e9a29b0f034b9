"""The calibration in a TIFF file: GeoTIFF's tags, OME's description, or the resolution."""

import html
import re
from typing import Any

import numpy as np

from bgn_jax.io.readers.images.calibration import Calibration, pixel_size

_PIXEL_SCALE, _TIE_POINTS, _TRANSFORMATION = 33550, 33922, 34264
_PIXEL_IS_POINT, _GEOGRAPHIC, _USER_DEFINED = 2, 2, 32767
_RESOLUTION_UNITS = {2: "inch", 3: "cm", 4: "mm", 5: "µm"}
_METRES = {"m": 1, "cm": 1e-2, "mm": 1e-3, "µm": 1e-6, "nm": 1e-9, "pm": 1e-12}


def _georeference(page: Any) -> Calibration | None:
    scale, ties, whole = map(page.tags.valueof, (_PIXEL_SCALE, _TIE_POINTS, _TRANSFORMATION))
    if whole is not None:
        matrix = np.reshape(whole, (4, 4))[:2, [0, 1, 3]].astype(float)
    elif ties is not None and scale is not None:
        (column, row, _, x, y), (width, height) = np.ravel(ties)[:5], scale[:2]
        matrix = np.array([[width, 0, x - column * width], [0, -height, y + row * height]])
    else:
        return None if ties is None else Calibration(None, is_map=True)
    keys = page.geotiff_tags or {}
    if keys.get("GTRasterTypeGeoKey") != _PIXEL_IS_POINT:  # Whole numbers are then pixel corners.
        matrix[:, 2] += matrix[:, :2].sum(axis=1) / 2
    is_geographic = keys.get("GTModelTypeGeoKey") == _GEOGRAPHIC
    code = int(keys.get("GeographicTypeGeoKey" if is_geographic else "ProjectedCSTypeGeoKey", 0))
    return Calibration(matrix, "", True, f"EPSG:{code}" if 0 < code < _USER_DEFINED else None)


def _in_one_unit(width: float, unit: str, height: float, its_unit: str) -> Calibration | None:
    unit, its_unit = (re.sub(r"^(um|μm|microns?|\\u00B5m)$", "µm", own) for own in (unit, its_unit))
    if unit != its_unit:
        height *= _METRES.get(its_unit, np.nan) / _METRES.get(unit, np.nan)
    return pixel_size(width, height, unit)


def _ome_size(description: str, number: int) -> Calibration | None:
    """Only two attributes are needed, so no XML parser sees the text."""
    elements = re.findall(r"<(?:\w+:)?Pixels\s[^<>]*>", description)[number : number + 1]
    pairs = re.findall(r"""PhysicalSize(\w+)\s*=\s*["']([^"']*)""", "".join(elements))
    sizes = {key: html.unescape(value) for key, value in pairs}
    if "X" not in sizes:
        return None
    width = float(sizes["X"]), sizes.get("XUnit", "µm")
    height = (float(sizes["Y"]), sizes.get("YUnit", "µm")) if "Y" in sizes else width
    return _in_one_unit(*width, *height)


def _resolution(page: Any, imagej: dict[str, Any]) -> Calibration | None:
    (across, down), unit = page.resolution, imagej.get("unit")
    unit = str(unit or _RESOLUTION_UNITS.get(page.resolutionunit, ""))
    # Without a calibration, programs write 1, or the dots per inch of a screen.
    is_default = not unit or unit == "pixel" or (unit == "inch" and round(across) in (1, 72, 96))
    if (is_default and across == down) or not across > 0 < down:
        return None
    return _in_one_unit(1 / across, unit, 1 / down, str(imagej.get("yunit", unit)))


def calibration_of(tiff: Any, page: Any, series: int) -> Calibration | None:
    """A damaged one counts as none: the pixels can do without."""
    try:
        return (
            _georeference(page)
            or _ome_size(tiff.ome_metadata or "", series)
            or _resolution(page, tiff.imagej_metadata or {})
        )
    except (ArithmeticError, LookupError, TypeError, ValueError):
        return None
