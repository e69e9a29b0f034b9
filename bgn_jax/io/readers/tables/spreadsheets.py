"""The sheets of an Excel workbook, each read as the text that it would be saved as."""

import csv
import dataclasses
import io
from typing import Any

from bgn_jax.io.libraries import decoding, import_extra
from bgn_jax.io.limits import MAX_CELLS, LimitError
from bgn_jax.io.notices import located, tell
from bgn_jax.io.outline import Outline, placed, unusable
from bgn_jax.io.readers.geometry import WKT_START
from bgn_jax.io.readers.options import Reading, check_layer, is_chosen
from bgn_jax.io.readers.tables.geometries import read_geometry_table
from bgn_jax.io.readers.tables.numbers import is_number
from bgn_jax.io.readers.tables.text import read_text


def _cell_text(value: Any) -> str:
    if isinstance(value, float) and not value.is_integer():
        # With an exponent, 1.234 can't be taken for a thousand.
        return f"{value!r}e0" if "e" not in repr(value) else repr(value)
    return (
        ""
        if value is None
        else " ".join(str(int(value) if isinstance(value, float) else value).split())
    )


def _sheets(data: bytes) -> dict[str, list[list[str]]]:
    """The visible ones, without their empty columns."""
    openpyxl, sheets, cells = import_extra("openpyxl", "tables"), {}, 0
    with decoding("workbook", "Save it again, or as CSV.", "openpyxl"):
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        for sheet in (own for own in book.worksheets if own.sheet_state == "visible"):
            sheet.reset_dimensions()
            rows, widest = [], 0
            for row in sheet.iter_rows(values_only=True):
                rows.append(list(map(_cell_text, row)))
                if cells + len(rows) * (widest := max(widest, len(row), 1)) > MAX_CELLS:
                    raise LimitError(f"The workbook has more than {MAX_CELLS:,} cells. Split it.")
            cells += len(rows) * widest
            used = sorted({i for row in rows for i, text in enumerate(row) if text})
            sheets[sheet.title] = [[row[i] if i < len(row) else "" for i in used] for row in rows]
    return sheets


def _has_points(rows: list[list[str]]) -> bool:
    if any(WKT_START.match(text) for row in rows[:100] for text in row):
        return True
    return sum(sum(is_number(text) is not None for text in row) >= 2 for row in rows) >= 2


def _read_sheet(rows: list[list[str]], reading: Reading) -> list[Outline]:
    text = io.StringIO()
    csv.writer(text, delimiter=";", lineterminator="\n").writerows(rows)
    found = read_geometry_table(text.getvalue(), reading.columns)
    return read_text(text.getvalue(), reading) if found is None else found


def read_workbook(data: bytes, files: dict[str, bytes], reading: Reading) -> list[Outline]:
    """`files` are its unpacked parts."""
    if any(b"<!ENTITY" in own.replace(b"\0", b"") for own in files.values()):
        raise ValueError("The workbook declares XML entities, which are never expanded. Use CSV.")
    every = _sheets(data)
    sheets = {title: rows for title, rows in every.items() if _has_points(rows)}
    check_layer(reading.layer, sheets)
    every = {title: rows for title, rows in every.items() if is_chosen(reading.layer, title)}
    sheets = {title: rows for title, rows in sheets.items() if title in every}
    if not sheets:
        raise ValueError(
            "No sheet has rows with an x and a y. If they are formulas, open and save the workbook "
            "once, so that it holds their values."
        )
    for title in (title for title, rows in every.items() if title not in sheets and any(rows)):
        tell(f"The sheet {title!r} has no rows with an x and a y, and is left out.")
    outlines = []
    for title, rows in sheets.items():
        try:
            with located(f"Sheet {title!r}"):
                found = _read_sheet(rows, reading)
        except ValueError as error:
            found = [unusable(error)]
        prefix = title if len(sheets) > 1 else ""
        found = found if reading.layer is None else placed(found, {"layer": title})
        outlines += [dataclasses.replace(own, name=f"{prefix} {own.name}".strip()) for own in found]
    return outlines
