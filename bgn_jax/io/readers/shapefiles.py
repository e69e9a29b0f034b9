"""ESRI shapefiles, with their attributes and their coordinate system."""

import codecs
import io
import itertools
from pathlib import Path
from typing import Any

from bgn_jax.io.decode import decode, read_bytes
from bgn_jax.io.libraries import decoding, import_extra
from bgn_jax.io.limits import check_points
from bgn_jax.io.outline import Outline
from bgn_jax.io.readers.geometry import read_feature

_PARTS = (".dbf", ".shx", ".prj", ".cpg")


def files_beside(path: Path) -> dict[str, bytes]:
    beside = (path.with_suffix(own) for part in _PARTS for own in (part, part.upper()))
    return {own.name: read_bytes(own) for own in beside if own.is_file()}


def _plain(value: Any, encoding: str | None) -> Any:
    """The table is read as Latin-1, which keeps its bytes."""
    if isinstance(value, str):
        return decode(value.replace("\0", "").encode("latin-1"), encoding)
    return value if value is None or isinstance(value, int | float) else str(value)


def _encoding(declared: bytes) -> str | None:
    name = declared.decode("ascii", "ignore").strip().removeprefix("ANSI ")
    try:
        return codecs.lookup(f"cp{name}" if name.isdecimal() else name).name
    except (LookupError, ValueError):
        return None


def _features(parts: dict[str, bytes]) -> list[dict[str, Any]]:
    shapefile, encoding = import_extra("shapefile", "tables"), _encoding(parts.get(".cpg", b""))
    check_points(len(parts[".shp"]) // 32)
    streams = {own[1:]: io.BytesIO(parts[own]) for own in (".shp", ".shx", ".dbf") if own in parts}
    with decoding("shapefile", "Export the layer again, or as GeoJSON.", "shapefile"):
        reader = shapefile.Reader(**streams, encoding="latin-1")
        shapes = [own.__geo_interface__ if own.points else None for own in reader.iterShapes()]
        has_table = ".dbf" in parts
        if has_table and reader.numRecords != len(shapes):
            raise ValueError("its .dbf file has another number of records")
        # A deleted record is None, and takes its shape with it.
        records = map(reader.record, range(len(shapes))) if has_table else itertools.repeat({})
        tables = [own.as_dict() if own else own for own in itertools.islice(records, len(shapes))]
        return [
            {
                "type": "Feature",
                "geometry": shape,
                "properties": {
                    _plain(k, encoding): _plain(v, encoding) for k, v in dict(own).items()
                },
            }
            for shape, own in zip(shapes, tables, strict=True)
            if own is not None
        ]


def read_layers(files: dict[str, bytes]) -> list[Outline]:
    layers: dict[str, dict[str, bytes]] = {}
    for name, data in files.items():
        layers.setdefault(name[:-4].lower(), {})[name[-4:].lower()] = data
    outlines, count = [], 0
    for parts in (own for own in layers.values() if ".shp" in own):
        system = decode(parts.get(".prj", b"")).strip()
        crs = {"type": "name", "properties": {"name": system}} if system else None
        for feature in _features(parts):
            outlines += read_feature(feature, count := count + 1, crs)
    return outlines
