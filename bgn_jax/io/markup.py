"""XML, checked before a parser that would expand entities or recurse sees it."""

import re
from collections.abc import Callable
from typing import Any
from xml.parsers import expat

from bgn_jax.io.decode import decode
from bgn_jax.io.limits import check_nesting

_PROLOGUE = r"(?s)\s*+(?:<\?.*?\?>\s*|<!--.*?-->\s*|<!DOCTYPE[^>\[]*(?:\[.*?\]\s*)?>\s*)*+"


def root_name(text: str) -> str | None:
    """Without its prefix. None for text that does not begin as XML does."""
    found = re.match(_PROLOGUE + r"<(?:[\w.-]+:)?([A-Za-z][\w.-]*)", text[:65536])
    return found[1] if found else None


def checked_xml(data: bytes, check_count: Callable[[int], None]) -> str:
    """Its text. `check_count` gets the number of elements so far."""
    declared = re.match(rb"[^>]*encoding=[\"']([\w-]+)", data[:200])
    text = decode(data, declared[1].decode() if declared else None).lstrip()
    count = depth = 0

    def refuse_entity(name: str, *_: Any) -> None:
        raise ValueError(
            f"Line {guard.CurrentLineNumber} declares the XML entity {name!r}, and entities are "
            "never expanded. Save the file without them, a drawing as plain SVG."
        )

    def enter(*_: Any) -> None:
        nonlocal count, depth
        check_count(count := count + 1)
        check_nesting(depth := depth + 1)

    def leave(*_: Any) -> None:
        nonlocal depth
        depth -= 1

    guard = expat.ParserCreate()
    guard.EntityDeclHandler = refuse_entity
    guard.StartElementHandler, guard.EndElementHandler = enter, leave
    try:
        guard.Parse(text, True)
    except expat.ExpatError as error:
        raise ValueError(f"This is not valid XML ({error}).") from error
    return text
