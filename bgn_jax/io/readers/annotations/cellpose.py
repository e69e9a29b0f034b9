"""Cellpose's outline text: x,y,x,y,... with one outline a line."""

import re

import numpy as np

from bgn_jax.io.limits import check_points
from bgn_jax.io.outline import Outline, unusable

_SEPARATOR = re.compile(r'"?\s*[,;\t|]\s*"?|\s+')
_PIXELS = re.compile(r"(?:-?[0-9]{1,9} -?[0-9]{1,9}(?: |$))++")


def _is_traced(points: np.ndarray) -> bool:
    return len(points) > 4 and np.abs(np.diff(points, axis=0)).max() <= 1


def read_outline_text(text: str, file_name: str) -> list[Outline] | None:
    """None for another kind of text. Each outline is named by its line, which is its label."""
    is_named = "cp_outlines" in file_name
    if not is_named and len(_SEPARATOR.split(text.lstrip()[:4096].partition("\n")[0])) < 6:
        return None
    check_points(len(text) // 16)
    outlines = []
    for number, line in enumerate(text.split("\n"), 1):
        plain = " ".join(_SEPARATOR.split(line.strip('," ;\t|\xa0')))
        if _PIXELS.fullmatch(plain):
            points = np.array(plain.split(), float).reshape(-1, 2)
            outlines.append(Outline(points, str(number), y_down=True))
        elif plain and not is_named:
            return None
        elif plain and not plain.startswith("#"):
            outlines.append(
                unusable(f"Line {number} is not pairs of whole numbers. Correct it.", str(number))
            )
    sizes = [len(own.points) for own in outlines]
    if max(sizes, default=0) < 3:
        return None
    # The rows of a table are equally long, but for a damaged one.
    is_ragged = np.bincount(sizes).max() <= len(sizes) / 2
    return (
        outlines if is_named or is_ragged or all(_is_traced(o.points) for o in outlines) else None
    )
