"""A GeoPackage with one layer, of the features that GeoJSON would get."""

import json
import re
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from bgn_jax._warnings import ignored
from bgn_jax.io.libraries import import_extra
from bgn_jax.io.notices import tell
from bgn_jax.io.outline import Outline
from bgn_jax.io.writers.geojson import feature_collection

_CODE = re.compile(r"(?i)(?:urn:ogc:def:crs:)?(EPSG|ESRI|OGC):(?:[\d.]*:)?(\w+)")
_DEFINITION = re.compile(r"(?s)(PROJ|GEOG|GEOD|LOCAL_|COMPD_|COMPOUND|ENG|BOUND)CR?S\s*\[.*\]")
_RESERVED = {"fid": "FID", "geom": "GEOMETRY_NAME"}


def _system(crs: Any) -> str | None:
    """A code or a definition. GDAL would take other text for a file or an address."""
    if not crs:
        return None
    properties = crs.get("properties") if isinstance(crs, dict) else None
    name = str(properties.get("name", "")) if isinstance(properties, dict) else ""
    if code := _CODE.fullmatch(name):
        return "EPSG:4326" if code[2].upper() == "CRS84" else f"{code[1].upper()}:{code[2]}"
    if _DEFINITION.fullmatch(name):
        return name
    tell("The coordinate system is neither a code nor a definition, so the file names none.")
    return None


def _column(values: list[Any]) -> np.ndarray:
    given = [own for own in values if own is not None]
    kinds = set(map(type, given))
    if kinds == {bool}:
        return np.array([bool(own) for own in values])
    if kinds and kinds <= {int, float} and all(abs(v) < 2**63 for v in given if type(v) is int):
        return np.array([own or 0 for own in values], np.int64 if kinds == {int} else float)
    texts = [own if isinstance(own, str) else json.dumps(own, default=str) for own in values]
    return np.array(texts, object)


def _unused(name: str, taken: list[str]) -> str:
    """SQLite's names ignore case."""
    while name.lower() in map(str.lower, taken):
        name += "_"
    return name


def to_geopackage(outlines: list[Outline], layer: str) -> bytes:
    raw, errors = (import_extra(f"pyogrio.{own}", "maps") for own in ("raw", "errors"))
    collection = feature_collection(outlines)
    features = [own for own in collection["features"] if own["geometry"]]
    shapes = [shapely.geometry.shape(own["geometry"]) for own in features]
    ids = [own.get("id") for own in features]
    are_keys = len({own for own in ids if type(own) is int and 0 < own < 2**63}) == len(ids)
    rows = [
        ({} if are_keys or key is None else {"id": key}) | own["properties"]
        for key, own in zip(ids, features, strict=True)
    ]
    columns = {key: [row.get(key) for row in rows] for row in rows for key in row}
    names: list[str] = []
    for key in columns:
        names.append(_unused(str(key) or "field", names))
    reserved = {option: _unused(own, names) for own, option in _RESERVED.items()}
    values = list(columns.values())
    if are_keys:
        names, values = [*names, reserved["FID"]], [*values, ids]
    crs = _system(collection.get("crs"))
    kinds = {own.geom_type for own in shapes}
    is_mixed = len(kinds) == 2 and min(kinds, key=len) == max(kinds, key=len).removeprefix("Multi")
    with tempfile.TemporaryDirectory() as folder, ignored(Warning):
        try:
            raw.write(
                str(path := Path(folder, "map.gpkg")),
                shapely.to_wkb(shapes),
                list(map(_column, values)),
                names,
                field_mask=[np.array([v is None for v in own]) for own in values],
                layer=re.sub(r"(?i)^(?=gpkg|sqlite|\W)", "layer_", layer),
                driver="GPKG",
                geometry_type=max(kinds, key=len) if len(kinds) == 1 or is_mixed else "Unknown",
                crs=crs,
                promote_to_multi=is_mixed,
                layer_options=reserved,
            )
        except (errors.DataSourceError, errors.DataLayerError) as error:
            raise ValueError(f"GDAL can't write these outlines ({error}). Use .geojson.") from error
        return path.read_bytes()
