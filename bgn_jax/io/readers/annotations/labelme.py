"""The shapes of a labelme file."""

from typing import Any

import numpy as np

from bgn_jax.io.notices import tell, titled
from bgn_jax.io.outline import Outline, box_points, ellipse_points, unusable
from bgn_jax.io.readers.annotations.point_lists import as_points

_CLOSED, _OPEN = ("polygon", "rectangle", "rotation", "oriented_rectangle"), ("line", "linestrip")


def _read_shape(shape: dict[str, Any], name: str, properties: dict[str, Any]) -> Outline:
    kind, points = (
        str(shape.get("shape_type") or "polygon").strip().lower(),
        as_points(shape.get("points")).astype(float),
    )
    if kind == "circle" and len(points) == 2:
        radius = np.hypot(*(points[1] - points[0]))
        points = ellipse_points(points[0], (radius, 0), (0, radius))
    elif kind == "rectangle" and len(points) == 2:
        points = box_points(*points)
    elif kind not in (*_CLOSED, *_OPEN):
        raise ValueError(f"A shape of the type {kind!r} is not read. Export it as a label image.")
    return Outline(points, name, properties, y_down=True, closed=kind not in _OPEN)


def read_shapes(shapes: list[Any]) -> list[Outline]:
    outlines = []
    for number, shape in enumerate(shapes, 1):
        shape = shape if isinstance(shape, dict) else {}
        name, keys = str(shape.get("label", "")), ("label", "group_id", "description", "flags")
        properties = {key: shape[key] for key in keys if shape.get(key) not in (None, "", {})}
        if shape.get("shape_type") in ("point", "points"):
            tell(f"{titled(f'Shape {number}', name)} has single points, which are left out.")
            continue
        try:
            outlines.append(_read_shape(shape, name, properties))
        except ValueError as error:
            outlines.append(unusable(error, name, properties))
    return outlines
