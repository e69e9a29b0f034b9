"""The result of a study."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any

from bgn_jax._checks import check_count

Row = dict[str, Any]


@dataclasses.dataclass(frozen=True)
class Table:
    """Rows with the same keys. A value is a number, a string, a truth value or None."""

    title: str
    rows: list[Row]

    def column(self, name: str, **where: Any) -> list[Any]:
        """The values of one column, in the rows that match `where`."""
        return [row[name] for row in self.rows if all(row[k] == v for k, v in where.items())]


def observed_order(errors: Sequence[float], sizes: Sequence[float]) -> float | None:
    """The p of error ~ size^p, from the last two entries."""
    if len(errors) < 2 or not (errors[-1] > 0 and errors[-2] > 0):
        return None
    return math.log(errors[-2] / errors[-1]) / math.log(sizes[-2] / sizes[-1])


def check_refinement(name: str, counts: Sequence[int]) -> list[int]:
    counts = [check_count(name, count) for count in counts]
    if len(counts) < 2 or sorted(set(counts)) != counts:
        raise ValueError(
            f"An order needs at least two increasing values of {name}, such as 32, 64, 128, "
            f"not {counts}."
        )
    return counts
