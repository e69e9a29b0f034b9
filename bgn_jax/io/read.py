"""Chooses the reader for a source."""

import contextlib
import os
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import shapely

from bgn_jax.fem.curve import Curve
from bgn_jax.fem.mesh import check_size
from bgn_jax.fem.outline import clean
from bgn_jax.io.decode import decode, read_bytes
from bgn_jax.io.limits import check_file, check_points
from bgn_jax.io.outline import Outline
from bgn_jax.io.readers import arrays, geometry, mask, svg, text
from bgn_jax.io.readers.columns import Choice

_IMAGES = {".png", ".tif", ".tiff", ".bmp", ".gif", ".jpg", ".jpeg", ".pbm", ".pgm"}


@contextlib.contextmanager
def located(where: object) -> Iterator[None]:
    """Puts `where` in front of each ValueError and warning."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            yield
        except ValueError as error:
            raise ValueError(f"{where}: {error}") from error
    for warning in caught:
        warnings.warn(f"{where}: {warning.message}", warning.category, stacklevel=4)


def _read_file(path: Path, columns: Choice) -> list[Outline]:
    check_file(path)
    suffix = path.suffix.lower()
    if suffix == ".npz":
        raise ValueError("A .npz file holds a saved run: open it with bgn_jax.load or bgn evolve.")
    if suffix == ".npy":
        return arrays.read_npy(path)
    if suffix in _IMAGES:
        return mask.read_image(path)
    data = read_bytes(path)
    if suffix == ".svg":
        return svg.read_svg(data)
    content = decode(data)
    if suffix in (".json", ".geojson") or content.lstrip().startswith("{"):
        try:
            return geometry.read_json(content)
        except ValueError:
            # In Shift JIS the second byte of a character can look like a backslash.
            if decode(data, "cp932") == content:
                raise
        return geometry.read_json(decode(data, "cp932"))
    if suffix == ".wkt" or geometry.WKT_START.match(content):
        return geometry.read_wkt(content)
    return text.read_text(content, columns)


def read_outlines(source: Any, columns: Choice = None) -> list[Outline]:
    is_file = isinstance(source, str | os.PathLike)
    with located(source) if is_file else contextlib.nullcontext():
        if is_file:
            outlines = _read_file(Path(source), columns)
        elif isinstance(source, shapely.Geometry):
            outlines = geometry.read_geometry(source)
        elif isinstance(source, dict) or hasattr(source, "__geo_interface__"):
            outlines = geometry.read_mapping(getattr(source, "__geo_interface__", source))
        elif isinstance(source, list | tuple) and any(
            isinstance(s, shapely.Geometry) for s in source[:1]
        ):
            outlines = [outline for part in source for outline in read_outlines(part)]
        else:
            outlines = arrays.read_array(source)
        if not outlines:
            raise ValueError("There is no closed outline in it.")
        check_points(sum(len(outline.points) for outline in outlines))
    return outlines


def read_curves(
    path: Any, elements: int | None = None, degree: int = 1, *, columns: Choice = None
) -> list[Curve]:
    """The closed curves in a file, a shapely geometry or an array, in its own coordinates.

    Without `elements`, a curve has as many elements as its outline has points. `columns` names
    the x, y and id columns of a table, by header or by number from 1: "lon,lat" or (2, 3, 1).
    """
    check_size(3 if elements is None else elements, degree)
    curves = []
    for number, outline in enumerate(read_outlines(path, columns), 1):
        with located(f"Outline {number}"):
            count = len(clean(outline.points)) if elements is None and degree > 1 else elements
            curves.append(Curve.from_points(outline.points, count, degree))
    return curves
