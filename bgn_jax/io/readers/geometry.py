"""Shapely geometries, and WKT and GeoJSON by way of them."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import shapely

from bgn_jax.io.limits import check_nesting, check_points
from bgn_jax.io.notices import tell, tell_parts, titled
from bgn_jax.io.outline import Outline, feature_key, placed, unusable

GEOJSON_TYPES = (
    *("FeatureCollection", "Feature", "GeometryCollection", "Polygon", "MultiPolygon"),
    *("LineString", "MultiLineString", "LinearRing", "Point", "MultiPoint"),
)
# A bbox is not kept, since the outlines move.
_MEMBERS = {"type", "id", "crs", "bbox", "properties", "geometry", "coordinates", "geometries"}
WKT_START = re.compile(
    r"(?i)\s*(SRID=\d+;)?\s*((MULTI)?(POLYGON|LINESTRING|POINT)|LINEARRING|GEOMETRYCOLLECTION)"
    r"\s*(Z|M|ZM)?\s*(\(|EMPTY)"
)


def _simple_parts(geometry: Any) -> Iterator[Any]:
    if hasattr(geometry, "geoms"):
        for part in geometry.geoms:
            yield from _simple_parts(part)
    elif not geometry.is_empty:
        yield geometry


def _name_in(properties: dict[str, Any]) -> str:
    return next((str(v) for k, v in properties.items() if str(k).lower() == "name" and v), "")


def _crosses_the_date_line(parts: list[Any]) -> bool:
    """An edge from −180 to 180 itself is how a map closes a polar cap."""
    low, high = np.reshape(shapely.total_bounds(parts or [shapely.Polygon()]), (2, 2))
    if not (low[0] < -140 and high[0] > 140 and (np.abs([low, high]) <= (180.001, 90.001)).all()):
        return False
    jumps = [np.abs(np.diff(shapely.get_coordinates(own)[:, 0])) for own in parts]
    return any(((own > 320) & (own < 359.999)).any() for own in jumps)


def read_geometry(
    geometry: Any, kind: str = "Geometry", number: int = 1, properties: dict[str, Any] | None = None
) -> list[Outline]:
    check_points(shapely.get_num_coordinates(geometry))
    properties = properties or {}
    what = titled(f"{kind} {number}", name := _name_in(properties))
    every = list(_simple_parts(geometry))
    parts = [part for part in every if not isinstance(part, shapely.Point)]
    if not every or len(parts) < len(every):
        tell(f"{what} is empty or has single points, which are left out.")
    if _crosses_the_date_line(parts):
        tell(
            f"{what} seems to cross the date line, and is read as if it went round the globe. "
            "Project it, or add 360 to its negative longitudes."
        )
    key = feature_key(number, shapely.get_coordinates(geometry))
    shared = {"feature": key, "multi": geometry.geom_type.startswith("Multi")}
    outlines = []
    for index, part in enumerate(parts):
        is_polygon = isinstance(part, shapely.Polygon)
        for i, ring in enumerate([part.exterior, *part.interiors] if is_polygon else [part]):
            place, closed = shared | {"part": index, "hole": i > 0}, is_polygon or ring.is_closed
            outlines.append(
                Outline(shapely.get_coordinates(ring), name, properties, False, closed, place)
            )
    tell_parts(what, len(parts), len(outlines) - len(parts))
    return outlines


def nesting_depths(text: str, opening: str, closing: str) -> np.ndarray:
    """The nesting after each character, checked before any recursive parser sees the text."""
    codes = np.frombuffer(text.encode("ascii", "replace"), np.uint8)
    change = np.zeros(256, np.int8)
    change[list(opening.encode())], change[list(closing.encode())] = 1, -1
    depths = np.cumsum(change[codes], dtype=np.int32)
    check_nesting(depths.max(initial=0))
    return depths


def read_wkt(text: str) -> list[Outline]:
    """One geometry, or several in a row."""
    text = re.sub(r"(?im)^\s*#.*$|SRID=\d+;", "", text)
    ends = np.flatnonzero(np.diff((nesting_depths(text, "(", ")") > 0).astype(np.int8)) < 0) + 2
    outlines = []
    for number, (start, stop) in enumerate(zip([0, *ends], [*ends, None], strict=True), 1):
        if piece := text[start:stop].strip(' \t\n;,"'):
            try:
                with np.errstate(invalid="ignore"):
                    geometry = shapely.from_wkt(piece)
            except (shapely.errors.ShapelyError, NotImplementedError) as error:
                line = text.count("\n", 0, text.index(piece, start)) + 1
                outlines.append(unusable(f"Line {line}: this is not valid WKT ({error})."))
            else:
                outlines += read_geometry(geometry, "Geometry", number)
    return outlines


def _planar(value: Any) -> Any:
    """A geometry without the height and the measure that may follow x and y."""
    if isinstance(value, dict):
        return {key: _planar(own) for key, own in value.items()}
    if not isinstance(value, list | tuple) or not value:
        return value
    return list(map(_planar, value)) if isinstance(value[0], dict | list | tuple) else value[:2]


def _unknown_members(mapping: dict[str, Any]) -> dict[str, Any] | None:
    return {key: value for key, value in mapping.items() if key not in _MEMBERS} or None


def read_feature(feature: Any, number: int, crs: Any = None) -> list[Outline]:
    """A GeoJSON feature or geometry."""
    properties: dict[str, Any] = {}
    try:
        geometry = feature["geometry"] if feature["type"] == "Feature" else feature
        properties = dict(feature.get("properties") or {})
        with np.errstate(invalid="ignore"):
            shape = shapely.geometry.shape(_planar(geometry)) if geometry else shapely.Polygon()
    except (
        shapely.errors.ShapelyError,
        AttributeError,
        LookupError,
        TypeError,
        ValueError,
        OverflowError,
    ) as error:
        problem = f"Feature {number} is not valid GeoJSON ({error!r}). Correct it."
        return [unusable(problem, _name_in(properties), properties)]
    kept = {"id": feature.get("id"), "crs": feature.get("crs", crs)}
    if geometry is not feature:
        kept["members"] = _unknown_members(feature)
    kept["geometry_members"] = _unknown_members(geometry or {})
    for key, value in (kept.get("members") or {}).items():
        if isinstance(value, dict) and "coordinates" in value:
            tell(f"Feature {number} has a {key}, which is kept as it is and not evolved.")
    outlines = read_geometry(shape, "Feature", number, properties)
    return placed(outlines, {key: value for key, value in kept.items() if value is not None})
