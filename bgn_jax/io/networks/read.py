"""Makes a network of an image or of polygons."""

import contextlib
import os
from pathlib import Path
from typing import Any

import numpy as np

from bgn_jax._checks import check_flag, check_positive
from bgn_jax._warnings import ignored
from bgn_jax.ends.kinds import Wall
from bgn_jax.fem.curve import Curve
from bgn_jax.fem.network.atlas import Legend
from bgn_jax.fem.network.joining import joined
from bgn_jax.fem.network.network import Network, for_the_user, on_graph
from bgn_jax.io.decode import decode, read_bytes
from bgn_jax.io.limits import check_file
from bgn_jax.io.networks.borders import Borders
from bgn_jax.io.networks.coverage import of_outlines
from bgn_jax.io.networks.evolver.read import read_evolver
from bgn_jax.io.networks.labels import labelled
from bgn_jax.io.networks.pixel_edges import of_pixels
from bgn_jax.io.notices import PartsWarning, located, summarised
from bgn_jax.io.pieces import outlines_of_curves
from bgn_jax.io.read import read_outlines
from bgn_jax.io.readers.images.pages import Raster, read_pages
from bgn_jax.io.readers.images.pixels import Page
from bgn_jax.io.readers.options import Background, ColumnChoice, Reading


def _found_in(source: Any, reading: Reading) -> list[Any]:
    """Outlines, or a `Raster`. An array of whole numbers is an image, however small."""
    curves = source if isinstance(source, list | tuple) else [source]
    if curves and all(isinstance(own, Curve) and own.closed for own in curves):
        return outlines_of_curves(curves)
    if hasattr(source, "__array__") and not hasattr(source, "__geo_interface__"):
        array = np.asarray(source)
        if array.ndim == 2 and array.dtype.kind in "iu" and array.size and array.shape[1] != 2:
            return [Raster.of([Page(array, has_zero_outside=True)], reading)]
        source = list(array) if array.dtype == object else array
    return read_outlines(source, reading._replace(keeps_pixels=True))


def _parts(
    found: list[Any], reading: Reading, lines: bool | None, snap: float | None
) -> tuple[Borders, list[Wall], Legend]:
    pages, pixel = [page for own in found for page in getattr(own, "pages", ())], None
    if len(pages) > 1:
        raise ValueError(f"It has {len(pages)} pages, and a network has one. Split them.")
    if pages:
        calibration: Any = pages[0].calibration
        if (image := labelled(pages[0], reading.background, lines)) is not None:
            return of_pixels(image, calibration, reading.calibrated)
        found, pixel = read_pages(pages, reading), 1.0
        if reading.calibrated:
            pixel = float(abs(np.linalg.det(calibration.matrix[:, :2]))) ** 0.5
    if lines:
        raise ValueError("--lines (lines=True) needs an image with flat shades.")
    borders, legend = of_outlines(found, snap)
    return borders, [], legend._replace(pixel=pixel)


def is_evolver_file(source: Any) -> bool:
    return isinstance(source, str | os.PathLike) and os.fspath(source).lower().endswith(".fe")


def network_in(source: Any, reading: Reading, lines: bool | None, snap: float | None) -> Network:
    """In NumPy, and in double precision."""
    if lines is not None:
        check_flag("lines", lines)
    if snap is not None:
        check_positive("snap", snap)
    reading, is_file = reading._replace(keeps_holes=True), isinstance(source, str | os.PathLike)
    if is_evolver_file(source):
        with located(source):
            check_file(Path(source))
            return read_evolver(decode(read_bytes(Path(source))))
    with summarised(), ignored(PartsWarning):
        found = _found_in(source, reading)
        with located(source) if is_file else contextlib.nullcontext():
            borders, walls, legend = _parts(found, reading, lines, snap)
    graph = joined(borders.points, borders.sizes, 1, borders.regions, len(legend.names), walls)
    return on_graph(graph, borders.points, legend)


def read_network(
    source: Any,
    *,
    columns: ColumnChoice = None,
    background: Background = None,
    calibrated: bool = False,
    layer: str | None = None,
    lines: bool | None = None,
    snap: float | None = None,
) -> Network:
    """The regions of a label image, of an image of lines between cells, of polygons, or of .fe.

    An image's borders follow the edges of its pixels, and its frame gives walls. Gaps and overlaps
    of polygons get a warning. The first four options are those of `read_curves`.

    Args:
        lines: whether thin lines of the image part its cells. By default the image tells.
        snap: borders of two polygons that are this close are one. By default it allows for the
            rounding of the coordinates.
    """
    reading = Reading(columns, True, background, calibrated, layer)
    return for_the_user(network_in(source, reading, lines, snap))
