"""Cuts delimited text into a header and rows of fields."""

import collections
import csv
import dataclasses
import re

from bgn_jax.io.limits import check_points
from bgn_jax.io.readers.columns import names_axes
from bgn_jax.io.readers.numbers import is_number

_COMMENT = ("#", "%", "//", "!")
_SAMPLE = 200
_LOOKS_NUMERIC = re.compile(
    r"(?i)[+\-−]?(nan|inf|infinity)|n/?a|null|#n/a|[\d.,+\-−]*\w?[\d.,+\-−]+\w?|"
)


@dataclasses.dataclass
class Table:
    delimiter: str | None  # None stands for runs of white space
    header: list[str] | None
    title: str
    rows: list[list[str]]
    lines: list[int]  # of each row, from 1
    gaps: list[int]  # the rows that follow an empty line or a title


def _split(line: str, delimiter: str | None) -> list[str]:
    if '"' in line:
        line = line if delimiter else " ".join(line.split())
        try:
            fields = next(csv.reader([line], delimiter=delimiter or " ", skipinitialspace=True))
        except csv.Error:
            return [line]
    elif delimiter is None:
        return line.split()
    else:
        fields = line.split(delimiter)
    return [field.strip() for field in fields]


def _used(fields: list[str]) -> int:
    """The number of fields without the empty ones that a spreadsheet adds at the end."""
    count = len(fields)
    while count and not fields[count - 1]:
        count -= 1
    return count


def _is_row(fields: list[str]) -> bool:
    return sum(is_number(field) is not None for field in fields) >= 2


def _layout(lines: list[str]) -> tuple[str | None, int]:
    """The delimiter that gives the most rows of numbers, and their usual width."""
    content = [line for line in lines if line and not line.startswith(_COMMENT)]
    sample = content[:: len(content) // _SAMPLE + 1]
    best: tuple[int, str | None, int] = (0, None, 0)
    # In a tie the first wins: "1,5 2,5" has decimal commas, though commas also split it.
    for delimiter in (";", "\t", "|", None, ","):
        rows = [fields for line in sample if _is_row(fields := _split(line, delimiter))]
        if delimiter is None:
            rows = [row for row in rows if not any(field.endswith(",") for field in row)]
        if delimiter == "\t":
            rows = [row for row in rows if "" not in row[: _used(row)] or len(row) > 3]
        if len(rows) > best[0]:
            widths = collections.Counter(map(_used, rows))
            best = len(rows), delimiter, widths.most_common(1)[0][0]
    if not best[0]:
        where = f" Line {lines.index(sample[-1]) + 1} reads {sample[-1][:60]!r}." if sample else ""
        raise ValueError(f"There are no rows with an x and a y.{where} Write one point a line.")
    return best[1:]


def _check_is_text(fields: list[str], line: int, text: str) -> None:
    """A title may hold numbers, but a damaged row must not pass for one."""
    numeric = [is_number(field) is not None or _LOOKS_NUMERIC.fullmatch(field) for field in fields]
    if all(numeric) or (any(numeric) and "." in "".join(filter(is_number, fields[:1]))):
        raise ValueError(
            f"Line {line}: {text[:60]!r} has a missing, NaN or unreadable coordinate. "
            "Correct it, or put # in front of it."
        )


def _header(above: list[tuple[int, str]], delimiter: str | None, width: int) -> list[str] | None:
    """The nearest line above the rows that names x and y, or else one that has their width."""
    fallback = None
    for number, text in reversed(above):
        bare = text.lstrip("#%/! ")
        for separator in dict.fromkeys([delimiter, ",", ";", "\t", None]):
            fields = _split(re.sub(r"(?<=\w) +(?=[(\[])", "", bare), separator)
            fields = fields[: max(width, _used(fields))]
            if len(fields) == width and names_axes(fields):
                return fields
        fields = _split(bare, delimiter)
        if text == bare and names_axes(fields) and max(map(len, map(str.split, fields))) < 3:
            if len(fields) == width - 1:  # as R writes row names
                return ["", *fields]
            if delimiter or len(fields) < 4:
                raise ValueError(
                    f"Line {number} names {_used(fields)} columns, but the rows have {width}. If "
                    "they have decimal commas, save the file with semicolons between the columns."
                )
        if fallback is None and _used(fields) == width:
            fallback = fields[:width]
    return fallback


def read_table(text: str) -> Table:
    check_points(text.count("\n") // 2)
    lines = [line.strip(" \xa0\f") for line in text.split("\n")]
    if "#" in text:
        lines = [line if '"' in line else re.sub(r"(?<=\d)\s+#.*", "", line) for line in lines]
    delimiter, width = _layout(lines)
    table = Table(delimiter, None, "", [], [], [])
    above: list[tuple[int, str]] = []
    stray: tuple[int, str] | None = None
    gap = False
    for number, line in enumerate(lines, 1):
        fields = _split(line, delimiter)
        used = len(fields) if fields and fields[-1] else _used(fields)
        if not used:
            gap, stray = True, None
        elif line.startswith(_COMMENT):
            if not table.rows:
                above.append((number, line))
        elif (used >= 2 and is_number(fields[0]) and is_number(fields[1])) or _is_row(fields):
            if not table.rows and used != width and not is_number(fields[0]):
                above.append((number, line))
                continue
            if stray:
                raise ValueError(
                    f"Line {stray[0]}: {stray[1][:60]!r} stands between points. Remove it, or put "
                    "an empty line before it if a new outline starts there."
                )
            if used > width and delimiter and table.rows and not is_number(fields[used - 1]):
                used = width  # a note beside a point
            if used != width and (used > width or len(fields) < width):
                raise ValueError(
                    f"Line {number} has {used} values where most have {width}: {line[:60]!r}. "
                    "Correct it, or put # in front of it."
                )
            if gap and table.rows:
                table.gaps.append(len(table.rows))
            gap = False
            table.rows.append(fields if len(fields) == width else fields[:width])
            table.lines.append(number)
        else:
            is_count = used == 1 and fields[0].isdecimal() and (gap or not table.rows)
            if not is_count:
                _check_is_text(fields[: max(used, min(width, len(fields)))], number, line)
            if not table.rows:
                above.append((number, line))
            elif above and line == above[-1][1]:
                gap = True
            elif not gap:
                stray = number, line
    check_points(len(table.rows))
    if not table.rows:
        raise ValueError("There are no rows with an x and a y. Write one point a line.")
    table.header = _header(above, delimiter, width)
    table.title = above[0][1] if above else ""
    return table
