"""SVG paths and basic shapes, with their transforms, in the units of the viewBox."""

import io
import re
from collections.abc import Iterator
from typing import Any
from xml.etree import ElementTree
from xml.parsers import expat

import numpy as np

from bgn_jax.io.decode import decode
from bgn_jax.io.limits import MAX_SVG_ELEMENTS, check_nesting, check_points
from bgn_jax.io.outline import Outline, import_extra, tell, tell_open, tell_parts

_POINTS_PER_CURVE = 128
# Definitions, which are drawn only where something refers to them.
_NOT_DRAWN = {"clipPath", "mask", "marker", "pattern", "metadata"}
_NOT_OUTLINES = {"text", "image"}
_PATH_DATA = re.compile(r"[\s,0-9.eE+\-MmZzLlHhVvCcSsQqTtAa]*")


def _tag(element: ElementTree.Element) -> str:
    return element.tag.rpartition("}")[2]


def _parse(text: str) -> ElementTree.Element:
    def refuse_entity(name: str, *_: Any) -> None:
        raise ValueError(
            f"Line {guard.CurrentLineNumber} declares the XML entity {name!r}, and entities are "
            "never expanded. Save the drawing as plain SVG."
        )

    guard = expat.ParserCreate()
    guard.EntityDeclHandler = refuse_entity
    try:
        guard.Parse(text, True)
        root = ElementTree.fromstring(text)
    except (expat.ExpatError, ElementTree.ParseError) as error:
        raise ValueError(f"This is not valid XML ({error}).") from error
    if _tag(root) != "svg":
        raise ValueError(f"This is XML but not SVG: its root is <{_tag(root)}>.")
    return root


def _check_expansion(root: ElementTree.Element) -> None:
    """Follows <use> references, which can loop or multiply a small file without bound."""
    by_id = {f"#{element.get('id')}": element for element in root.iter() if element.get("id")}
    pending, elements, size = [(root, 1)], 0, 0
    while pending:
        element, depth = pending.pop()
        data = element.get("d", "")
        elements, size = elements + 1, size + len(data) + len(element.get("points", ""))
        check_nesting(depth)
        check_points(size // 20)
        if elements > MAX_SVG_ELEMENTS:
            raise ValueError(f"The drawing has more than {MAX_SVG_ELEMENTS:,} elements. Split it.")
        if _tag(element) == "path" and not _PATH_DATA.fullmatch(data):
            raise ValueError(f"The path data {data[:40]!r} has characters that don't belong there.")
        links = (value for key, value in element.items() if key.endswith("href"))
        used = [by_id[link] for link in links if _tag(element) == "use" and link in by_id]
        pending += [(child, depth + 1) for child in [*element, *used]]


def _prepare(root: ElementTree.Element) -> None:
    """Drops what is not an outline and makes the viewport's transform the identity."""
    if any(_tag(element) in _NOT_OUTLINES for element in root.iter()):
        tell("The drawing has text or images, which are left out. Convert text to paths first.")
    used = {value for e in root.iter() for key, value in e.items() if key.endswith("href")}
    for parent in list(root.iter()):
        for child in list(parent):
            if _tag(child) in _NOT_DRAWN | _NOT_OUTLINES:
                parent.remove(child)
            elif _tag(child) == "symbol":
                parent.remove(child)
                if f"#{child.get('id')}" in used:
                    ElementTree.SubElement(root, "defs").append(child)
    box = root.get("viewBox", "").replace(",", " ").split()
    if len(box) == 4:
        root.attrib.update(width=box[2], height=box[3], viewBox=f"0 0 {box[2]} {box[3]}")


def _subpaths(svgelements: Any, shape: Any) -> Iterator[tuple[np.ndarray, bool]]:
    """The points of each subpath, and whether it is closed."""
    # Transforming points, not segments, is exact for arcs under a skew too.
    m = shape.transform
    linear, shift = np.array([[m.a, m.b], [m.c, m.d]], float), np.array([m.e, m.f], float)
    pieces: list[np.ndarray] = []
    for segment in [*shape.segments(transformed=False), svgelements.Move()]:
        closed = isinstance(segment, svgelements.Close)
        if closed or isinstance(segment, svgelements.Move):
            if len(pieces) > 1:
                points = np.concatenate(pieces)
                meets = np.abs(points[0] - points[-1]).max() <= 1e-6 * np.ptp(points, axis=0).max()
                yield (points[:-1] if meets else points) @ linear + shift, closed or meets
            pieces = []
        if isinstance(segment, svgelements.Curve):
            along = np.linspace(0, 1, _POINTS_PER_CURVE + 1)[1:]
            pieces.append(np.array(segment.npoint(along), float))
            check_points(len(pieces) * _POINTS_PER_CURVE // 2)
        elif segment.end is not None:
            pieces.append(np.array([[segment.end.x, segment.end.y]], float))


def read_svg(data: bytes, closed: bool) -> list[Outline]:
    declared = re.match(rb"[^>]*encoding=[\"']([\w-]+)", data[:200])
    root = _parse(decode(data, declared[1].decode() if declared else None).lstrip())
    _check_expansion(root)
    svgelements = import_extra("svgelements", "svg")
    _prepare(root)
    try:
        source = io.BytesIO(ElementTree.tostring(root))
        drawing = svgelements.SVG.parse(source, reify=False, on_error="raise")
        shapes = [
            (shape.id or "", list(_subpaths(svgelements, shape)))
            for shape in drawing.elements()
            if isinstance(shape, svgelements.Shape) and shape.values.get("visibility") != "hidden"
        ]
    except (ValueError, TypeError, AttributeError, LookupError, ArithmeticError) as error:
        raise ValueError(f"A shape in the drawing can't be read ({error!r}).") from error
    outlines = []
    for number, (name, subpaths) in enumerate(shapes, 1):
        what = f"Shape {number}" + (f" ({name!r})" if name else "")
        tell_parts(what, len(subpaths), 0)
        for points, is_ring in subpaths:
            if len(points) < 3 and (closed or is_ring):
                tell(f"{what} has an open path that is a single line, which is left out.")
                continue
            if closed and not is_ring:
                tell_open(what)
            outlines.append(Outline(points, name, y_down=True, closed=closed or is_ring))
    return outlines
