"""Lengths, transforms and viewports. What can't be placed raises ValueError."""

import math
import re

from bgn_jax.io.readers.svg.document import Style

Size = tuple[float, float]
Box = tuple[float, float, float, float]  # x, y, width, height

NUMBER = r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?"
_UNITS = {"": 1, "px": 1, "in": 96, "cm": 96 / 2.54, "mm": 96 / 25.4, "pt": 96 / 72, "pc": 16}
_ANGLES = {"": 1, "deg": 1, "rad": 180 / math.pi, "grad": 0.9, "turn": 360}
_KEYWORDS = {"left": "0%", "top": "0%", "center": "50%", "right": "100%", "bottom": "100%"}
_ARGUMENTS = {"matrix": (6,), "translate": (1, 2), "scale": (1, 2), "rotate": (1, 3)}
_ARGUMENTS |= dict.fromkeys(
    ("skewx", "skewy", "translatex", "translatey", "scalex", "scaley"), (1,)
)
_REMEDY = "Save the drawing as plain SVG, with its objects converted to paths."


def cannot_place(what: str) -> ValueError:
    return ValueError(f"A shape can't be placed, because of {what[:80]}. {_REMEDY}")


def _quantity(text: str, units: dict[str, float]) -> float:
    found = re.fullmatch(rf"({NUMBER})([a-zA-Z%]*)", text.strip())
    if not found or found[2].lower() not in units:
        raise cannot_place(f"the value {text!r}")
    return float(found[1]) * units[found[2].lower()]


def length(text: str, whole: float) -> float:
    """NaN for a share of a `whole` that the drawing leaves to the viewer's window."""
    value = _quantity(text, _UNITS | {"%": whole / 100})
    return 0.0 if re.fullmatch(r"0+%", text) else value


def known(*values: float) -> None:
    if not all(map(math.isfinite, values)):
        raise cannot_place("a percentage in a drawing without a viewBox")


def _function(name: str, listed: str, box: Box) -> str:
    texts = re.findall(rf"{NUMBER}[a-zA-Z%]*", listed)
    if len(texts) not in _ARGUMENTS.get(name, ()) or re.sub(
        rf"{NUMBER}[a-zA-Z%]*|[\s,]", "", listed
    ):
        raise cannot_place(f"the transform {name}({listed})")
    if name.startswith("translate"):
        sides = box[3:] if name == "translatey" else box[2:]
        values = [length(text, side) for text, side in zip(texts, sides, strict=False)]
    elif name.startswith(("rotate", "skew")):
        values = [_quantity(texts[0], _ANGLES), *(length(text, math.nan) for text in texts[1:])]
    else:
        values = [_quantity(text, {"": 1}) for text in texts]
    known(*values)
    return f"{name}({', '.join(map(repr, values))})"


def own_transform(style: Style, box: Box) -> str:
    """With plain numbers. `box` is that to which its origin and its percentages refer."""
    for name in ("translate", "rotate", "scale", "offset-path"):
        if style.get(name, "none") != "none":
            raise cannot_place(f"the style {name}")
    if (text := style.get("transform", "none")) in ("", "none"):
        return ""
    call = r"([a-zA-Z0-9]+)\s*\(([^()]*)\)"
    if re.sub(rf"{call}|[\s,]", "", text):
        raise cannot_place(f"the transform {text!r}")
    own = " ".join(_function(name.lower(), listed, box) for name, listed in re.findall(call, text))
    words = style.get("transform-origin", "0 0").lower().replace(",", " ").split() or ["0", "0"]
    first, second = [*words, "center"][:2]
    if first in ("top", "bottom") or second in ("left", "right"):
        first, second = second, first
    x, y = (
        box[i] + length(_KEYWORDS.get(word, word), box[2 + i])
        for i, word in enumerate((first, second))
    )
    known(x, y)
    return f"translate({x}, {y}) {own} translate({-x}, {-y})" if x or y else own


def view_box(style: Style) -> Box | None:
    if not (text := style.get("viewBox", "")):
        return None
    if len(texts := text.replace(",", " ").split()) != 4:
        raise cannot_place(f"the viewBox {text!r}")
    x, y, width, height = (length(own, math.nan) for own in texts)
    known(x, y, width, height)
    return x, y, width, height


def fitted(view: Box, port: Box, style: Style) -> str:
    """The transform that shows a viewBox in a viewport."""
    known(*port)
    align, *rest = style.get("preserveAspectRatio", "").removeprefix("defer").split() or [
        "xMidYMid"
    ]
    scales, shares = [port[2] / view[2], port[3] / view[3]], (0.0, 0.0)
    if align != "none":
        if not (found := re.fullmatch(r"x(Min|Mid|Max)Y(Min|Mid|Max)", align)):
            raise cannot_place(f"the alignment {align!r}")
        scales = [max(scales) if rest == ["slice"] else min(scales)] * 2
        first, second = (("Min", "Mid", "Max").index(own) / 2 for own in found.groups())
        shares = first, second
    x, y = (
        port[i] + shares[i] * (port[2 + i] - scales[i] * view[2 + i]) - scales[i] * view[i]
        for i in (0, 1)
    )
    return f"matrix({scales[0]}, 0, 0, {scales[1]}, {x}, {y})"
