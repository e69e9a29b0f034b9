"""Tables on the terminal."""

import sys

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from bgn_jax.io.writers.escape import printable
from bgn_jax.io.writers.tables import Rows, cell_text, column_names


def print_table(rows: Rows, title: str) -> None:
    """Columns that are empty throughout are left out, and no number is ever cut short."""
    names = [n for n in column_names(rows) if any(row.get(n) not in (None, "") for row in rows)]
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for name in names:
        is_text = any(isinstance(row.get(name), str) for row in rows)
        header = "order" if name.endswith("_order") else name.replace("_", " ")
        table.add_column(Text(printable(header)), justify="left" if is_text else "right")
    for row in rows:
        cells = [Text(printable(cell_text(name, row.get(name)))) for name in names]
        table.add_row(*cells, style="red" if row.get("passed") is False else None)
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="replace")
    console = Console(width=1000, highlight=False)
    console.print(Text(title))
    console.print(table)
