"""Points in JSON that follows no standard."""

import dataclasses
from typing import Any

import numpy as np

from bgn_jax.fem.points import Points
from bgn_jax.io.limits import check_points
from bgn_jax.io.outline import Outline, unusable
from bgn_jax.io.readers.lists import outline_of_list, split_at_nan
from bgn_jax.io.readers.options import Reading

_LISTS = (
    *("points", "vertices", "coordinates", "coords", "contour", "contours", "outline", "outlines"),
    *("polygon", "polygons", "curve", "curves", "shapes", "boundary", "path", "paths", "rings"),
)
_NAMES = ("name", "label", "id")
_FORMS = 'Give GeoJSON, labelme, COCO, or points as [[x, y], ...] or {"x": [...], "y": [...]}.'


def _lowered(mapping: dict[Any, Any]) -> dict[str, Any]:
    return {str(key).strip().lower(): value for key, value in mapping.items()}


def _point(value: Any) -> Any:
    """The two coordinates, if the value looks like one point."""
    if isinstance(value, dict):
        own = _lowered(value)
        value = [own["x"], own["y"]] if "x" in own and "y" in own else None
    if isinstance(value, list | tuple) and len(value) == 1 and isinstance(value[0], list):
        value = value[0]
    is_flat = isinstance(value, list | tuple) and not any(
        isinstance(v, list | tuple | dict) for v in value
    )
    return value if is_flat and value else None


def as_points(value: Any) -> Points:
    """From a list of [x, y], or of objects with an x and a y."""
    try:
        rows = [_point(own) for own in value]
        check_points(len(rows))
        # Whole numbers stay so, as a resumed sweep knows an outline by its bytes.
        points = np.array(rows)
        points = points if points.dtype.kind in "if" else np.array(rows, float)
        if points.ndim == 2 and points.shape[1] == 2:
            return points
    except (TypeError, ValueError, OverflowError):
        pass
    raise ValueError("The points are ragged or no numbers. Each must be one x and one y.")


def _read(value: Any, reading: Reading, name: str) -> list[Outline]:
    if isinstance(value, dict):
        return _read_object(value, reading, name)
    if not isinstance(value, list | tuple) or not value:
        return []
    if _point(value[0]) is None:
        return [outline for own in value for outline in _read(own, reading, name)]
    try:
        return [
            outline_of_list(own, reading.closed, name) for own in split_at_nan(as_points(value))
        ]
    except ValueError as error:
        return [unusable(error, name)]


def _read_object(mapping: dict[Any, Any], reading: Reading, name: str) -> list[Outline]:
    own = _lowered(mapping)
    plain = {k: v for k, v in mapping.items() if isinstance(v, str | int | float)}
    name = next((str(own[key]) for key in _NAMES if isinstance(own.get(key), str | int)), name)
    if isinstance(own.get("x"), list) and isinstance(own.get("y"), list):
        if len(own["x"]) != len(own["y"]):
            return [unusable("The lists x and y differ in length. Correct them.", name)]
        found = _read(list(zip(own["x"], own["y"], strict=True)), reading, name)
    elif keys := [key for key in _LISTS if isinstance(own.get(key), list | dict)]:
        found = [outline for key in keys for outline in _read(own[key], reading, name)]
    else:
        found = [
            outline for key, value in mapping.items() for outline in _read(value, reading, str(key))
        ]
    return [
        dataclasses.replace(outline, properties=plain | outline.properties) for outline in found
    ]


def read_point_lists(data: Any, reading: Reading) -> list[Outline]:
    if not (outlines := _read(data, reading, "")):
        raise ValueError(f"There is no list of points in it. {_FORMS}")
    return outlines
