"""DXF drawings, in which an outline is often many lines and arcs that meet."""

import re
from typing import Any

import numpy as np
import shapely

from bgn_jax.io.notices import tell
from bgn_jax.io.outline import Outline
from bgn_jax.io.readers.maps.gdal import Layer, load
from bgn_jax.io.readers.maps.layers import read_layers
from bgn_jax.io.readers.options import Reading, check_layer, is_chosen

DXF_START = re.compile(r"\s*(999[ \t]*\n.*\n\s*)*0[ \t]*\n\s*SECTION[ \t]*\n")
_NOTES = re.compile(r"Dimension|Leader|Text|Attribute")
# In text or binary form. GDAL gives each piece of a dimension the handle of the whole.
_DIMENSION = re.compile(rb"DIMENSION(?:\s+5\s+|\0\x05\0?)([0-9A-Fa-f]+)")
# Ends meet if they are nearer than this share of the drawing's size.
_TOUCHING = 1e-6


def _joined(lines: list[Any]) -> list[Any]:
    """Lines that meet in pairs become one. Those that are closed already stay apart."""
    paths = [shapely.get_coordinates(own) for own in lines]
    reach = _TOUCHING * np.ptp(np.vstack(paths), axis=0).max()
    ends = np.array([own[[0, -1]] for own in paths]).reshape(-1, 2)
    if not np.isfinite(reach):
        return lines
    points = shapely.points(ends)
    own, near = shapely.STRtree(points).query(points, "dwithin", distance=reach)
    first = np.arange(len(ends))
    np.minimum.at(first, own, near)
    for path, pair in zip(paths, ends[first].reshape(-1, 2, 2), strict=True):
        path[[0, -1]] = pair
    # A line that was drawn twice would make a junction of each of its ends.
    distinct = {min(own.tobytes(), own[::-1].tobytes()): own for own in paths}
    snapped = [shapely.LineString(own) for own in distinct.values()]
    pieces = shapely.MultiLineString([own for own in snapped if not own.is_closed])
    rings = [own for own in snapped if own.is_closed and own.length]
    return [*rings, *shapely.get_parts(shapely.line_merge(pieces))]


def _as_layer(name: str, shapes: list[Any]) -> Layer:
    parts = shapely.get_parts(shapely.get_parts(shapes))
    lines = [own for own in parts if isinstance(own, shapely.LineString) and not own.is_empty]
    areas = [own for own in parts if isinstance(own, shapely.Polygon)]
    found = [*(_joined(lines) if lines else []), *areas]
    return Layer(name, "", None, found, [{"layer": name} for _ in found])


def read_dxf(data: bytes, reading: Reading) -> list[Outline]:
    drawn, notes, has_splines = [], 0, False
    dimensions = {own.decode() for own in _DIMENSION.findall(data)}
    for entities in load("DXF drawing", {"drawing.dxf": data}, None):
        for shape, own in zip(entities.shapes, entities.properties, strict=True):
            kind = own.get("SubClasses") or ""
            is_note = _NOTES.search(kind) or own.get("EntityHandle") in dimensions
            if shape is None or own.get("PaperSpace") or is_note or not shape.length:
                notes += 1
            else:
                drawn.append((own.get("Layer") or "0", shape, "Hatch" in kind))
                has_splines |= "Spline" in kind and is_chosen(reading.layer, drawn[-1][0])
    if has_splines:
        tell(
            "GDAL samples splines coarsely, and misplaces the ends of periodic ones. For an exact "
            "outline, convert them to polylines."
        )
    check_layer(reading.layer, (name for name, *_ in drawn))
    drawn = [own for own in drawn if is_chosen(reading.layer, own[0])]
    # A hatch fills an outline that is usually drawn as well.
    kept = [own for own in drawn if not own[2]] or drawn
    if notes := notes + len(drawn) - len(kept):
        tell(f"{notes} texts, points, dimensions, hatches or items on a sheet are left out.")
    layers: dict[str, list[Any]] = {}
    for name, shape, _ in kept:
        layers.setdefault(name, []).append(shape)
    return read_layers([_as_layer(name, shapes) for name, shapes in layers.items()])
