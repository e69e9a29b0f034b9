"""JSON, and what it parses to: chooses between GeoJSON, annotations and plain lists of points."""

import json
import re
from typing import Any

from bgn_jax.io.limits import MAX_NESTING
from bgn_jax.io.outline import Outline, placed
from bgn_jax.io.readers.annotations import coco, foreign, labelme
from bgn_jax.io.readers.annotations.point_lists import read_point_lists
from bgn_jax.io.readers.geometry import GEOJSON_TYPES, nesting_depths, read_feature
from bgn_jax.io.readers.maps.layers import read_topojson
from bgn_jax.io.readers.options import Reading


def _has(value: Any, key: str) -> bool:
    return isinstance(value, dict) and key in value


def _is_geojson(value: Any) -> bool:
    return _has(value, "type") and (value["type"] in GEOJSON_TYPES or _has(value, "coordinates"))


def _read_geojson(items: list[Any]) -> list[Outline]:
    outlines, count = [], 0
    for item in items:
        features, crs, place = [item], None, {}
        if _has(item, "type") and item["type"] == "FeatureCollection":
            features, crs = item.get("features"), item.get("crs")
            if not isinstance(features, list | tuple):
                raise ValueError('The FeatureCollection has no list of "features".')
            # A bbox is not kept, since the outlines move.
            members = {
                k: v for k, v in item.items() if k not in ("type", "features", "crs", "bbox")
            }
            place = {"collection_members": members} if members else {}
        for feature in features:
            outlines += placed(read_feature(feature, count := count + 1, crs), place)
    return outlines


def read_mapping(data: Any, reading: Reading) -> list[Outline]:
    items = data if isinstance(data, list) else [data]
    if any(map(_is_geojson, items[:10])):
        return _read_geojson(items)
    if _has(data, "arcs") and _has(data, "objects"):
        return read_topojson(data, reading)
    annotations = data["annotations"] if _has(data, "annotations") else items
    is_coco = isinstance(annotations, list) and any(
        _has(own, "segmentation") for own in annotations
    )
    if not is_coco:
        foreign.check_mapping(data)
    if is_coco or _has(data, "annotations"):
        return coco.read_coco(data if _has(data, "annotations") else {"annotations": items})
    if (
        _has(data, "shapes")
        and isinstance(shapes := data["shapes"], list)
        and any(_has(own, "label") for own in shapes)
    ):
        return labelme.read_shapes(shapes)
    return read_point_lists(data, reading)


def read_json(text: str, reading: Reading) -> list[Outline]:
    """One JSON value, or one a line."""
    if text.count("[") + text.count("{") > MAX_NESTING:
        nesting_depths(re.sub(r'"(?:[^"\\]|\\.)*+"?', "", text), "[{", "]}")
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
    return read_mapping(values[0] if len(values) == 1 else values, reading)
