"""The XML of a drawing, and the style of each element."""

import re
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from bgn_jax.io.libraries import import_extra
from bgn_jax.io.limits import MAX_SVG_ELEMENTS, LimitError, check_nesting, check_points
from bgn_jax.io.markup import checked_xml
from bgn_jax.io.notices import tell

Style = dict[str, str]

_NAMESPACE = "{http://www.w3.org/2000/svg}"
_PLACING = r"(?<![\w-])(display|visibility|transform)\s*:"


def tag_of(element: Element) -> str:
    """That of another vocabulary keeps its namespace."""
    return element.tag.removeprefix(_NAMESPACE)


def link_of(element: Element) -> str:
    return element.get("href", element.get("{http://www.w3.org/1999/xlink}href", "")).strip()


def check_elements(count: int) -> None:
    if count > MAX_SVG_ELEMENTS:
        raise LimitError(f"The drawing has more than {MAX_SVG_ELEMENTS:,} elements. Split it.")


def parse(data: bytes) -> Element:
    try:
        root = ElementTree.fromstring(checked_xml(data, check_elements))
    except ElementTree.ParseError as error:
        raise ValueError(f"This is not valid XML ({error}).") from error
    if (name := root.tag.rpartition("}")[2]) != "svg":
        raise ValueError(f"This is XML but not SVG, KML or GPX: its root is <{name}>.")
    if tag_of(root) != "svg":
        raise ValueError(
            f"The root has the namespace {root.tag[1:-4]!r}. That of SVG is {_NAMESPACE[1:-1]}."
        )
    return root


def check_expansion(root: Element, by_id: dict[str, Element]) -> None:
    """Follows <use> references, which can loop or multiply a small file without bound."""
    pending, elements, size = [(root, 1)], 0, 0
    while pending:
        element, depth = pending.pop()
        size += len(element.get("d", "")) + len(element.get("points", ""))
        check_nesting(depth)
        check_points(size // 20)
        check_elements(elements := elements + 1)
        used = by_id.get(link_of(element)) if tag_of(element) == "use" else None
        pending += [(child, depth + 1) for child in [*element, *([] if used is None else [used])]]


def _declarations(css: Any, content: Any) -> list[tuple[bool, str, str]]:
    """Whether each is important, its name and its value."""
    parsed = css.parse_declaration_list(content, skip_comments=True, skip_whitespace=True)
    return [
        (own.important, own.lower_name, css.serialize(own.value).strip())
        for own in parsed
        if own.type == "declaration"
    ]


def _style_sheet(css: Any, select: Any, root: Element) -> Any:
    matcher = select.Matcher()
    text = "\n".join("".join(own.itertext()) for own in root.iter() if tag_of(own) == "style")
    for rule in css.parse_stylesheet(text, skip_comments=True, skip_whitespace=True):
        if rule.type == "qualified-rule":
            try:
                for selector in select.compile_selector_list(rule.prelude):
                    matcher.add_selector(selector, _declarations(css, rule.content))
            except select.SelectorError:
                continue  # as a viewer does
        elif rule.type == "at-rule" and re.search(_PLACING, rule.serialize()):
            tell(f"The rule @{rule.at_keyword} may move or hide shapes, and is ignored.")
    return matcher


def styles(root: Element) -> dict[Element, Style]:
    """Each element's attributes, overridden by the style sheet and by its own style."""
    css, select = import_extra("tinycss2", "svg"), import_extra("cssselect2", "svg")
    matcher, found = _style_sheet(css, select, root), {}
    for wrapped in select.ElementWrapper.from_xml_root(root).iter_subtree():
        element = wrapped.etree_element
        matched = [own for *_, pseudo, rule in matcher.match(wrapped) if not pseudo for own in rule]
        matched += _declarations(css, element.get("style")) if element.get("style") else []
        declared = {name: value for _, name, value in sorted(matched, key=lambda own: own[0])}
        found[element] = {name: value.strip() for name, value in element.items()} | declared
    return found
