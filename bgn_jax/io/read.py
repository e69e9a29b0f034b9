"""Chooses the reader for a source, and makes curves of its outlines."""

import contextlib
import dataclasses
import os
from pathlib import Path
from typing import Any

import jax
import shapely

from bgn_jax._checks import check_flag
from bgn_jax.fem.curve import Curve, host_curve, nodes_from_points, with_nodes
from bgn_jax.fem.mesh import check_size
from bgn_jax.fem.points import clean
from bgn_jax.io.limits import check_points
from bgn_jax.io.notices import located, summarised, tell, titled
from bgn_jax.io.outline import Outline
from bgn_jax.io.readers import arrays, files, geometry, mappings
from bgn_jax.io.readers.options import Background, ColumnChoice, Reading


def _read_object(source: Any, reading: Reading) -> list[Outline]:
    if isinstance(source, shapely.Geometry):
        return geometry.read_geometry(source)
    if isinstance(source, dict) or hasattr(source, "__geo_interface__"):
        return mappings.read_mapping(getattr(source, "__geo_interface__", source), reading)
    if isinstance(source, list | tuple) and source:
        if isinstance(source[0], shapely.Geometry):
            return [outline for part in source for outline in _read_object(part, reading)]
        if isinstance(source[0], dict):
            return mappings.read_mapping(list(source), reading)
    return arrays.read_array(source, reading)


def _with_paths_closed(outlines: list[Outline]) -> list[Outline]:
    kept: list[Outline] = []
    for outline in outlines:
        if not outline.closed and len(outline.points) < 3:
            what = titled("An open path", outline.name)
            tell(f"{what} is a single line, which is left out; --open (closed=False) keeps it.")
            continue
        if not outline.closed:
            tell(
                f"{titled(f'Outline {len(kept) + 1}', outline.name)} is an open path. A straight "
                "line closes it; --open (closed=False) keeps it open."
            )
        kept.append(outline if outline.closed else dataclasses.replace(outline, closed=True))
    return kept


def _check_options_were_used(outlines: list[Outline], reading: Reading) -> None:
    if reading.calibrated and not any("calibrated" in own.place for own in outlines):
        tell("Only an image can be calibrated, so these coordinates are as they were given.")
    if reading.layer is not None and not any("layer" in own.place for own in outlines):
        raise ValueError("This kind of source has no layers. Leave out --layer (layer=).")


def read_outlines(source: Any, reading: Reading | None = None) -> list[Outline]:
    """Some may have a `problem` in place of their points."""
    is_file, reading = isinstance(source, str | os.PathLike), reading or Reading()
    check_flag("calibrated", reading.calibrated)
    if not isinstance(reading.layer, str | None):
        raise TypeError(f"layer is a name, not {reading.layer!r}.")
    with located(source) if is_file else contextlib.nullcontext():
        outlines = (
            files.read_file(Path(source), reading) if is_file else _read_object(source, reading)
        )
        outlines = _with_paths_closed(outlines) if reading.closed else outlines
        if not outlines:
            raise ValueError(f"There is no {'closed ' * reading.closed}outline in it.")
        check_points(sum(len(outline.points) for outline in outlines))
        if all(outline.problem for outline in outlines):
            raise ValueError(outlines[0].problem)
        _check_options_were_used(outlines, reading)
    return outlines


def _host_curve(outline: Outline, elements: int | None, degree: int) -> Curve:
    if outline.problem:
        raise ValueError(outline.problem)
    if elements is None and (degree > 1 or not outline.closed):
        edges = len(clean(outline.points, outline.closed)) - (not outline.closed)
        elements = max(edges, 3) if degree > 1 or edges < 3 else None
    nodes = nodes_from_points(outline.points, elements, degree, outline.closed)
    return host_curve(nodes, degree, outline.closed)


def read_curves(
    path: Any,
    elements: int | None = None,
    degree: int = 1,
    *,
    columns: ColumnChoice = None,
    closed: bool = True,
    background: Background = None,
    calibrated: bool = False,
    layer: str | None = None,
) -> list[Curve]:
    """The curves in a file, a shapely geometry or an array, in its own coordinates.

    An outline that can't be a curve is left out with a warning, unless all are like that.

    Args:
        elements: by default, as many as an outline has points.
        columns: the x, y and any id columns of a table, by header or by number from 1:
            "lon,lat" or (2, 3, 1).
        closed: if False, open paths stay open, and rings closed.
        background: of an image: "dark", "light", "none", a pixel value or "#rrggbb".
        calibrated: whether to apply an image's georeference or pixel size.
        layer: the one to read, of a map, a CAD drawing or a workbook. By default all are.
    """
    check_size(3 if elements is None else elements, degree)
    reading = Reading(columns, check_flag("closed", closed), background, calibrated, layer)
    curves, errors = [], []
    with summarised():
        outlines = read_outlines(path, reading)
        for number, outline in enumerate(outlines, 1):
            try:
                with located(f"Outline {number}"):
                    curves.append(_host_curve(outline, elements, degree))
            except ValueError as error:
                errors.append(error)
                tell(f"{error} It is left out.")
        if not curves:
            raise errors[0]
    # One transfer for all: thousands of small ones would take longer than the reading.
    placed = jax.device_put([curve.nodes for curve in curves])
    return [with_nodes(curve, nodes) for curve, nodes in zip(curves, placed, strict=True)]
