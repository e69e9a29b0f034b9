"""The polygons and masks of COCO annotations."""

import dataclasses
from typing import Any

from bgn_jax.io.limits import LimitError, check_points
from bgn_jax.io.notices import tell_parts, titled
from bgn_jax.io.outline import Outline, feature_key, unusable
from bgn_jax.io.readers.annotations.point_lists import as_points
from bgn_jax.io.readers.annotations.run_lengths import read_run_lengths


def _lookup(entries: Any, key: str) -> dict[str, Any]:
    listed = entries if isinstance(entries, list) else []
    return {str(own.get("id")): own.get(key) for own in listed if isinstance(own, dict)}


def _read_mask(mask: Any, number: int, name: str, properties: dict[str, Any]) -> list[Outline]:
    found = read_run_lengths(mask, titled(f"Annotation {number}", name))
    key = feature_key(number, found[0].points)
    places = (
        {"feature": key, "part": own.place.get("feature", i), "hole": own.place.get("hole", False)}
        for i, own in enumerate(found)
    )
    return [
        dataclasses.replace(own, name=name, properties=properties, place=place)
        for own, place in zip(found, places, strict=True)
    ]


def _read_annotation(
    polygons: Any, number: int, name: str, properties: dict[str, Any]
) -> list[Outline]:
    if isinstance(polygons, dict):
        return _read_mask(polygons, number, name, properties)
    if not isinstance(polygons, list) or not polygons:
        raise ValueError("This annotation has no segmentation. Export it with polygons.")
    polygons = polygons if isinstance(polygons[0], list) else [polygons]
    if not all(isinstance(flat, list) and len(flat) % 2 == 0 for flat in polygons):
        raise ValueError("A polygon must be a list x, y, x, y, ... Correct it.")
    parts = [as_points(zip(flat[::2], flat[1::2], strict=True)).astype(float) for flat in polygons]
    tell_parts(titled(f"Annotation {number}", name), len(parts), 0)
    key = feature_key(number, parts[0])
    return [
        Outline(
            own, name, properties, y_down=True, place={"feature": key, "part": i, "hole": False}
        )
        for i, own in enumerate(parts)
    ]


def read_coco(data: dict[str, Any]) -> list[Outline]:
    """An outline is named by its category and its annotation's id."""
    if not isinstance(annotations := data["annotations"], list):
        raise ValueError('COCO needs a list of "annotations".')
    categories, images = (
        _lookup(data.get("categories"), "name"),
        _lookup(data.get("images"), "file_name"),
    )
    outlines, points = [], 0
    for number, own in enumerate(annotations, 1):
        own = own if isinstance(own, dict) else {}
        found = {
            "id": own.get("id"),
            "category": categories.get(str(own.get("category_id")), own.get("category_id")),
            "image": images.get(str(own.get("image_id")), own.get("image_id")),
        }
        properties = {key: value for key, value in found.items() if value is not None}
        name = " ".join(str(properties[key]) for key in ("category", "id") if key in properties)
        try:
            read = _read_annotation(own.get("segmentation"), number, name, properties)
        except LimitError:
            raise
        except ValueError as error:
            read = [unusable(error, name, properties)]
        check_points(points := points + sum(len(outline.points) for outline in read))
        outlines += read
    return outlines
