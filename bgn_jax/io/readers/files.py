"""Chooses the reader for a file, by its content and its name."""

import re
from pathlib import Path, PurePosixPath

from bgn_jax.io.archives import gunzip, unzip
from bgn_jax.io.decode import decode, read_bytes
from bgn_jax.io.limits import check_file
from bgn_jax.io.outline import Outline
from bgn_jax.io.readers import arrays, geometry, mappings, matlab, shapefiles
from bgn_jax.io.readers.annotations import cellpose, imagej
from bgn_jax.io.readers.images.decoders import pages_of
from bgn_jax.io.readers.images.pages import read_pages
from bgn_jax.io.readers.options import Reading
from bgn_jax.io.readers.svg.drawing import read_svg
from bgn_jax.io.readers.tables import spreadsheets, text
from bgn_jax.io.signatures import binary_kind

_SUFFIXES = {
    **dict.fromkeys((".png", ".tif", ".tiff", ".bmp", ".gif", ".jpg", ".jpeg"), "image"),
    **dict.fromkeys((".pbm", ".pgm", ".ppm"), "image"),
    **{f".{kind}": kind for kind in ("npy", "roi", "mat", "shp", "zip")},
    ".xlsx": "zip",
}
_JSON_START = re.compile(r"\s*(\{|\[\s*[\[{])")


def _read_text(name: str, data: bytes, reading: Reading) -> list[Outline]:
    suffix = PurePosixPath(name).suffix
    if suffix in (".svg", ".svgz"):
        return read_svg(data)
    content = decode(data)
    if suffix in (".json", ".geojson") or _JSON_START.match(content):
        try:
            return mappings.read_json(content, reading)
        except ValueError:
            # In Shift JIS the second byte of a character can look like a backslash.
            if decode(data, "cp932") == content:
                raise
        return mappings.read_json(decode(data, "cp932"), reading)
    if suffix == ".wkt" or geometry.WKT_START.match(content):
        return geometry.read_wkt(content)
    if re.match(r"\s*<[?!a-zA-Z]", content) and re.search(r"</|/>", content):
        return read_svg(data)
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
        return shapefiles.read_layers(files)
    if files.get("mimetype", b"").startswith(b"application/vnd.oasis"):
        raise ValueError("This is an OpenDocument file. Save it as .xlsx, CSV or SVG.")
    held = ", ".join(list(files)[:3]) or "nothing"
    raise ValueError(
        f"This zip archive has no ImageJ ROIs, shapefile or workbook, but {held}. "
        "Unpack it, and name a file in it."
    )


def read_file(path: Path, reading: Reading) -> list[Outline]:
    check_file(path)
    if (name := path.name.lower()).endswith(".npz"):
        raise ValueError("A .npz file holds a saved run: open it with bgn_jax.load or bgn evolve.")
    data = read_bytes(path)
    if binary_kind(data) == "gzip":
        data = gunzip(data)
    name = name.removesuffix(".gz")
    suffix = PurePosixPath(name).suffix
    if suffix in (".dbf", ".shx", ".prj"):
        raise ValueError("This is one part of a shapefile. Name the .shp file beside it.")
    # Octave and others write text under the suffix .mat too.
    is_text = suffix == ".mat" and b"\0" not in data[:4096]
    match binary_kind(data) or (None if is_text else _SUFFIXES.get(suffix)):
        case "image":
            return read_pages(pages_of(data, reading.calibrated), reading)
        case "npy":
            return arrays.read_npy(data, reading)
        case "roi":
            return imagej.read_rois({path.name: data})
        case "mat":
            return matlab.read_mat(data, reading)
        case "shp":
            return shapefiles.read_layers(
                shapefiles.files_beside(path) | {f"{path.stem}.shp": data}
            )
        case "zip":
            return _read_archive(data, reading)
    return _read_text(name, data, reading)
