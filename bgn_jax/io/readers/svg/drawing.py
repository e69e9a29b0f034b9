"""Walks through a drawing as a viewer does."""

import functools
import math
import re
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element

import numpy as np
import shapely

from bgn_jax.io.libraries import import_extra
from bgn_jax.io.limits import LimitError, check_nesting, check_points
from bgn_jax.io.notices import tell, tell_parts, titled
from bgn_jax.io.outline import Outline, box_points, unusable, with_holes_placed
from bgn_jax.io.readers.svg import document, figures, placement
from bgn_jax.io.readers.svg.document import Style, link_of, tag_of
from bgn_jax.io.readers.svg.figures import Subpath
from bgn_jax.io.readers.svg.placement import Box, Size, cannot_place, length

_NOT_OUTLINES = ("text", "image", "foreignObject")
_DRAWN = ("svg", "g", "a", "switch", "use", *figures.LENGTHS, *_NOT_OUTLINES)
_INHERITED = (
    *("fill", "fill-opacity", "stroke", "stroke-opacity", "stroke-width", "color", "visibility"),
)
_UNREADABLE = (TypeError, AttributeError, LookupError, ArithmeticError, shapely.errors.ShapelyError)


class _Context(NamedTuple):
    transform: str
    viewport: Size
    style: Style
    depth: int = 0
    needs_paint: bool = True


class _Figure(NamedTuple):
    name: str
    subpaths: list[Subpath]
    fill: str = ""
    problem: str | None = None


def _applies(style: Style) -> bool:
    """For a viewer in English without extensions."""
    languages = re.split(r"[,\s]+", style.get("systemLanguage", "en"))
    return "requiredExtensions" not in style and any(own.split("-")[0] == "en" for own in languages)


def _clip(drawn: list[_Figure], region: Any) -> list[_Figure]:
    return [
        own._replace(
            subpaths=[part for path in own.subpaths for part in figures.clipped(path, region)]
        )
        for own in drawn
    ]


def _moved(context: _Context, transform: str) -> _Context:
    return context._replace(transform=f"{context.transform} {transform}")


class _Viewer:
    def __init__(self, root: Element):
        self.root, self.elements, self.points = root, 0, 0
        self.by_id = {
            f"#{own.get('id')}": own for own in reversed(list(root.iter())) if own.get("id")
        }
        document.check_expansion(root, self.by_id)
        self.styles = document.styles(root)

    def draw(self, element: Element, context: _Context, size: Style | None = None) -> list[_Figure]:
        """`size` comes from a <use>, which alone can draw a symbol."""
        tag, style = tag_of(element), self.styles[element]
        is_drawn = tag in _DRAWN or (tag == "symbol" and size is not None)
        is_hidden = style.get("display", "").lower() == "none" and tag != "symbol"
        is_hidden |= context.needs_paint and figures.is_zero(style.get("opacity", "1"))
        if not is_drawn or is_hidden or not _applies(style):
            return []
        self.elements += 1
        document.check_elements(self.elements)
        check_nesting(context.depth)
        own = {name: style[name] for name in _INHERITED if style.get(name, "inherit") != "inherit"}
        context = context._replace(style=context.style | own, depth=context.depth + 1)
        try:
            return self._placed(
                element, style | (size or {}) if tag in ("svg", "symbol") else style, context
            )
        except LimitError:
            raise
        except ValueError as error:
            problem = str(error) or "The path data is cut short or out of order."
        except _UNREADABLE as error:
            problem = f"A shape in the drawing can't be read ({error!r})."
        return [_Figure(style.get("id", ""), [], problem=problem)]

    def _own_box(self, element: Element, style: Style, context: _Context) -> Box:
        drawn = self._content(element, style, context._replace(transform="", needs_paint=False))
        points = [path.points for own in drawn for path in own.subpaths] or [np.zeros((1, 2))]
        (x, y), (width, height) = (
            np.vstack(points).min(0).tolist(),
            np.ptp(np.vstack(points), 0).tolist(),
        )
        return x, y, width, height

    def _placed(self, element: Element, style: Style, context: _Context) -> list[_Figure]:
        if tag_of(element) in _NOT_OUTLINES:
            tell("The drawing has text or images, which are left out. Convert text to paths first.")
            return []
        box: Box = (0, 0, *context.viewport)
        if "transform" in style and (kind := style.get("transform-box", "view-box")) != "view-box":
            if kind not in ("fill-box", "content-box"):
                raise cannot_place(f"the transform-box {kind}")
            box = self._own_box(element, style, context)
        context = _moved(context, placement.own_transform(style, box))
        if tag_of(element) == "use":
            x, y = (
                length(style.get(name, "0"), own)
                for name, own in zip("xy", context.viewport, strict=True)
            )
            placement.known(x, y)
            context = _moved(context, f"translate({x}, {y})" if x or y else "")
        drawn = self._content(element, style, context)
        for name in ("clip-path", "mask"):
            if drawn and style.get(name, "none") != "none":
                drawn = self._cut(drawn, style[name], element, context)
        return drawn

    def _content(self, element: Element, style: Style, context: _Context) -> list[_Figure]:
        tag, children = tag_of(element), list(element)
        if tag in figures.LENGTHS:
            is_shown = context.style.get("visibility", "").lower() not in ("hidden", "collapse")
            if not is_shown or (context.needs_paint and not figures.is_painted(tag, context.style)):
                return []
            paths = list(figures.subpaths(tag, style, context.viewport, context.transform))
            self.points += sum(len(own.points) for own in paths)
            check_points(self.points)
            if not all(np.isfinite(own.points).all() for own in paths):
                raise cannot_place("a number that is too large")
            return [_Figure(style.get("id", ""), paths, context.style.get("fill", "black"))]
        if tag == "use":
            if (link := link_of(element)) and not link.startswith("#"):
                raise cannot_place(f"its link to another file, {link!r}")
            size: Style = {name: style[name] for name in ("width", "height") if name in style}
            return self.draw(self.by_id[link], context, size) if link in self.by_id else []
        if tag in ("svg", "symbol") and element is not self.root:
            return self._in_viewport(children, style, context)
        if tag == "switch":
            children = [
                own for own in children if tag_of(own) in _DRAWN and _applies(self.styles[own])
            ][:1]
        return [own for child in children for own in self.draw(child, context)]

    def _in_viewport(
        self, children: list[Element], style: Style, context: _Context
    ) -> list[_Figure]:
        given = {"x": "0", "y": "0", "width": "100%", "height": "100%"}
        texts = (style.get(name, "auto").replace("auto", own) for name, own in given.items())
        x, y, width, height = map(length, texts, context.viewport * 2)
        placement.known(x, y)
        view = placement.view_box(style)
        if width <= 0 or height <= 0 or (view and min(view[2:]) <= 0):
            return []
        shift = (
            placement.fitted(view, (x, y, width, height), style) if view else f"translate({x}, {y})"
        )
        inner = _moved(context, shift)._replace(viewport=view[2:] if view else (width, height))
        drawn = [own for child in children for own in self.draw(child, inner)]
        if style.get("overflow") in ("visible", "auto") or math.isnan(width + height):
            return drawn
        corners = box_points((x, y), (x + width, y + height))
        return _clip(drawn, shapely.Polygon(figures.transformed(corners, context.transform)))

    def _cut(
        self, drawn: list[_Figure], link: str, element: Element, context: _Context
    ) -> list[_Figure]:
        """By a clip path, or by a mask that acts like one."""
        if not (found := re.fullmatch(r"""url\(\s*["']?(#[^"')\s]+)["']?\s*\)""", link)):
            raise cannot_place(f"the clip {link!r}")
        if (source := self.by_id.get(found[1])) is None:
            return drawn
        style, is_mask = self.styles[source], tag_of(source) == "mask"
        inner = _moved(context, placement.own_transform(style, (0, 0, *context.viewport)))
        if style.get("maskContentUnits" if is_mask else "clipPathUnits") == "objectBoundingBox":
            x, y, width, height = self._own_box(element, self.styles[element], context)
            inner = _moved(inner, f"matrix({width}, 0, 0, {height}, {x}, {y})")
        inherited = {name: style[name] for name in _INHERITED if name in style}
        inner = inner._replace(style=inherited, needs_paint=is_mask)
        parts = [own for child in source for own in self.draw(child, inner)]
        is_white = all(figures.colour_of(own.fill) == (1, 1, 1, 1) for own in parts)
        is_plain = not is_mask or is_white or style.get("mask-type") == "alpha"
        if not is_plain or any(own.problem for own in parts) or "clip-path" in style:
            raise cannot_place(f"its {tag_of(source)} {found[1]!r}")
        regions = (
            functools.reduce(shapely.symmetric_difference, map(figures.region_of, own.subpaths))
            for own in parts
            if own.subpaths
        )
        return _clip(drawn, shapely.union_all([shapely.Polygon(), *regions]))


def _canvas(style: Style) -> Box:
    """With NaN for a side that the viewer's window sets."""

    def side(name: str) -> float:
        try:
            return length(style.get(name, "100%"), math.nan)
        except ValueError:
            return math.nan

    return placement.view_box(style) or (0, 0, side("width"), side("height"))


def read_svg(data: bytes) -> list[Outline]:
    root = document.parse(data)
    import_extra("svgelements", "svg")
    viewer, outlines = _Viewer(root), []
    canvas = np.reshape(_canvas(viewer.styles[root]), (2, 2))
    low, high = np.where(np.isnan(canvas[1]), [[-np.inf], [np.inf]], np.cumsum(canvas, axis=0))
    context = _Context("", tuple(canvas[1].tolist()), {})

    def is_outside(paths: list[Subpath]) -> bool:
        return all((p.max(0) < low).any() or (p.min(0) > high).any() for p, _ in paths)

    with np.errstate(all="ignore"):
        drawn = viewer.draw(root, context)
        if not any(own.subpaths or own.problem for own in drawn):
            drawn = viewer.draw(root, context._replace(needs_paint=False))
            if any(own.subpaths for own in drawn):
                tell("No shape in the drawing is painted, so those without paint are read.")
    shows_nothing = all(is_outside(own.subpaths) for own in drawn)
    if shows_nothing and any(own.subpaths for own in drawn):
        tell("Every shape lies outside the picture. They are read where they lie.")
    for number, (name, paths, _, problem) in enumerate(drawn, 1):
        what = titled(f"Shape {number}", name)
        if problem:
            outlines.append(unusable(problem, name))
        elif paths and is_outside(paths) and not shows_nothing:
            tell(f"{what} lies outside the picture, and is left out.")
        else:
            own = with_holes_placed(
                [Outline(p, name, y_down=True, closed=closed) for p, closed in paths]
            )
            holes = sum(bool(outline.place.get("hole")) for outline in own)
            tell_parts(what, len(own) - holes, holes)
            outlines += own
    return outlines
