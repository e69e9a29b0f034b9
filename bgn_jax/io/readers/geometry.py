"""Shapely geometries, and WKT and GeoJSON by way of them."""

import json
import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import shapely

from bgn_jax.io.limits import MAX_NESTING, check_nesting, check_points
from bgn_jax.io.outline import Outline, tell, tell_open, tell_parts
from bgn_jax.io.readers.arrays import read_array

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


def read_geometry(
    geometry: Any,
    closed: bool,
    what: str = "The geometry",
    properties: dict[str, Any] | None = None,
) -> list[Outline]:
    check_points(shapely.get_num_coordinates(geometry))
    properties = properties or {}
    name = next((str(v) for k, v in properties.items() if k.lower() == "name" and v), "")
    what = f"{what} ({name!r})" if name else what
    every = list(_simple_parts(geometry))
    parts = [part for part in every if not isinstance(part, shapely.Point)]
    if not every or len(parts) < len(every):
        tell(f"{what} is empty or has single points, which are left out.")
    rings = []
    for part in parts:
        if isinstance(part, shapely.Polygon):
            rings += [part.exterior, *part.interiors]
        else:
            rings.append(part)
            if closed and not part.is_closed:
                tell_open(what)
    tell_parts(what, len(parts), len(rings) - len(parts))
    return [
        Outline(shapely.get_coordinates(ring), name, properties, closed=closed or ring.is_closed)
        for ring in rings
    ]


def _depths(text: str, opening: str, closing: str) -> np.ndarray:
    """The nesting after each character, checked before any recursive parser sees the text."""
    codes = np.frombuffer(text.encode("ascii", "replace"), np.uint8)
    change = np.zeros(256, np.int8)
    change[list(opening.encode())], change[list(closing.encode())] = 1, -1
    depths = np.cumsum(change[codes], dtype=np.int32)
    check_nesting(depths.max(initial=0))
    return depths


def read_wkt(text: str, closed: bool) -> list[Outline]:
    """One geometry, or several in a row."""
    text = re.sub(r"(?im)^\s*#.*$|SRID=\d+;", "", text)
    ends = np.flatnonzero(np.diff((_depths(text, "(", ")") > 0).astype(np.int8)) < 0) + 2
    outlines = []
    for number, (start, stop) in enumerate(zip([0, *ends], [*ends, None], strict=True), 1):
        if piece := text[start:stop].strip(' \t\n;,"'):
            try:
                with np.errstate(invalid="ignore"):
                    geometry = shapely.from_wkt(piece)
            except (shapely.errors.ShapelyError, NotImplementedError) as error:
                line = text.count("\n", 0, text.index(piece, start)) + 1
                raise ValueError(f"Line {line}: this is not valid WKT ({error}).") from error
            outlines += read_geometry(geometry, closed, f"Geometry {number}")
    return outlines


def _read_feature(feature: Any, closed: bool, what: str) -> list[Outline]:
    try:
        is_feature = feature["type"] == "Feature"
        geometry = feature["geometry"] if is_feature else feature
        properties = dict(feature.get("properties") or {})
        with np.errstate(invalid="ignore"):
            shape = shapely.geometry.shape(geometry) if geometry else shapely.Polygon()
    except (
        shapely.errors.ShapelyError,
        AttributeError,
        LookupError,
        TypeError,
        ValueError,
        OverflowError,
    ) as error:
        raise ValueError(f"{what} is not valid GeoJSON ({error!r}). Correct it.") from error
    return read_geometry(shape, closed, what, properties)


def read_mapping(data: Any, closed: bool) -> list[Outline]:
    """Parsed GeoJSON, a list of features, or plain lists of points."""
    if isinstance(data, dict) and data.get("type") == "FeatureCollection":
        data = data.get("features")
        if not isinstance(data, list):
            raise ValueError('The FeatureCollection has no list of "features".')
    features = data if isinstance(data, list) else [data]
    if features and isinstance(features[0], list):
        return read_array(data, closed)
    return [
        outline
        for number, feature in enumerate(features, 1)
        for outline in _read_feature(feature, closed, f"Feature {number}")
    ]


def read_json(text: str, closed: bool) -> list[Outline]:
    """One JSON value, or one a line."""
    if text.count("[") + text.count("{") > MAX_NESTING:
        _depths(re.sub(r'"(?:[^"\\]|\\.)*+"?', "", text), "[{", "]}")
    decoder, blank, values = json.JSONDecoder(), re.compile(r"[\s\x1e]*"), []
    position = 0
    while (position := blank.match(text, position).end()) < len(text):  # type: ignore[union-attr]
        try:
            value, position = decoder.raw_decode(text, position)
        except json.JSONDecodeError as error:
            raise ValueError(
                f"Line {error.lineno}, column {error.colno}: this is not valid JSON ({error.msg})."
            ) from error
        values.append(value)
    return read_mapping(values[0] if len(values) == 1 else values, closed)
