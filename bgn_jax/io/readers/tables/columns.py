"""Finds the x, y and id columns of a table."""

import collections
import itertools
import re
import statistics
from collections.abc import Sequence
from typing import NamedTuple

from bgn_jax.io.notices import tell
from bgn_jax.io.readers.options import ColumnChoice
from bgn_jax.io.readers.tables.numbers import is_number

REMEDY = "Name them with --columns X,Y or X,Y,ID,... (columns= in Python), by header or from 1."
_AXES = (
    {"x", "xs", "xcoord", "xpos", "lon", "long", "lng", "longitude", "easting", "east"},
    {"y", "ys", "ycoord", "ypos", "lat", "latitude", "northing", "north"},
)
_RADII = {"r", "rs", "rho", "ρ", "radius", "radial"}
_PROFILE_AXES = ((_RADII, {"z", "zs", "height", "h", "axial"}), (_RADII, {"y"}), ({"x"}, {"z"}))
_ID_WORDS = {"id", "outline", "curve", "contour", "cell", "shape", "label", "name", "object"}
_ID_WORDS |= {"group", "polygon", "ring", "part", "feature", "roi", "fid", "objectid"}
_TIME_WORDS = {"frame", "time", "t", "timepoint", "timestep", "step", "slice", "page", "image"}


class Columns(NamedTuple):
    x: int
    y: int
    ids: tuple[int, ...]
    # A row counter. Where it starts again, so does an outline.
    counter: int | None = None


def _words(name: str) -> list[str]:
    """The words of a header, less its unit: "Pos_X (µm)" gives pos and x."""
    name = re.sub(r"(?<=\w)\s*[(\[].*[)\]]", "", name)
    return re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower())


def _candidates(words: list[list[str]], names: set[str]) -> list[int]:
    exact = [i for i, own in enumerate(words) if len(own) == 1 and own[0] in names]
    return exact or [i for i, own in enumerate(words) if names & set(own)]


def _axes(header: list[str]) -> list[list[int]]:
    """The columns that could be x, and y. Failing those, the r and the z of a profile."""
    words = [_words(name) for name in header]
    pairs = [[_candidates(words, own) for own in names] for names in (_AXES, *_PROFILE_AXES)]
    return next((own for own in pairs if all(own) and own[0] != own[1]), pairs[0])


def names_axes(fields: list[str]) -> bool:
    x, y = _axes(fields)
    return bool(x and y and x != y)


def _counts(values: list[str]) -> bool:
    """Whether the column numbers the rows, perhaps afresh for each outline."""
    if not all(value.isdecimal() and len(value) < 18 for value in values):
        return False
    numbers = list(map(int, values))
    restarts = [b for a, b in itertools.pairwise(numbers) if b != a + 1]
    return all(b == numbers[0] <= 1 for b in restarts) and 3 * len(restarts) < len(values)


def _labels(values: list[str]) -> bool:
    """Whether each of several values fills one run of rows, long enough to be an outline."""
    runs = [len(list(run)) for _, run in itertools.groupby(values)]
    return 1 < len(runs) == len(set(values)) and min(runs) >= 3


def _chosen(choice: str | Sequence[str | int], header: list[str] | None, width: int) -> Columns:
    names = [name.casefold() for name in header or []]
    wanted = choice.split(",") if isinstance(choice, str) else choice
    found = []
    for item in (str(item).strip() for item in wanted):
        if names.count(item.casefold()) == 1:
            found.append(names.index(item.casefold()))
        elif item.isdecimal() and 1 <= int(item) <= width:
            found.append(int(item) - 1)
        else:
            have = f"the columns {', '.join(header)}" if header else "no header"
            raise ValueError(
                f"There is no column {item!r}: the table has {have}, numbered 1 to {width}."
            )
    if len(found) < 2 or len(set(found)) < len(found):
        raise ValueError(f"columns needs different columns for x and y. {REMEDY}")
    return Columns(found[0], found[1], tuple(found[2:]))


def _named(header: list[str], table: list[list[str]], line: int) -> Columns:
    axes = _axes(header)
    if len(axes[0]) > 1 or len(axes[1]) > 1:
        names = ", ".join(header[i] for i in sorted({*axes[0], *axes[1]}))
        raise ValueError(f"Line {line}: several columns could be x and y ({names}). {REMEDY}")
    (x,), (y,) = axes
    others = [i for i in range(len(header)) if i not in (x, y)]
    counters = [i for i in others if _counts(table[i])]
    # An "id" that differs in every row numbers points, not outlines.
    ids = [
        i
        for i in others
        if _ID_WORDS & set(_words(header[i]))
        and i not in counters
        and 2 * len(set(table[i])) <= len(table[i])
    ]
    # A further id column counts if it subdivides outlines, not if it only has a slip in it.
    ids = ids[:1] + [i for i in ids[1:] if min(collections.Counter(table[i]).values()) >= 3]
    for i in (i for i in others if _TIME_WORDS & set(_words(header[i])) and i not in ids):
        # A time that differs in every row is the curve's parameter.
        sizes = collections.Counter(zip(*(table[own] for own in (*ids, i)), strict=True)).values()
        divides = len(sizes) > max(len(set(zip(*(table[own] for own in ids), strict=True))), 1)
        if divides and len(set(table[i]) - {""}) > 1 and statistics.median(sizes) >= 3:
            ids.append(i)
    for i in others:
        if not ids and _labels(table[i]):
            raise ValueError(
                f"Line {line}: the column {header[i]!r} may separate outlines. {REMEDY}"
            )
    return Columns(x, y, tuple(ids), counters[-1] if counters else None)


def _unnamed(table: list[list[str]], line: int) -> Columns:
    if len(table) == 2:
        return Columns(0, 1, ())
    varying = [i for i, values in enumerate(table) if len(set(values)) > 1]
    counters = [i for i in varying if _counts(table[i])]
    ids = [i for i in varying if _labels(table[i])]
    rest = [i for i in varying if i not in counters + ids and all(map(is_number, table[i][:3]))]
    if len(rest) != 2:
        raise ValueError(
            f"Line {line}: there are {len(table)} columns, and it is not clear which are x and "
            f"y. {REMEDY}"
        )
    return Columns(rest[0], rest[1], tuple(ids), counters[-1] if counters else None)


def find_columns(
    header: list[str] | None, table: list[list[str]], choice: ColumnChoice, line: int
) -> Columns:
    """`table` is a list of columns; `line` is where it starts."""
    if choice is not None:
        return _chosen(choice, header, len(table))
    if header and names_axes(header):
        return _named(header, table, line)
    found = _unnamed(table, line)
    if header and _words(header[found.y])[:1] in (["x"], *([own] for own in _RADII)):
        tell(
            f"The column {header[found.x]!r} is read as x, which is a profile's radius, and "
            f"{header[found.y]!r} as y. {REMEDY}"
        )
    return found
