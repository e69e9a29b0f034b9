"""From layers of features to outlines, for the formats that need little else."""

import json
import re
from pathlib import Path
from typing import Any

import shapely

from bgn_jax.io.decode import read_bytes
from bgn_jax.io.limits import check_points
from bgn_jax.io.markup import checked_xml
from bgn_jax.io.notices import tell
from bgn_jax.io.outline import Outline, named_crs, placed
from bgn_jax.io.readers.geometry import read_geometry
from bgn_jax.io.readers.maps.gdal import Layer, load
from bgn_jax.io.readers.options import Reading, listed

# GDAL gives every placemark these, which only tell a viewer how to draw it.
_KML_DISPLAY = {"altitudeMode", "tessellate", "extrude", "visibility", "drawOrder", "icon"}


def read_layers(layers: list[Layer]) -> list[Outline]:
    outlines, count, used = [], 0, []
    for layer in layers:
        place = {"layer": layer.name} | ({"crs": named_crs(layer.crs)} if layer.crs else {})
        # Plain row numbers say nothing.
        ids = layer.ids if layer.ids != list(range(1, len(layer.shapes) + 1)) else None
        for i, (shape, properties) in enumerate(zip(layer.shapes, layer.properties, strict=True)):
            found = read_geometry(
                shapely.Polygon() if shape is None else shape,
                "Feature",
                count := count + 1,
                properties,
            )
            outlines += placed(found, place | ({"id": ids[i]} if ids else {}))
            used += [layer.name] * bool(found)
    if len(names := list(dict.fromkeys(used))) > 1:
        tell(f"The layers {listed(names)} are all read. Choose one with --layer (layer=).")
    return outlines


def _without_unset(layers: list[Layer], dropped: set[str]) -> list[Layer]:
    """For formats in which GDAL makes up the columns."""
    return [
        layer._replace(
            properties=[
                {k: v for k, v in own.items() if v not in (None, "") and k not in dropped}
                for own in layer.properties
            ]
        )
        for layer in layers
    ]


def read_geopackage(data: bytes, path: Path | None, reading: Reading) -> list[Outline]:
    files = {"map.gpkg": data}
    # While a GIS has the file open, its latest edits are in this log.
    if path and (log := path.with_name(f"{path.name}-wal")).is_file():
        files["map.gpkg-wal"] = read_bytes(log)
    return read_layers(load("GeoPackage", files, reading.layer, return_fids=True))


def read_flatgeobuf(data: bytes, reading: Reading) -> list[Outline]:
    return read_layers(load("FlatGeobuf file", {"map.fgb": data}, reading.layer))


def _flattened(shape: Any) -> Any:
    """GDAL skips a collection inside another, whose members here inherit its properties."""
    if not isinstance(shape, dict) or not isinstance(shape.get("geometries"), list):
        return shape
    members = []
    for own in map(_flattened, shape["geometries"]):
        if isinstance(own, dict) and isinstance(own.get("geometries"), list):
            shared = {key: own[key] for key in ("id", "properties") if key in own}
            members += [shared | inner for inner in own["geometries"] if isinstance(inner, dict)]
        else:
            members.append(own)
    return shape | {"geometries": members}


def read_topojson(topology: dict[str, Any], reading: Reading) -> list[Outline]:
    # GDAL would follow a crs that is a link.
    members = {key: topology[key] for key in ("transform", "objects", "arcs") if key in topology}
    if isinstance(objects := members.get("objects"), dict):
        members["objects"] = {name: _flattened(own) for name, own in objects.items()}
    data = json.dumps({"type": "Topology"} | members, default=str).encode()
    layers = load("TopoJSON file", {"map.topojson": data}, reading.layer)
    outlines = read_layers(_without_unset(layers, set()))
    return placed(outlines, {"crs": topology["crs"]}) if "crs" in topology else outlines


def read_markup(root: str, documents: list[bytes], reading: Reading) -> list[Outline]:
    """`root` is "kml" or "gpx"."""
    files = {}
    for i, data in enumerate(documents):
        text = checked_xml(data, lambda count: check_points(count // 4))
        if "<NetworkLink" in text:
            tell("The file has links to others, which are not followed.")
        # The text is saved as UTF-8, whatever it declares.
        text = re.sub(r"^<\?xml.*?\?>", "", text, flags=re.DOTALL)
        files[f"map{i or ''}.{root}"] = ('<?xml version="1.0" encoding="UTF-8"?>' + text).encode()
    layers = load(f"{root.upper()} file", files, reading.layer)
    return read_layers(_without_unset(layers, _KML_DISPLAY))
