"""What a user can tell the readers."""

from collections.abc import Iterable, Sequence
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
    # Those of a label too, which is otherwise read by its outer boundary.
    keeps_holes: bool = False
    # An image then gives one `Raster`.
    keeps_pixels: bool = False


def listed(names: list[str]) -> str:
    return ", ".join([*map(repr, names[:12]), *["..."] * (len(names) > 12)])


def is_chosen(layer: str | None, name: str) -> bool:
    return layer is None or layer.casefold() == name.casefold()


def check_layer(layer: str | None, names: Iterable[str]) -> None:
    known = list(dict.fromkeys(names))
    if layer is not None and not any(is_chosen(layer, name) for name in known):
        raise ValueError(
            f"There is no layer {layer!r} with outlines. Those that have some: "
            f"{listed(known) or 'none'}."
        )
