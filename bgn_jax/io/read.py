"""Chooses the reader for a source."""

import contextlib
import os
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import shapely

from bgn_jax._checks import check_flag
from bgn_jax.fem.curve import Curve
from bgn_jax.fem.mesh import check_size
from bgn_jax.fem.outline import clean
from bgn_jax.io.decode import decode, read_bytes
from bgn_jax.io.limits import check_file, check_points
from bgn_jax.io.outline import Outline, opened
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


def _read_file(path: Path, columns: Choice, closed: bool) -> list[Outline]:
    check_file(path)
    suffix = path.suffix.lower()
    if suffix == ".npz":
        raise ValueError("A .npz file holds a saved run: open it with bgn_jax.load or bgn evolve.")
    if suffix == ".npy":
        return arrays.read_npy(path, closed)
    if suffix in _IMAGES:
        return mask.read_image(path)
    data = read_bytes(path)
    if suffix == ".svg":
        return svg.read_svg(data, closed)
    content = decode(data)
    if suffix in (".json", ".geojson") or content.lstrip().startswith("{"):
        try:
            return geometry.read_json(content, closed)
        except ValueError:
            # In Shift JIS the second byte of a character can look like a backslash.
            if decode(data, "cp932") == content:
                raise
        return geometry.read_json(decode(data, "cp932"), closed)
    if suffix == ".wkt" or geometry.WKT_START.match(content):
        return geometry.read_wkt(content, closed)
    outlines = text.read_text(content, columns, closed)
    return outlines if closed else opened(outlines)


def read_outlines(source: Any, columns: Choice = None, closed: bool = True) -> list[Outline]:
    is_file = isinstance(source, str | os.PathLike)
    with located(source) if is_file else contextlib.nullcontext():
        if is_file:
            outlines = _read_file(Path(source), columns, closed)
        elif isinstance(source, shapely.Geometry):
            outlines = geometry.read_geometry(source, closed)
        elif isinstance(source, dict) or hasattr(source, "__geo_interface__"):
            outlines = geometry.read_mapping(getattr(source, "__geo_interface__", source), closed)
        elif isinstance(source, list | tuple) and any(
            isinstance(s, shapely.Geometry) for s in source[:1]
        ):
            outlines = [outline for part in source for outline in read_outlines(part, None, closed)]
        else:
            outlines = arrays.read_array(source, closed)
        if not outlines:
            raise ValueError(f"There is no {'closed ' * closed}outline in it.")
        check_points(sum(len(outline.points) for outline in outlines))
    return outlines


def read_curves(
    path: Any,
    elements: int | None = None,
    degree: int = 1,
    *,
    columns: Choice = None,
    closed: bool = True,
) -> list[Curve]:
    """The curves in a file, a shapely geometry or an array, in its own coordinates.

    Without `elements`, a curve has as many elements as its outline has points. `columns` names
    the x, y and id columns of a table, by header or by number from 1: "lon,lat" or (2, 3, 1).
    With `closed=False` open paths stay open, and rings closed.
    """
    check_size(3 if elements is None else elements, degree)
    curves = []
    for number, outline in enumerate(read_outlines(path, columns, check_flag("closed", closed)), 1):
        with located(f"Outline {number}"):
            count, edges = (
                elements,
                len(clean(outline.points, outline.closed)) - (not outline.closed),
            )
            if elements is None and (degree > 1 or edges < 3):
                count = max(edges, 3)
            curves.append(Curve.from_points(outline.points, count, degree, outline.closed))
    return curves
