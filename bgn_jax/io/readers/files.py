"""Chooses the reader for a file, by its content and its name."""

import re
from codecs import BOM_UTF8, BOM_UTF16_BE, BOM_UTF16_LE
from pathlib import Path, PurePosixPath

from bgn_jax.io.archives import gunzip, unzip
from bgn_jax.io.decode import decode, read_bytes
from bgn_jax.io.limits import check_file
from bgn_jax.io.markup import root_name
from bgn_jax.io.outline import Outline
from bgn_jax.io.readers import arrays, geometry, mappings, matlab
from bgn_jax.io.readers.annotations import cellpose, foreign, imagej
from bgn_jax.io.readers.images.decoders import pages_of
from bgn_jax.io.readers.images.pages import read_pages
from bgn_jax.io.readers.maps import cad, layers, shapefiles
from bgn_jax.io.readers.options import Reading
from bgn_jax.io.readers.svg.drawing import read_svg
from bgn_jax.io.readers.tables import spreadsheets, text
from bgn_jax.io.readers.tables.geometries import read_geometry_table
from bgn_jax.io.signatures import binary_kind

_SUFFIXES = {
    **dict.fromkeys((".png", ".tif", ".tiff", ".bmp", ".gif", ".jpg", ".jpeg"), "image"),
    **dict.fromkeys((".pbm", ".pgm", ".ppm"), "image"),
    **{f".{kind}": kind for kind in ("npy", "roi", "mat", "shp", "zip", "gpkg", "fgb")},
    ".xlsx": "zip",
}
_PROJECTION = re.compile(rb"\s*[A-Z_]+CR?S\s*\[")
_JSON_START = re.compile(r"\s*(\{|\[\s*[\[{])")


def _read_json(content: str, data: bytes, reading: Reading) -> list[Outline]:
    try:
        return mappings.read_json(content, reading)
    except ValueError:
        # In Shift JIS the second byte of a character can look like a backslash.
        if decode(data, "cp932") == content:
            raise
    return mappings.read_json(decode(data, "cp932"), reading)


def _has_rows_below_a_title(content: str) -> bool:
    """Then a bracket at its start makes it neither JSON nor XML."""
    lines = [own for own in content[-4096:].split("\n")[1:] if own.strip()]
    return len(lines) > 2 and all(re.match(r"[^][{}<>]*\d[^][{}<>]*$", own) for own in lines[-3:])


def _read_text(name: str, data: bytes, reading: Reading) -> list[Outline]:
    suffix = PurePosixPath(name).suffix
    if suffix in (".svg", ".svgz"):
        return read_svg(data)
    content = decode(data)
    is_table = _has_rows_below_a_title(content)
    if suffix in (".json", ".geojson") or (_JSON_START.match(content) and not is_table):
        return _read_json(content, data, reading)
    foreign.check_text(content, reading.columns is not None)
    if (root := root_name(content)) in ("kml", "gpx"):
        return layers.read_markup(root, [data], reading)
    if re.match(r"\s*<[?!a-zA-Z]", content) and re.search(r"</|/>", content) and not is_table:
        return read_svg(data)
    if cad.DXF_START.match(content):
        is_wide = b"\0" in data[:16]
        return cad.read_dxf(content.encode() if is_wide else data.removeprefix(BOM_UTF8), reading)
    if suffix != ".wkt" and (found := read_geometry_table(content, reading.columns)) is not None:
        return found
    if suffix == ".wkt" or geometry.WKT_START.match(content.lstrip('"')):
        return geometry.read_wkt(content)
    if reading.columns is None and (found := cellpose.read_outline_text(content, name)):
        return found
    return text.read_text(content, reading)


def _read_archive(data: bytes, reading: Reading) -> list[Outline]:
    files = unzip(data)
    suffixes = {PurePosixPath(name).suffix.lower() for name in files}
    if "xl/workbook.xml" in files:
        return spreadsheets.read_workbook(data, files, reading)
    if ".roi" in suffixes:
        return imagej.read_rois({n: own for n, own in files.items() if n.lower().endswith(".roi")})
    if ".shp" in suffixes:
        return shapefiles.read_shapefiles(files, reading)
    if ".kml" in suffixes:
        documents = [own for name, own in files.items() if name.lower().endswith(".kml")]
        return layers.read_markup("kml", documents, reading)
    if files.get("mimetype", b"").startswith(b"application/vnd.oasis"):
        raise ValueError("This is an OpenDocument file. Save it as .xlsx, CSV or SVG.")
    foreign.check_archive(files)
    held = ", ".join(list(files)[:3]) or "nothing"
    raise ValueError(
        f"This zip archive has no ImageJ ROIs, shapefile, KML or workbook, but {held}. "
        "Unpack it, and name a file in it."
    )


def _is_text(data: bytes) -> bool:
    return b"\0" not in data[:4096] or data.startswith((BOM_UTF16_LE, BOM_UTF16_BE))


def read_file(path: Path, reading: Reading) -> list[Outline]:
    check_file(path)
    if (name := path.name.lower()).endswith(".npz"):
        raise ValueError("A .npz file holds a saved run: open it with bgn_jax.load or bgn evolve.")
    if name.endswith(".fe"):
        raise ValueError("An .fe file holds a network: open it with read_network or bgn evolve.")
    data = read_bytes(path)
    if binary_kind(data) == "gzip":
        data = gunzip(data)
    name = name.removesuffix(".gz")
    suffix = PurePosixPath(name).suffix
    kind = binary_kind(data)
    # Text may have any name: Octave and others write it under .mat, .roi or .prj.
    is_text = not kind and _is_text(data)
    if suffix in shapefiles.PARTS and (not is_text or _PROJECTION.match(data)):
        raise ValueError("This is one part of a shapefile. Name the .shp file beside it.")
    match kind or (None if is_text and _SUFFIXES.get(suffix) != "image" else _SUFFIXES.get(suffix)):
        case "image":
            return read_pages(pages_of(data, reading.calibrated), reading)
        case "npy":
            return arrays.read_npy(data, reading)
        case "roi":
            return imagej.read_rois({path.name: data})
        case "mat":
            return matlab.read_mat(data, reading)
        case "shp":
            files = shapefiles.files_beside(path) | {f"{path.stem}.shp": data}
            return shapefiles.read_shapefiles(files, reading)
        case "gpkg":
            return layers.read_geopackage(data, path, reading)
        case "fgb":
            return layers.read_flatgeobuf(data, reading)
        case "dxf":
            return cad.read_dxf(data, reading)
        case "zip":
            return _read_archive(data, reading)
    return _read_text(name, data, reading)
