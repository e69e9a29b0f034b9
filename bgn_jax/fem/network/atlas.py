"""All of a network that is no array of its pytree."""

import dataclasses
from collections.abc import Mapping
from typing import Any, NamedTuple

from bgn_jax.fem.network.faces import Faces
from bgn_jax.fem.network.graph import Graph
from bgn_jax.fem.network.laws import Law


class Legend(NamedTuple):
    """What a source says of its regions. Writers and plots use it."""

    names: tuple[str, ...]
    properties: tuple[Mapping[str, Any], ...] | None = None
    # As `Outline.place` has them: the id of a feature, the CRS and the like.
    places: tuple[Mapping[str, Any], ...] | None = None
    y_down: bool = False
    pixel: float | None = None  # its side, if the source is an image
    image: tuple[int, int] | None = None  # its width and height, if the walls are its frame

    @classmethod
    def of(cls, names: Any, count: int) -> "Legend":
        """For at least so many regions."""
        if names is None:
            return cls(tuple(map(str, range(count))))
        if isinstance(names, str) or len(names := tuple(map(str, names))) < count:
            raise ValueError(f"names must list a name for each of the {count} regions.")
        return cls(names)


@dataclasses.dataclass(frozen=True)
class Atlas:
    graph: Graph
    faces: Faces = dataclasses.field(compare=False)
    legend: Legend = dataclasses.field(hash=False)
    # For the tension and the mobility of a new edge. Only `track` uses them.
    laws: tuple[Law | None, Law | None] = dataclasses.field(default=(None, None), hash=False)

    def __repr__(self) -> str:
        return f"<{len(self.graph.ends)} edges, {self.graph.region_count} regions>"
