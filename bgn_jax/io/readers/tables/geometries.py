"""Tables with a whole geometry in each row: as WKT, or as a database exports WKB or GeoJSON."""

import collections
import csv
import dataclasses
import json
import re
from typing import Any

import numpy as np
import shapely

from bgn_jax.io.limits import check_nesting, check_points
from bgn_jax.io.notices import tell
from bgn_jax.io.outline import Outline, named_crs, placed, unusable
from bgn_jax.io.readers.geometry import read_geometry
from bgn_jax.io.readers.options import ColumnChoice

_KINDS = r"(?:MULTI|CURVE)?(?:POLYGON|LINESTRING|POINT|SURFACE|CURVE)|LINEARRING|GEOMETRYCOLLECTION"
_START = re.compile(
    rf"(?i)\b(?:SRID=\d+;\s*)?(?:{_KINDS}|COMPOUNDCURVE|CIRCULARSTRING)\s*(?:ZM?|M)?\s*"
    r"(?:EMPTY|(?=\())|\b0[01]0[0-9A-F]{39,}\b|(?=\{\s*\"+(?:type|geodesic|coordinates)\"+\s*:)"
)
_BRACKET = re.compile(r"[(){}]")
# Stands for a geometry while the row is split. Decoded text never has it.
_MARK = "\0"
_IDS = ("name", "label", "id", "fid", "gid", "objectid", "")


def _end(text: str, start: int, at: int) -> int:
    """Of the brackets that open at `at`. One that is cut short ends with its cell or its line."""
    if text[at : at + 1] not in ("(", "{"):
        return at
    is_quoted = text[at] == "(" and text[start - 1 : start] == '"'
    stop = text.find('"' if is_quoted else "\n", at) % (len(text) + 1)
    depth = 0
    for bracket in _BRACKET.finditer(text, at, stop):
        check_nesting(depth := depth + (1 if bracket[0] in "({" else -1))
        if not depth:
            return bracket.end()
    return stop


def _marked(text: str) -> tuple[str, list[str]]:
    """The text with a numbered mark for each geometry, whose commas need no quotes then."""
    pieces, geometries, at = [], [], 0
    while found := _START.search(text, at):
        end = _end(text, found.start(), found.end())
        geometries.append(text[found.start() : end])
        # Line numbers stay as they are.
        breaks = "\x01" * geometries[-1].count("\n")
        pieces += [text[at : found.start()], f"{_MARK}{len(geometries) - 1}{breaks}"]
        at = end
    return "".join([*pieces, text[at:]]), geometries


def _index(cell: str) -> int | None:
    found = re.fullmatch(rf"'?(?:\\x|0x)?{_MARK}(\d+)\x01*'?", cell)
    return int(found[1]) if found else None


def _rows(text: str, delimiter: str) -> list[tuple[int, list[str]]]:
    """Each with its line."""
    lines = ["" if own.startswith("#") and _MARK in own[1:3] else own for own in text.split("\n")]
    reader = csv.reader((own + "\n" for own in lines), delimiter=delimiter, skipinitialspace=True)
    rows, line, hidden = [], 1, 0
    try:
        for cells in reader:
            if any(own.strip() for own in cells):
                rows.append((line + hidden, [own.strip() for own in cells]))
            line, hidden = reader.line_num + 1, hidden + sum(own.count("\x01") for own in cells)
    except csv.Error:
        return []
    return rows


def _layout(text: str) -> list[tuple[int, list[str]]]:
    """By the delimiter that leaves the most geometries a cell of their own, in the widest rows."""

    def merit(rows: list[tuple[int, list[str]]]) -> tuple[int, int]:
        whole = [cells for _, cells in rows if any(_index(own) is not None for own in cells)]
        width = collections.Counter(map(len, whole)).most_common(1)
        alike = sum(len(cells) == width[0][0] for _, cells in rows) if width else 0
        return len(whole), alike * (width[0][0] > 1 if width else 0)

    return max((_rows(text, delimiter) for delimiter in "\t;|, "), key=merit)


def _parsed(text: str) -> tuple[Any, int]:
    """And its EPSG code, or 0."""
    srid = re.match(r"(?i)SRID=(\d+);", text)
    with np.errstate(invalid="ignore"):
        if text.startswith("{"):
            return shapely.from_geojson(text.replace('""', '"')), 0
        if text.startswith("0"):
            return (shape := shapely.from_wkb(text)), int(shapely.get_srid(shape))
        plain = " ".join(text[srid.end() if srid else 0 :].split())  # also no-break spaces
        return shapely.from_wkt(plain), int(srid[1]) if srid else 0


def _is_point(text: str) -> bool:
    return bool(re.match(r'(?i)(SRID=\d+;\s*)?(MULTI)?POINT|0101|\{[^\[]*"(Multi)?Point"', text))


def _value(cell: str) -> Any:
    """A number only if it is written back as it came: 007 stays text."""
    if re.fullmatch(r"-?(0|[1-9]\d{0,14})(\.\d{1,17})?", cell):
        return json.loads(cell)
    return cell or None


def _read_row(line: int, text: str, properties: dict[str, Any]) -> list[Outline]:
    lowered = {key.lower(): value for key, value in properties.items() if value is not None}
    name = next((str(lowered[key]) for key in (*_IDS, "field_1") if key in lowered), "")
    try:
        shape, code = _parsed(text)
    except (shapely.errors.ShapelyError, NotImplementedError) as error:
        problem = (
            f"Line {line}: the geometry can't be read ({error}). If a spreadsheet has cut it "
            "short, or it has arcs, export a GeoPackage."
        )
        return [unusable(problem, name, properties)]
    outlines = read_geometry(shape, "Line", line, properties)
    outlines = placed(outlines, {"crs": named_crs(f"EPSG:{code}")} if code else {})
    return [dataclasses.replace(own, name=name) for own in outlines]


def _column(choice: ColumnChoice, header: list[str], candidates: list[int]) -> int:
    names = ", ".join(header[i] for i in candidates)
    if choice is None:
        if len(candidates) > 1:
            tell(
                f"The columns {names} hold geometries. The first is read; --columns picks another."
            )
        return candidates[0]
    wanted = (choice if isinstance(choice, str) else str(choice[0])).strip().casefold()
    for i in candidates:
        if wanted in (header[i].casefold(), str(i + 1)):
            return i
    raise ValueError(f"There is no column {wanted!r} of lines or polygons, only {names}.")


def read_geometry_table(text: str, choice: ColumnChoice) -> list[Outline] | None:
    """None for another text. One `choice` names the column; two are x and y, as in any table."""
    names_axes = (
        choice is not None and len(choice.split(",") if isinstance(choice, str) else choice) != 1
    )
    # A glance at the start spares a long table of points the search.
    head = text[: 2**18]
    if names_axes or not any(
        not _is_point(head[own.start() : own.end() + 80]) for own in _START.finditer(head)
    ):
        return None
    check_points(len(text) // 40)
    marked, geometries = _marked(text)
    rows = _layout(marked)

    def geometry(cells: list[str], column: int) -> str:
        index = _index(cells[column]) if column < len(cells) else None
        return "" if index is None else geometries[index]

    held = [
        (line, i, own)
        for line, cells in rows
        for i in range(len(cells))
        if (own := geometry(cells, i)) and not _is_point(own)
    ]
    filled = [cells for _, cells in rows if any(_index(own) is not None for own in cells)]
    is_bare = all(_index(own) is not None for _, cells in rows for own in cells if own)
    # A table of points may repeat their polygon in each row, or have it for a title.
    if (
        not held
        or is_bare
        or 3 * len({own for *_, own in held}) <= len(held) / len({i for _, i, _ in held})
    ):
        return None
    width = len(filled[0])
    if len(filled) == 1 and sum(len(cells) != width for _, cells in rows) > len(rows) / 2 + 1:
        return None
    candidates = sorted({i for _, i, _ in held if i < width})
    above = [own for own in rows if own[0] < held[0][0] and len(own[1]) == width]
    titles = [own for own in above if re.search(r"^[^\0]*[^\W\d_]", own[1][candidates[0]])]
    start, header = titles[0] if titles else (0, [f"field_{i + 1}" for i in range(width)])
    header = [own.lstrip("# ") for own in header]
    column, outlines = _column(choice, header, candidates), []
    for line, cells in (own for own in rows if own[0] > start):
        if cells == header or (cells[0].startswith("#") and not geometry(cells, column)):
            continue
        pairs = zip(header, cells, strict=False)
        properties = {key: _value(own) for key, own in pairs if _MARK not in own}
        properties.pop(header[column], None)
        if own := geometry(cells, column):
            outlines += _read_row(line, own, properties)
        else:
            tell(f"Line {line} has no geometry in the column {header[column]!r}, and is left out.")
    return outlines
