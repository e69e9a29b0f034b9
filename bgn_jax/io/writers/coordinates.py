"""Outlines as text, CSV, GeoJSON and SVG, with their coordinates unchanged."""

import csv
import io
import json
from collections.abc import Callable
from typing import Any
from xml.etree import ElementTree

import numpy as np

from bgn_jax.fem.points import as_line
from bgn_jax.io.outline import Outline
from bgn_jax.io.writers.escape import csv_cell, printable
from bgn_jax.io.writers.geojson import to_geojson
from bgn_jax.io.writers.tables import column_names, to_json


def _line(outline: Outline) -> list[list[float]]:
    return as_line(outline.points, outline.closed).tolist()


def _to_text(outlines: list[Outline]) -> str:
    # The repeated first point tells a reader that the empty line after it is no slip.
    return "\n".join("".join(f"{x!r} {y!r}\n" for x, y in _line(one)) for one in outlines)


def _to_csv(outlines: list[Outline]) -> str:
    def cell(value: Any) -> Any:
        return csv_cell(json.dumps(value) if isinstance(value, dict | list) else value)

    keys = column_names([outline.properties for outline in outlines])
    named = any(outline.name for outline in outlines)
    text, are_closed = io.StringIO(), all(outline.closed for outline in outlines)
    writer = csv.writer(text, lineterminator="\n")
    extras = [f"property {printable(key)}" for key in keys]
    writer.writerow(["id", "x", "y", *["name"] * named, *extras])
    for number, outline in enumerate(outlines, 1):
        rest = [*[cell(outline.name)] * named, *(cell(outline.properties.get(k)) for k in keys)]
        # Beside open paths, a ring shows itself by its repeated first point.
        points = outline.points.tolist() if are_closed else _line(outline)
        writer.writerows([number, *point, *rest] for point in points)
    return text.getvalue()


def _data(outline: Outline) -> str:
    data = "M" + " L".join(f"{x!r},{y!r}" for x, y in outline.points.tolist())
    return data + " Z" * outline.closed


def _figures(outlines: list[Outline]) -> list[list[Outline]]:
    """Each outline, followed by its holes."""

    def key(own: Outline) -> tuple[Any, ...]:
        return own.place.get("feature"), own.place.get("part"), own.name

    figures = {i: [own] for i, own in enumerate(outlines)}
    shells = {key(own): i for i, own in enumerate(outlines) if not own.place.get("hole")}
    for i, own in enumerate(outlines):
        if own.place.get("hole") and key(own) in shells:
            figures[shells[key(own)]] += figures.pop(i)
    return list(figures.values())


def _to_svg(outlines: list[Outline]) -> str:
    points = np.concatenate([outline.points for outline in outlines])
    margin = np.ptp(points, axis=0).max() / 20
    box = np.concatenate([points.min(axis=0) - margin, np.ptp(points, axis=0) + 2 * margin])
    root = ElementTree.Element(
        "svg", xmlns="http://www.w3.org/2000/svg", viewBox=" ".join(map(repr, box.tolist()))
    )
    style = {"fill": "none", "stroke": "black", "stroke-width": f"{margin / 20:.3g}"}
    for outline, *holes in _figures(outlines):
        path = ElementTree.SubElement(
            root, "path", style, d=" ".join(map(_data, (outline, *holes)))
        )
        if holes:
            path.set("fill-rule", "evenodd")
        if outline.name:
            ElementTree.SubElement(path, "title").text = printable(outline.name)
        if outline.properties:
            ElementTree.SubElement(path, "desc").text = to_json(outline.properties, None).strip()
    return ElementTree.tostring(root, encoding="unicode") + "\n"


OUTLINE_FORMATS: dict[str, Callable[[list[Outline]], str]] = {
    ".txt": _to_text,
    ".csv": _to_csv,
    ".geojson": to_geojson,
    ".json": to_geojson,
    ".svg": _to_svg,
}
