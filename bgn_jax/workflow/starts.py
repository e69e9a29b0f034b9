"""Initial curves, from a shape's name or from anything that can be read."""

import dataclasses
import functools
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Any

from bgn_jax import shapes
from bgn_jax._checks import named_numbers
from bgn_jax.fem.curve import Curve, check_single, polyline
from bgn_jax.fem.points import warn_unless_simple
from bgn_jax.io.outline import Outline
from bgn_jax.io.read import read_outlines
from bgn_jax.io.readers.options import Reading

SHAPE_NAMES = ", ".join(name.replace("_", "-") for name in shapes.__all__ if name != "wulff")
SURFACES = (shapes.sphere, shapes.torus)


@dataclasses.dataclass(frozen=True)
class Start:
    """An initial curve that can be meshed at any resolution: mesh(elements=, degree=)."""

    outline: Outline
    mesh: Callable[..., Curve]
    revolves: bool = False


def shape_named(name: str) -> Callable[..., Any] | None:
    key = name.replace("-", "_")
    return getattr(shapes, key) if key.replace("_", "-") in SHAPE_NAMES.split(", ") else None


def shape_in(source: Any) -> Callable[..., Any] | None:
    """A file goes before a shape of the same name."""
    is_name = isinstance(source, str) and not Path(source).is_file()
    return shape_named(source.partition(":")[0]) if is_name else None


def shape_parameters(shape: Callable[..., Any]) -> list[str]:
    return [key for key in inspect.signature(shape).parameters if key not in ("elements", "degree")]


def shape_start(name: str, shape: Callable[..., Any], **parameters: Any) -> Start:
    mesh = functools.partial(shape, **parameters)
    if shape is shapes.voronoi:
        raise ValueError("voronoi is a network, and this command needs a curve. Use bgn evolve.")
    curve = mesh(elements=512, degree=1)
    warn_unless_simple(points := polyline(curve), curve.closed)
    return Start(Outline(points, name, closed=curve.closed), mesh, shape in SURFACES)


def outline_start(outline: Outline) -> Start:
    points = outline.points.astype(float)
    return Start(outline, functools.partial(Curve.from_points, points, closed=outline.closed))


def listed_parameters(shape: Callable[..., Any], listed: str) -> dict[str, Any]:
    known = shape_parameters(shape)
    given = named_numbers(listed, known, lambda own: int(own) if own.isdecimal() else float(own))
    if given is not None:
        return given
    raise ValueError(
        f"{listed!r} is no list of NAME=NUMBER. This shape has: {', '.join(known) or 'none'}."
    )


def read_source(source: Any, reading: Reading) -> list[Start]:
    """A `Curve` counts as its outline."""
    if shape := shape_in(source):
        return [shape_start(source, shape, **listed_parameters(shape, source.partition(":")[2]))]
    if isinstance(source, str) and not Path(source).exists():
        raise ValueError(f"{source} is neither a file nor a shape. The shapes are: {SHAPE_NAMES}.")
    curves = source if isinstance(source, list | tuple) else [source]
    if not curves or not isinstance(curves[0], Curve):
        return [outline_start(outline) for outline in read_outlines(source, reading)]
    for curve in curves:
        check_single(curve)
    return [outline_start(Outline(polyline(curve), closed=curve.closed)) for curve in curves]
