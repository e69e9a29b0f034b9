"""An outline as a file gives it."""

import dataclasses
import importlib
import warnings
from types import ModuleType
from typing import Any

from bgn_jax.fem.outline import Points


class ReadWarning(UserWarning):
    """A reader made a choice that the user should know of."""


@dataclasses.dataclass(frozen=True)
class Outline:
    """Points in the source's coordinates. `y_down` only tells pictures which way up they are."""

    points: Points
    name: str = ""
    properties: dict[str, Any] = dataclasses.field(default_factory=dict)
    y_down: bool = False
    closed: bool = True

    def notes(self) -> dict[str, Any]:
        """All but the points, as a saved run stores it."""
        return {"name": self.name, "properties": self.properties, "y_down": self.y_down}

    @classmethod
    def from_notes(cls, points: Points, notes: dict[str, Any], closed: bool) -> "Outline":
        name, properties = str(notes.get("name", "")), dict(notes.get("properties", {}))
        return cls(points, name, properties, bool(notes.get("y_down")), closed)


def opened(outlines: list[Outline]) -> list[Outline]:
    """For bare lists of points: only one that repeats its first point is a ring."""
    return [
        dataclasses.replace(
            own, closed=len(own.points) > 3 and (own.points[0] == own.points[-1]).all().item()
        )
        for own in outlines
    ]


def tell(message: str) -> None:
    warnings.warn(message, ReadWarning, stacklevel=2)


def tell_open(what: str) -> None:
    tell(f"{what} is an open path. A straight line closes it; --open (closed=False) keeps it open.")


def tell_parts(what: str, parts: int, holes: int) -> None:
    if parts > 1 or holes:
        tell(
            f"{what} has {parts} part(s) and {holes} hole(s). Each becomes a separate curve, "
            "and they evolve without regard to each other."
        )


def import_extra(module: str, extra: str) -> ModuleType:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"This kind of file needs {module}. In the bgn-jax folder, run: "
            f'pip install ".[{extra}]"  (the extra bgn-jax[{extra}]; [all] has every reader).'
        ) from error
