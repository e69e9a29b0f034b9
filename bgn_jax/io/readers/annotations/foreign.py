"""Exports of annotation tools that are not read. They would pass for plain points, and be wrong."""

import re
from collections.abc import Iterable
from pathlib import PurePosixPath
from typing import Any

_REMEDIES = {
    "Label Studio": "Its points are percentages. Export it as COCO, or brush labels as PNG.",
    "VIA": "Choose Annotation, Export Annotations (COCO format).",
    "CVAT": "Export the dataset as COCO 1.0, and name the .json file in it.",
    "YOLO": (
        "Its points are shares of an image whose size it does not give. Export the dataset as "
        "COCO. If this is a table of points, name x and y with --columns (columns=)."
    ),
}
# Keys that only these tools write, all of which one object must have.
_KEYS = {
    "Label Studio": [
        {"original_width", "original_height"},
        {"from_name", "to_name"},
        {"data", "annotations", "project"},
    ],
    "VIA": [{"shape_attributes"}, {"_via_img_metadata"}, {"vid", "xy"}, {"file_attributes"}],
    "CVAT": [{"label_id", "z_order"}, {"dm_format_version"}, {"occluded", "z_order", "points"}],
}
_HEADERS = {
    "Label Studio": r"(?s)(?=.*\bannotation_id\b).*\blead_time\b|.*\"\"original_width\"\"",
    "VIA": r"(?s).*region_shape_attributes|.*spatial_coordinates",
    "CVAT": r"(?s).*<annotations>\s*(<version>|<meta>|<image\b|<track\b)",
}
_SHARE = r"(?:-?0?\.\d+|1\.0\d*|[01]\.?|-?\d(?:\.\d+)?e-\d+|[01]\.0*e\+0+)"
_YOLO_ROW = re.compile(rf"\d{{1,4}}(?:\.0*)?(?:[ \t]+{_SHARE}){{4,}}+(?:[ \t]+\d+)?")
_LOOKED_AT = 20


def _refusal(tool: str) -> ValueError:
    return ValueError(f"This is a {tool} export, which bgn-jax does not read. {_REMEDIES[tool]}")


def check_mapping(data: Any) -> None:
    pending = [data]
    while pending:
        value = pending.pop()
        if isinstance(value, dict):
            for tool, signs in _KEYS.items():
                if any(own <= value.keys() for own in signs):
                    raise _refusal(tool)
            pending += [own for own in value.values() if isinstance(own, dict | list)]
        elif isinstance(value, list) and value and isinstance(value[0], dict):
            pending += value
        elif isinstance(value, list):
            pending += value[:1]


def _is_yolo(text: str) -> bool:
    """A class and at least four shares in each row, where a table would have two or three."""
    rows = [own.strip() for own in text.split("\n", _LOOKED_AT)[:_LOOKED_AT] if own.strip()]
    if not rows or not all(_YOLO_ROW.fullmatch(own) and "." in own for own in rows):
        return False
    fields = [own.split() for own in rows]
    if len(rows) < 3 or len(set(map(len, fields))) > 1:
        return True
    # A table may have a counter, x, y, and columns of zeros.
    return sum(any(map(float, own)) for own in list(zip(*fields, strict=True))[1:]) > 3


def check_text(text: str, has_columns: bool) -> None:
    for tool, sign in _HEADERS.items():
        if re.match(sign, text[:2048]):
            raise _refusal(tool)
    if not has_columns and _is_yolo(text):
        raise _refusal("YOLO")


def check_archive(names: Iterable[str]) -> None:
    paths = [PurePosixPath(name) for name in names]
    if any(own.name in ("annotations.xml", "task.json") for own in paths):
        raise _refusal("CVAT")
    if any(own.name in ("data.yaml", "obj.names", "obj.data", "classes.txt") for own in paths):
        raise _refusal("YOLO")
