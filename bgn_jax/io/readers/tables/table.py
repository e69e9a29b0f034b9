"""Cuts delimited text into a header and rows of fields."""

import collections
import csv
import dataclasses
import math
import re
from collections.abc import Iterable

from bgn_jax.io.limits import check_points
from bgn_jax.io.notices import tell
from bgn_jax.io.readers.tables.columns import names_axes
from bgn_jax.io.readers.tables.numbers import is_nan, is_number

_SAMPLE = 200
_DIGITS = frozenset("0123456789")
_STARTS = _DIGITS | set("+-.")
# A spreadsheet's #DIV/0! or #N/A is a damaged value, not a comment.
_HASH = r"#(?!DIV/0|N/A|(VALUE|REF|NUM|NULL)!|NAME\?)"
_is_comment = re.compile(rf"{_HASH}|%|//|!").match
_NOTE_AFTER_ROW = re.compile(rf"(?<=\d) +{_HASH}.*")
_OPEN_QUOTE = re.compile(r'(?:^|[,;\t])"[^"]*$')
_TOTALS = {"total", "sum", "mean", "average"}
_NO_VALUE = re.compile(r"(?i)[+\-−]?(nan|inf|infinity)|n/?a|null|#\S+")
_LOOKS_NUMERIC = re.compile(
    r"(?i)[+\-−]?(nan|inf|infinity)|n/?a|null|#\S+|[\d.,+\-−]*\w?[\d.,+\-−]+\w?|"
)

_REMEDY = "Correct it. If it only separates two outlines, make it an empty line."


@dataclasses.dataclass
class Table:
    delimiter: str | None  # None stands for runs of white space
    header: list[str] | None
    title: str
    rows: list[tuple[str, ...]]
    lines: list[int]  # of each row, from 1
    gaps: list[int]  # the rows that follow an empty line or a title
    remarks: list[int] = dataclasses.field(default_factory=list)  # those that follow a comment
    breaks: list[int] = dataclasses.field(default_factory=list)  # the lines with a row of NaN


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
    content = [line for line in lines if line and not _is_comment(line)]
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


def _is_damaged_row(fields: list[str], width: int, beside_rows: bool) -> bool:
    """A title may hold numbers, as "NACA 2412" does, but a damaged row must not pass for one."""
    numbers = [field for field in fields if is_number(field)]
    if all(is_number(field) or _LOOKS_NUMERIC.fullmatch(field) for field in fields):
        # Dashes alone are a row of units, and "V1, V2" is a header.
        return not all(re.fullmatch(r"-*|[^\W\d]\d+", field) for field in fields)
    designation = len(numbers) == 1 and numbers[0].isdecimal() and fields[0].isalpha()
    return beside_rows and bool(numbers) and len(fields) == width and not designation


def _lines(text: str) -> list[str]:
    """Without notes after rows. A quoted cell that spans lines moves up to its first."""
    check_points(text.count("\n") // 2)
    lines = [line.strip(" \xa0\f") for line in text.split("\n")]
    if '"' in text:
        for i, line in enumerate(lines):
            if line.count('"') % 2 and _OPEN_QUOTE.search(line):
                later = range(i + 1, min(i + 20, len(lines)))
                end = next((j for j in later if lines[j].count('"') % 2), i)
                lines[i : end + 1] = [" ".join(lines[i : end + 1])] + ["#"] * (end - i)
    if "#" in text:
        lines = [line if '"' in line else _NOTE_AFTER_ROW.sub("", line) for line in lines]
    return lines


def _header(
    above: list[tuple[int, str]], delimiter: str | None, width: int, padded_width: int
) -> list[str] | None:
    """The nearest line above the rows that names x and y, or else one that has their width."""
    fallback = None
    for number, text in reversed(above):
        bare = text.lstrip("#%/! ")
        for separator in dict.fromkeys([delimiter, ",", ";", "\t", None]):
            fields = _split(re.sub(r"(?<=\w) +(?=[(\[])", "", bare), separator)
            fields = fields[: max(width, _used(fields))]
            is_header = names_axes(fields[:width]) or "axis-0" in fields  # the second is napari's
            if len(fields) in (width, padded_width) and is_header:
                return fields[:width]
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


def _fitted(fields: list[str], width: int, number: int, line: str) -> list[str]:
    """A row with exactly `width` fields. Empty cells and a note may follow them."""
    if len(fields) < width or any(map(is_number, fields[width:])):
        raise ValueError(
            f"Line {number} has {_used(fields)} values where most have {width}: {line[:60]!r}. "
            + _REMEDY
        )
    return fields[:width]


def damaged_row(number: int, line: str) -> ValueError:
    return ValueError(
        f"Line {number}: {line[:60]!r} has a missing, NaN or unreadable coordinate. {_REMEDY}"
    )


def _values(fields: Iterable[str]) -> list[float]:
    """NaN for a field that is not plainly a number."""
    values = []
    for field in fields:
        try:
            values.append(float(field.replace(",", ".")))
        except ValueError:
            values.append(math.nan)
    return values


def _may_be_a_title(fields: list[str], delimiter: str | None) -> bool:
    """Such as W-12, 64-212 or A.B. 12. `_check_opening` has the last word."""
    words = [field for field in fields if field and not is_number(field)]
    has_letters = any(
        re.search(r"[^\W\d_]", word) and not _NO_VALUE.fullmatch(word) for word in words
    )
    if _used(fields) == 1:
        return has_letters or bool(re.fullmatch(r"\d+(-\d+)+", fields[0]))
    return has_letters and delimiter in (None, "\t")


def _check_opening(table: Table, number: int, line: str) -> None:
    """A line above the rows is no damaged row if its numbers lie apart from theirs.

    Four numbers are the domain of an MSES airfoil file, if they enclose the first point.
    """
    own, first = _values(_split(line, table.delimiter)), _values(table.rows[0])
    if len(own) >= 4 and len(first) == 2 and not any(map(math.isnan, own[:4])):
        if not (own[0] < first[0] < own[1] and own[2] < first[1] < own[3]):
            raise damaged_row(number, line)
        return
    for value, column in zip(own, zip(*table.rows, strict=True), strict=False):
        known = [v for v in _values(column) if not math.isnan(v) and v != 999] or [value]
        margin = (max(known) - min(known)) / 2
        if len(own) == len(first) and min(known) - margin <= value <= max(known) + margin:
            raise damaged_row(number, line)


def _has_the_same_id(table: Table, fields: list[str]) -> bool:
    """Then a damaged row spoils only its own outline."""
    last = table.rows[-1] if table.rows else ()
    return len(fields) == len(last) > 2 and fields[0] == last[0] != ""


def read_table(text: str) -> Table:
    lines = _lines(text)
    delimiter, width = _layout(lines)
    table = Table(delimiter, None, "", [], [], [])
    above: list[tuple[int, str]] = []
    stray: tuple[int, str] | None = None
    gap, padded_width, opening = False, width, []
    for number, line in enumerate(lines, 1):
        fields = _split(line, delimiter)
        # A quick way through for long files. Each number is checked when it is converted.
        plain = table.rows and len(fields) == width and line[:1] in _STARTS and line[-1] in _DIGITS
        if not plain and not _used(fields):
            gap, stray = True, None
        elif not plain and _is_comment(line):
            above += [] if table.rows else [(number, line)]
            table.remarks += [len(table.rows)] * bool(table.rows)
        elif (
            not plain
            and sum(is_nan(own) is not None for own in fields) >= 2
            and not _is_row(fields)
        ):
            table.breaks.append(number)
        elif (
            not table.rows
            and width == 2
            and _used(fields) in (4, 5)
            and all(map(is_number, fields[:4]))
        ):
            opening.append((number, line))
        elif not plain and table.rows and fields[0].lower().rstrip(":") in _TOTALS:
            tell(f"Line {number} is a summary, not a point, and is left out.")
        elif (
            plain
            or _has_the_same_id(table, fields)
            or (_is_row(fields) and (table.rows or _used(fields) == width or is_number(fields[0])))
        ):
            if stray:
                raise ValueError(
                    f"Line {stray[0]}: {stray[1][:60]!r} stands between points. Remove it, or put "
                    "an empty line before it if a new outline starts there."
                )
            if gap and table.rows:
                table.gaps.append(len(table.rows))
            gap, padded_width = False, len(fields)
            table.rows.append(tuple(fields if plain else _fitted(fields, width, number, line)))
            table.lines.append(number)
        else:
            is_count = _used(fields) == 1 and fields[0].isdecimal() and (gap or not table.rows)
            following = _split(lines[number], delimiter) if number < len(lines) else []
            beside_rows = _is_row(following) or table.lines[-1:] == [number - 1]
            own = fields[: max(_used(fields), width)]
            if not is_count and _is_damaged_row(own, width, beside_rows and _used(own) > 1):
                if table.rows or not _may_be_a_title(fields, delimiter):
                    raise damaged_row(number, line)
                opening.append((number, line))
            if not table.rows:
                above.append((number, line))
            elif above and line == above[-1][1]:
                gap = True
            elif not gap:
                stray = number, line
    check_points(len(table.rows))
    if not table.rows:
        raise ValueError("There are no rows with an x and a y. Write one point a line.")
    for number, line in opening:
        _check_opening(table, number, line)
    table.header = _header(above, delimiter, width, padded_width)
    table.title = above[0][1] if above else ""
    return table
