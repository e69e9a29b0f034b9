"""Tensions and mobilities that follow from the two regions of an edge."""

import dataclasses
from typing import Any

import numpy as np
from jaxtyping import Int

from bgn_jax._checks import is_traced, namespace


@dataclasses.dataclass(frozen=True, eq=False)
class Law:
    """A function of (left, right), or a table. It is None in a run that was loaded from a file."""

    name: str
    given: Any

    @classmethod
    def of(cls, name: str, given: Any, region_count: int) -> "Law | None":
        """None for the values themselves."""
        if callable(given):
            return cls(name, given)
        if isinstance(given, list | tuple) and all(np.ndim(row) == 1 for row in given):
            given = namespace(given).asarray(given)
        if getattr(given, "ndim", 0) != 2:
            return None
        if given.shape not in [(count, count) for count in (region_count, region_count + 1)]:
            raise ValueError(
                f"A table of the {name} needs a row and a column for each of the {region_count} "
                f"regions, and may have one more for the outside, but has the shape {given.shape}."
            )
        table = namespace(given).asarray(given, float)
        room = region_count + 1 - len(table)
        return cls(name, namespace(table).pad(table, (0, room), constant_values=np.nan))

    def __call__(self, regions: Int[np.ndarray, "edges 2"]) -> Any:
        if self.given is None:
            raise ValueError(
                f"The function or table that gave each {self.name} is not stored. Give it again "
                "with final.replace(...), and track that."
            )
        if not callable(self.given):
            return self.given[tuple(regions.T)]
        try:
            found = self.given(*regions.T)
        except (TypeError, ValueError):  # It takes only one pair at a time.
            found = [self.given(*pair) for pair in regions.tolist()]
        return namespace(found).broadcast_to(namespace(found).asarray(found), len(regions))

    def checked(self, regions: Int[np.ndarray, "edges 2"]) -> Any:
        found = self(regions)
        for edge in () if is_traced(found) else np.flatnonzero(~((found > 0) & (found < np.inf))):
            raise ValueError(
                f"The {self.name} between the regions {regions[edge, 0]} and {regions[edge, 1]} is "
                f"{found[edge]}. It must be positive and finite. A table has −1 in its last row."
            )
        return found
