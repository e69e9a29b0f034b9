"""What a user can tell the readers."""

from collections.abc import Sequence
from typing import NamedTuple

ColumnChoice = str | Sequence[str | int] | None
Background = str | float | None


class Reading(NamedTuple):
    """As `read_curves` takes them."""

    columns: ColumnChoice = None
    closed: bool = True
    background: Background = None
    calibrated: bool = False
    layer: str | None = None
