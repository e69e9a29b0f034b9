"""Tables as CSV, JSON and LaTeX."""

import csv
import io
import json
import math
from collections.abc import Callable
from typing import Any

from bgn_jax.io.writers.escape import csv_cell, latex

Rows = list[dict[str, Any]]


def column_names(rows: Rows) -> list[str]:
    return list(dict.fromkeys(name for row in rows for name in row))


def cell_text(name: str, value: Any) -> str:
    """A value as a person wants to read it."""
    if isinstance(value, bool):
        words = ("FAIL", "pass") if name == "passed" else ("no", "yes")
        return words[value]
    if isinstance(value, float):
        if name.endswith("order"):
            return f"{value:.2f}"
        return f"{value:.2e}" if 0 < abs(value) < 1e-3 else f"{value:.4g}"
    return "" if value is None else str(value)


def _finite(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def to_json(data: Any, indent: int | None = 2) -> str:
    """JSON has no NaN, so that becomes null."""
    return json.dumps(_finite(data), indent=indent) + "\n"


def to_csv(rows: Rows) -> str:
    text, names = io.StringIO(), column_names(rows)
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(csv_cell, names))
    writer.writerows([csv_cell(row.get(name)) for name in names] for row in rows)
    return text.getvalue()


def to_latex(rows: Rows) -> str:
    names = column_names(rows)
    cells = [[name.replace("_", " ") for name in names]]
    cells += [[cell_text(name, row.get(name)) for name in names] for row in rows]
    head, *body = (" & ".join(map(latex, line)) + r" \\" for line in cells)
    align = "".join("l" if isinstance(rows[0].get(name), str) else "r" for name in names)
    lines = [rf"\begin{{tabular}}{{{align}}}", r"\hline", head, r"\hline", *body, r"\hline"]
    return "\n".join([*lines, r"\end{tabular}", ""])


TABLE_FORMATS: dict[str, Callable[[Rows], str]] = {
    ".csv": to_csv,
    ".json": to_json,
    ".tex": to_latex,
}
