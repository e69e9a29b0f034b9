"""ESRI shapefiles, with their attributes and their coordinate system."""

import codecs
from pathlib import Path, PurePosixPath
from typing import Any

from bgn_jax.io.decode import decode, read_bytes
from bgn_jax.io.limits import check_points
from bgn_jax.io.outline import Outline
from bgn_jax.io.readers.maps.gdal import Layer, load
from bgn_jax.io.readers.maps.layers import read_layers
from bgn_jax.io.readers.options import Reading, check_layer, is_chosen

PARTS = (".dbf", ".shx", ".prj", ".cpg")
_HEADER, _INDEX_ENTRY = 100, 8


def files_beside(path: Path) -> dict[str, bytes]:
    beside = (path.with_suffix(own) for part in PARTS for own in (part, part.upper()))
    return {own.name: read_bytes(own) for own in beside if own.is_file()}


def _plain(value: Any, encoding: str | None) -> Any:
    """The table is read as Latin-1, which keeps its bytes."""
    return decode(value.encode("latin-1"), encoding) if isinstance(value, str) else value


def _encoding(declared: bytes) -> str | None:
    name = declared.decode("ascii", "ignore").strip().removeprefix("ANSI ")
    try:
        return codecs.lookup(f"cp{name}" if name.isdecimal() else name).name
    except (LookupError, ValueError):
        return None


def _check_whole(parts: dict[str, bytes]) -> None:
    """GDAL would give a part of the layer, without a word."""
    check_points(len(parts[".shp"]) // 32)
    if len(parts[".shp"]) < 2 * int.from_bytes(parts[".shp"][24:28], "big"):
        raise ValueError("This shapefile is cut short. Copy or export the layer again.")
    if ".dbf" in parts and ".shx" in parts:
        shapes = (len(parts[".shx"]) - _HEADER) // _INDEX_ENTRY
        if int.from_bytes(parts[".dbf"][4:8], "little") != shapes:
            raise ValueError(
                "The shapefile's .dbf file has another number of records. Export the layer again."
            )


def _completed(layer: Layer, name: str, parts: dict[str, bytes]) -> Layer:
    encoding = _encoding(parts.get(".cpg", b""))
    properties = [
        {_plain(k, encoding): _plain(v, encoding) for k, v in own.items()}
        for own in layer.properties
    ]
    crs = decode(parts.get(".prj", b"")).strip() or None
    return layer._replace(name=name, crs=crs, properties=properties)


def read_shapefiles(files: dict[str, bytes], reading: Reading) -> list[Outline]:
    """Each is a layer, named as its file."""
    grouped: dict[str, dict[str, bytes]] = {}
    for name, data in files.items():
        grouped.setdefault(name[:-4].lower(), {})[name[-4:].lower()] = data
    names = {n[:-4].lower(): PurePosixPath(n).stem for n in files if n.lower().endswith(".shp")}
    check_layer(reading.layer, names.values())
    chosen = [(own, grouped[key]) for key, own in names.items() if is_chosen(reading.layer, own)]
    copies: dict[str, bytes] = {}
    for i, (_, parts) in enumerate(chosen):
        _check_whole(parts)
        copies |= {f"{i}{own}": parts[own] for own in (".shp", ".shx", ".dbf") if own in parts}
    # Without the adjustment, a wide column of whole numbers would come as floats.
    layers = load("shapefile", copies, None, encoding="ISO-8859-1", ADJUST_TYPE="YES")
    return read_layers([_completed(own, *chosen[int(own.name)]) for own in layers])
