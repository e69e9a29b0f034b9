"""GDAL, kept to one format and to a copy of the file: it can open no other, nor the network."""

import json
import re
import tempfile
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import shapely

from bgn_jax.io.children import run_script
from bgn_jax.io.libraries import decoding, import_extra
from bgn_jax.io.limits import check_points
from bgn_jax.io.notices import tell
from bgn_jax.io.readers.options import check_layer

# For each format its suffix, and the only drivers that it may use.
_FORMATS = {
    "shapefile": (".shp", {"ESRI Shapefile"}),
    "GeoPackage": (".gpkg", {"GPKG"}),
    "FlatGeobuf file": (".fgb", {"FlatGeobuf"}),
    "TopoJSON file": (".topojson", {"TopoJSON"}),
    "KML file": (".kml", {"LIBKML", "KML"}),
    "GPX file": (".gpx", {"GPX"}),
    "DXF drawing": (".dxf", {"DXF"}),
}
_REMEDIES = {"DXF drawing": "Export it again, with splines as polylines."}
_SETTINGS = {
    "GDAL_DRIVER_PATH": "disable",
    "GDAL_PYTHON_DRIVER_PATH": "disable",
    "PROJ_NETWORK": "OFF",
    "LIBKML_EXTERNAL_STYLE": "NO",
    "LIBKML_READ_GROUND_OVERLAY": "NO",
    "OGR_ARC_STEPSIZE": "0.703125",  # degrees: 512 points on a circle, as in the other readers
    "DXF_MERGE_BLOCK_GEOMETRIES": "FALSE",
}
# These say nothing of the outlines.
_HARMLESS = re.compile(
    r"application_id|user_version|winding order|Non closed ring|date|field", re.I
)


class Layer(NamedTuple):
    name: str
    path: str
    crs: str | None
    shapes: list[Any]
    properties: list[dict[str, Any]]
    ids: list[int] | None = None


def _as_layer(found: dict[str, Any]) -> Layer:
    with np.errstate(invalid="ignore"):
        shapes = shapely.from_wkb(np.array(found["shapes"], object), on_invalid="fix").tolist()
    fields = found["fields"]
    rows = [{name: own[i] for name, own in fields.items()} for i in range(len(shapes))]
    return Layer(found["name"], found["path"], found["crs"], shapes, rows, found["ids"])


def load(kind: str, files: dict[str, bytes], layer: str | None, **options: Any) -> list[Layer]:
    """The layers of lines and polygons. The names of `files` must be ours, not a user's."""
    suffix, allowed = _FORMATS[kind]
    others = set(import_extra("pyogrio", "maps").list_drivers()) - allowed
    settings = _SETTINGS | {"GDAL_SKIP": ",".join(sorted(others)), "OGR_SKIP": ""}
    paths = [name for name in files if name.endswith(suffix)]
    if kind == "shapefile" and any(path[:-3] + "shx" not in files for path in paths):
        settings["SHAPE_RESTORE_SHX"] = "YES"
    with (
        tempfile.TemporaryDirectory() as folder,
        decoding(kind, _REMEDIES.get(kind, "Export it again, or as GeoJSON."), "pyogrio"),
    ):
        for name, data in files.items():
            Path(folder, name).write_bytes(data)
        wanted = None if layer is None else layer.casefold()
        request = {"folder": folder, "paths": paths, "layer": wanted, "options": options}
        script = Path(__file__).with_name("gdal_child.py")
        answer = json.loads(run_script(script, json.dumps(request).encode(), settings))
        read = [own for own in answer["layers"] if "shapes" in own]
        check_points(sum(len(shape or "") for own in read for shape in own["shapes"]) // 64)
        layers = list(map(_as_layer, read))
    check_layer(layer, [own["name"] for own in answer["layers"]])
    for complaint in dict.fromkeys(answer["complaints"]):
        if not _HARMLESS.search(complaint):
            tell(f"GDAL reports: {' '.join(complaint.split())[:200]}")
    return layers
