"""The points of paths and basic shapes, whether they are painted, and what a clip leaves."""

import math
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import shapely

from bgn_jax.fem.points import Points, as_line
from bgn_jax.io.libraries import import_extra
from bgn_jax.io.limits import check_points
from bgn_jax.io.readers.svg.document import Style
from bgn_jax.io.readers.svg.placement import Size, known, length

# The lengths of each shape, and whether a percentage is of the width, the height or the diagonal.
LENGTHS: dict[str, dict[str, int]] = {
    "rect": {"x": 0, "y": 1, "width": 0, "height": 1, "rx": 0, "ry": 1},
    "circle": {"cx": 0, "cy": 1, "r": 2},
    "ellipse": {"cx": 0, "cy": 1, "rx": 0, "ry": 1},
    "line": {"x1": 0, "y1": 1, "x2": 0, "y2": 1},
    **{tag: {} for tag in ("path", "polygon", "polyline")},
}
_POINTS_PER_CURVE = 128
_PATH_DATA = re.compile(r"[\s,0-9.eE+\-MmZzLlHhVvCcSsQqTtAa]*")


class Subpath(NamedTuple):
    points: Points
    closed: bool


def is_zero(text: str) -> bool:
    return bool(re.fullmatch(r"-[\d.]+\D*|\+?(0+\.?0*|\.0+)[a-z%]*", text))


def colour_of(text: str) -> Any:
    """With red, green, blue and alpha, or None."""
    found = import_extra("tinycss2.color3", "svg").parse_color(text)
    return None if isinstance(found, str) else found


def _paints(style: Style, kind: str, default: str) -> bool:
    paint = style.get(kind, default)
    paint = style.get("color", "black") if paint.lower() == "currentcolor" else paint
    is_clear = paint.lower() == "none" or ((colour := colour_of(paint)) and not colour.alpha)
    return not is_clear and not is_zero(style.get(f"{kind}-opacity", "1"))


def is_painted(tag: str, style: Style) -> bool:
    is_stroked = _paints(style, "stroke", "none") and not is_zero(style.get("stroke-width", "1"))
    return is_stroked or (tag != "line" and _paints(style, "fill", "black"))


def _checked_data(text: str) -> str:
    if not _PATH_DATA.fullmatch(text):
        raise ValueError(f"The path data {text[:40]!r} has characters that don't belong there.")
    # svgelements stops at a number such as 10.
    return re.sub(r"\d*\.\d+|(\d+\.)", lambda own: own[0] + "0" * bool(own[1]), text)


def _shape(svg: Any, tag: str, style: Style, viewport: Size) -> Any:
    if tag == "path":
        data = re.sub(
            r"""^path\(\s*["'](.*)["']\s*\)$|^none$""", r"\1", style.get("d", ""), flags=re.S
        )
        return svg.Path(_checked_data(data))
    if tag in ("polygon", "polyline"):
        return getattr(svg, tag.title())(points=_checked_data(style.get("points", "")))
    wholes = (*viewport, math.hypot(*viewport) / 2**0.5)
    given = {
        name: i for name, i in LENGTHS[tag].items() if style.get(name, "auto") not in ("auto", "")
    }
    own = {name: length(style[name], wholes[i]) for name, i in given.items()}
    known(*own.values())
    if tag == "ellipse":
        own = {"rx": own.get("ry", 0), "ry": own.get("rx", 0)} | own
    sizes = {"rect": ("width", "height"), "circle": ("r",), "ellipse": ("rx", "ry")}.get(tag, ())
    if not all(own.get(name, 0) > 0 for name in sizes):
        return svg.Path()
    return getattr(svg, "SimpleLine" if tag == "line" else tag.title())(**own)


def transformed(points: Points, transform: str) -> Points:
    m = import_extra("svgelements", "svg").Matrix(transform)
    return points @ np.array([[m.a, m.b], [m.c, m.d]], float) + np.array([m.e, m.f], float)


def subpaths(tag: str, style: Style, viewport: Size, transform: str) -> Iterator[Subpath]:
    svg = import_extra("svgelements", "svg")
    pieces: list[np.ndarray] = []
    count = 0
    for segment in [*_shape(svg, tag, style, viewport).segments(transformed=False), svg.Move()]:
        closed = isinstance(segment, svg.Close)
        if closed or isinstance(segment, svg.Move):
            if len(pieces) > 1:
                points = np.concatenate(pieces)
                meets = np.abs(points[0] - points[-1]).max() <= 1e-6 * np.ptp(points, axis=0).max()
                # Transforming points, not segments, is exact for arcs under a skew too.
                points = transformed(points[:-1] if meets else points, transform)
                yield Subpath(points, bool(closed or meets) and len(points) > 2)
            pieces = []
        if isinstance(segment, svg.Curve):
            along = np.linspace(0, 1, _POINTS_PER_CURVE + 1)[1:]
            pieces.append(np.array(segment.npoint(along), float))
            check_points(count := count + _POINTS_PER_CURVE)
        elif segment.end is not None:
            pieces.append(np.array([[segment.end.x, segment.end.y]], float))


def region_of(path: Subpath) -> Any:
    if len(path.points) < 3:
        return shapely.Polygon()
    return shapely.make_valid(
        shapely.Polygon(path.points), method="structure", keep_collapsed=False
    )


def clipped(path: Subpath, region: Any) -> list[Subpath]:
    line = shapely.LineString(as_line(*path) if len(path.points) > 1 else [path.points[0]] * 2)
    if region.buffer(1e-6 * line.length).covers(line):
        return [path]
    if not path.closed:
        parts = shapely.get_parts(shapely.line_merge(line & region, directed=True))
        return [Subpath(shapely.get_coordinates(own), False) for own in parts]
    rings = shapely.get_rings(shapely.get_parts(region_of(path) & region))
    return [Subpath(shapely.get_coordinates(own)[:-1], True) for own in rings]
