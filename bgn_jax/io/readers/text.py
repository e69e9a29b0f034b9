"""Delimited text: one point a row, with outlines separated by an id column or by empty lines."""

import itertools

import numpy as np

from bgn_jax.fem.outline import Points
from bgn_jax.io.outline import Outline, tell, tell_open
from bgn_jax.io.readers.airfoil import from_lednicer
from bgn_jax.io.readers.columns import Choice, Columns, find_columns
from bgn_jax.io.readers.numbers import parse_numbers
from bgn_jax.io.readers.table import Table, read_table


def _distance(a: np.ndarray, b: np.ndarray) -> float:
    return float(np.hypot(*(a - b)))


def _longest_edge(points: Points) -> float:
    return float(np.hypot(*np.diff(points, axis=0).T).max(initial=0))


def _continues(before: Points, after: Points, line: int) -> bool:
    """Whether the points after an empty line carry on the outline before it."""
    gaps = [_distance(block[0], block[-1]) for block in (before, after)]
    edges = [_longest_edge(block) for block in (before, after)]
    if len(before) > 3 and gaps[0] <= 1e-9 * edges[0]:
        return False
    if min(len(before), len(after)) < 3:
        return True
    link, back = _distance(before[-1], after[0]), _distance(after[-1], before[0])
    unfinished = (gaps[0] > 1.9 * edges[0] and len(before) > 3) or gaps[1] > 2.5 * edges[1]
    if link + back < sum(gaps) or (unfinished and link <= 2 * max(edges)):
        tell(
            f"The points go on across the empty line before line {line}, so it is ignored. If a "
            "new outline starts there, add an id column or repeat each outline's first point."
        )
        return True
    if link <= 1.01 * max(edges):
        tell(f"The empty line before line {line} starts a new outline. Remove it if it is a slip.")
    return False


def _blocks(points: Points, table: Table, closed: bool) -> list[Points]:
    bounds = [*table.gaps, len(points)]
    # Empty lines after most rows are double spacing; only a longer gap can then separate.
    if 2 * len(table.gaps) > len(points):
        spacing = np.diff(table.lines)
        bounds = [*(np.flatnonzero(spacing > np.median(spacing)) + 1), len(points)]
    starts = [0]
    for start, stop in itertools.pairwise(bounds):
        before, after = points[starts[-1] : start], points[start:stop]
        if not (closed and _continues(before, after, table.lines[start])):
            starts.append(start)
    return np.split(points, starts[1:])


def _by_id(points: Points, table: Table, ids: tuple[int, ...]) -> dict[tuple[str, ...], Points]:
    groups: dict[tuple[str, ...], list[int]] = {}
    key = ("",) * len(ids)
    for i, row in enumerate(table.rows):
        # An empty id repeats the one above, as merged cells are saved.
        key = tuple(row[column] or above for column, above in zip(ids, key, strict=True))
        groups.setdefault(key, []).append(i)
    return {key: points[rows] for key, rows in groups.items()}


def _points(table: Table, fields: list[list[str]], columns: Columns) -> Points:
    tokens, lines = fields[columns.x] + fields[columns.y], table.lines * 2
    return parse_numbers(tokens, lines, table.delimiter).reshape(2, -1).T


def read_text(text: str, choice: Choice, closed: bool) -> list[Outline]:
    table = read_table(text)
    fields = [[row[i] for row in table.rows] for i in range(len(table.rows[0]))]
    columns = find_columns(table.header, fields, choice, table.lines[0])
    points = _points(table, fields, columns)
    if columns.ids and len(groups := _by_id(points, table, columns.ids)) > 1:
        outlines = [Outline(part, " ".join(key).strip()) for key, part in groups.items()]
    elif closed and (airfoil := from_lednicer(points)) is not None:
        outlines = [Outline(airfoil, table.title)]
    else:
        counter = [] if columns.counter is None else fields[columns.counter]
        restarts = np.flatnonzero(np.diff(np.array(counter, int)) < 1) + 1
        blocks = np.split(points, restarts) if len(restarts) else _blocks(points, table, closed)
        outlines = [Outline(block) for block in blocks]
    for number, outline in enumerate(outlines if closed else [], 1):
        gap = _distance(outline.points[0], outline.points[-1])
        if gap > max(5 * _longest_edge(outline.points), np.ptp(outline.points, axis=0).max() / 4):
            tell_open(f"Outline {number}")
    return outlines
