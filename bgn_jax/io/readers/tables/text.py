"""From a table's rows to outlines."""

import dataclasses
import itertools
from collections.abc import Callable

import numpy as np

from bgn_jax.fem.points import Points
from bgn_jax.io.notices import tell
from bgn_jax.io.outline import Outline, unusable
from bgn_jax.io.readers.annotations import napari
from bgn_jax.io.readers.lists import outline_of_list
from bgn_jax.io.readers.options import Reading
from bgn_jax.io.readers.tables import airfoil, blocks
from bgn_jax.io.readers.tables.columns import REMEDY, Columns, find_columns
from bgn_jax.io.readers.tables.numbers import is_nan, is_number, parse_numbers
from bgn_jax.io.readers.tables.table import Table, damaged_row, read_table

Rows = np.ndarray  # of row numbers


def _groups(table: Table, ids: tuple[int, ...]) -> dict[str, Rows]:
    groups: dict[tuple[str, ...], list[int]] = {}
    key = ("",) * len(ids)
    for i, row in enumerate(table.rows if ids else []):
        # An empty id repeats the one above, as merged cells are saved.
        key = tuple(row[column] or above for column, above in zip(ids, key, strict=True))
        groups.setdefault(key, []).append(i)
    if len(groups) < 2:
        return {"": np.arange(len(table.rows))}
    return {"\n".join(key): np.array(rows) for key, rows in groups.items()}


def _parsed(table: Table, columns: Columns, rows: Rows) -> Points:
    own = rows.tolist()
    tokens = [table.rows[i][column] for column in (columns.x, columns.y) for i in own]
    return (
        parse_numbers(tokens, [table.lines[i] for i in own] * 2, table.delimiter).reshape(2, -1).T
    )


def _all_points(
    table: Table, columns: Columns, groups: dict[str, Rows]
) -> tuple[Points, dict[str, str]]:
    """A point for each row, and what is wrong with the groups that have a damaged one."""
    problems = {}
    points, sound = np.full((len(table.rows), 2), np.nan), np.concatenate(list(groups.values()))
    try:
        points[sound] = _parsed(table, columns, sound)
    except ValueError:
        for key, rows in groups.items():
            damaged = (
                i
                for i in rows.tolist()
                if not all(is_number(table.rows[i][c]) for c in columns[:2])
            )
            for i in itertools.islice(damaged, 1):
                problems[key] = str(damaged_row(table.lines[i], " ".join(table.rows[i])))
        if not 0 < len(problems) < len(groups):
            raise
        # The decimal mark is judged on all the others together.
        sound = np.concatenate([rows for key, rows in groups.items() if key not in problems])
        points[sound] = _parsed(table, columns, sound)
    return points, problems


def _check_other_columns(
    table: Table, columns: Columns, rows: Rows, points: Points, is_chosen: bool
) -> None:
    """A column of unknown meaning must not change where one outline ends and another begins."""
    known = (columns.x, columns.y, columns.counter, *columns.ids)
    for column in (i for i in range(len(table.rows[0])) if i not in known):
        values = np.array([table.rows[i][column] for i in rows.tolist()], object)
        parts = np.split(points, np.flatnonzero(values[1:] != values[:-1])[:2] + 1)
        if len(parts) > 1 and blocks.are_apart(parts[0], parts[1]):
            name = table.header[column] if table.header else column + 1
            line = table.lines[rows[len(parts[0])]]
            doubt = f"Line {line}: the column {name!r} may separate outlines. {REMEDY}"
            if not is_chosen:
                raise ValueError(doubt)
            tell(doubt)


def _places(rows: Rows, marked: np.ndarray) -> list[int]:
    """Where among `rows` the marked ones are, but for the first."""
    return (np.flatnonzero(marked[rows[1:]]) + 1).tolist()


class _Splitter:
    """Cuts the rows of one id at NaN, at a counter that starts again, and at lines between them."""

    def __init__(self, table: Table, columns: Columns, closed: bool):
        count = np.arange(len(table.rows))
        self.lines, self.closed = np.array(table.lines), closed
        self.gaps, self.remarks = np.isin(count, table.gaps), np.isin(count, table.remarks)
        self.breaks = np.searchsorted(sorted(table.breaks), self.lines)
        counter = columns.counter
        self.counter = (
            count if counter is None else np.array([row[counter] for row in table.rows], int)
        )

    def __call__(self, rows: Rows, points: Points, has_id: bool) -> list[tuple[Rows, Points]]:
        # A row of NaN between the rows of other ids says nothing of this one.
        cuts = (np.diff(self.breaks[rows]) > 0) & (np.diff(rows) == 1)
        restarts = np.diff(self.counter[rows]) < 1
        pieces = _cut([(rows, points)], lambda *_: (np.flatnonzero(cuts | restarts) + 1).tolist())
        if has_id or restarts.any():
            return pieces
        pieces = _cut(
            pieces,
            lambda r, p: blocks.starts_at_gaps(
                p, self.lines[r], _places(r, self.gaps), self.closed
            ),
        )
        return _cut(
            pieces,
            lambda r, p: blocks.starts_at_remarks(p, self.lines[r], _places(r, self.remarks)),
        )


def _cut(
    pieces: list[tuple[Rows, Points]], starts: Callable[[Rows, Points], list[int]]
) -> list[tuple[Rows, Points]]:
    cuts = (starts(*piece) for piece in pieces)
    return [
        part
        for (rows, points), at in zip(pieces, cuts, strict=True)
        for part in zip(np.split(rows, at), np.split(points, at), strict=True)
    ]


def _without_separators(table: Table, columns: Columns, rows: Rows) -> tuple[Rows, np.ndarray]:
    """The rows with a point, and for each whether one with NaN for both x and y precedes it."""
    is_gap = np.array(
        [
            table.rows[i][columns.x][-1:] in "nNaA"
            and all(is_nan(table.rows[i][c]) for c in columns[:2])
            for i in rows.tolist()
        ]
    )
    return rows[~is_gap], np.append(False, is_gap[:-1])[~is_gap]


def _airfoil(table: Table, points: Points) -> list[Outline] | None:
    if (ordered := airfoil.from_lednicer(points)) is not None:
        return [Outline(ordered, table.title)]
    if airfoil.has_numbers_for_a_title(points):
        tell(f"Line {table.lines[0]} is far from the airfoil, and is taken for its title.")
        return [Outline(points[1:])]
    if (is_break := airfoil.element_breaks(points)).any():
        parts = np.split(points, np.flatnonzero(is_break))
        return [Outline(own) for own in (parts[0], *(part[1:] for part in parts[1:])) if len(own)]
    return None


def read_text(text: str, reading: Reading) -> list[Outline]:
    table = read_table(text)
    if reading.columns is None and (shapes := napari.read_shapes(table)) is not None:
        return shapes
    fields = [[row[i] for row in table.rows] for i in range(len(table.rows[0]))]
    columns = find_columns(table.header, fields, reading.columns, table.lines[0])
    groups, split = _groups(table, columns.ids), _Splitter(table, columns, reading.closed)
    kept = {key: _without_separators(table, columns, rows) for key, rows in groups.items()}
    points, problems = _all_points(table, columns, {key: rows for key, (rows, _) in kept.items()})
    outlines = []
    for key, (rows, follows_nan) in kept.items():
        name = key.replace("\n", " ").strip()
        if key in problems or not len(rows):
            outlines.append(unusable(problems.get(key, "All its points are NaN."), name))
            continue
        if len(groups) == 1 and reading.closed and (wing := _airfoil(table, points[rows])):
            return wing
        for piece in _cut(
            [(rows, points[rows])], lambda *_, at=follows_nan: (np.flatnonzero(at[1:]) + 1).tolist()
        ):
            for own_rows, own in split(*piece, len(groups) > 1):
                _check_other_columns(table, columns, own_rows, own, reading.columns is not None)
                outline = outline_of_list(own, reading.closed, name)
                is_open = (
                    reading.closed
                    and not outline.problem
                    and len(own) > 2
                    and blocks.looks_open(own)
                )
                outlines.append(dataclasses.replace(outline, closed=False) if is_open else outline)
    return outlines
