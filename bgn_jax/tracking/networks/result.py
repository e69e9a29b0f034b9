"""The result of `track` for a network."""

import dataclasses
from typing import Any

import numpy as np

from bgn_jax.fem.network.network import Network
from bgn_jax.integrate.checks.verdicts import Verdict
from bgn_jax.integrate.solution import Settings
from bgn_jax.tracking.result import Event, TrackedRun


@dataclasses.dataclass(frozen=True)
class TrackedNetwork(TrackedRun):
    """`frames[i]` is the `Network` at the time `ts[i]`, and `ids[i]` lists its regions."""

    frames: list[Any] = dataclasses.field(repr=False)
    events: list[Event] = dataclasses.field(repr=False)

    @classmethod
    def of(
        cls,
        ts: Any,
        frames: list[Network],
        events: list[Event],
        stats: dict[str, int],
        t_end: float,
        tol: float,
        settings: Settings,
        verdict: Verdict,
    ) -> "TrackedNetwork":
        ids = [np.flatnonzero(frame.areas() != 0).tolist() for frame in frames]
        return cls(
            np.asarray(ts), frames, ids, events, stats, t_end, tol, True, settings, verdict, []
        )

    @property
    def final(self) -> Any:
        return self.frames[-1]

    @property
    def counts(self) -> np.ndarray:
        """The number of regions in each frame."""
        return np.array(list(map(len, self.ids)))

    @property
    def areas(self) -> np.ndarray:
        """A row for each frame and a column for each region, like `sides`."""
        return np.array([frame.areas() for frame in self.frames])

    @property
    def sides(self) -> np.ndarray:
        return np.array([frame.sides() for frame in self.frames])

    @property
    def lengths(self) -> np.ndarray:
        """The total in each frame, like `energies`."""
        return np.array([frame.lengths().sum() for frame in self.frames])

    @property
    def energies(self) -> np.ndarray:
        return np.array([frame.energy() for frame in self.frames])

    def ancestors(self) -> dict[int, tuple[int, ...]]:
        """Regions keep their numbers."""
        return {own: (own,) for own in self.ids[0]}

    def table(self) -> list[dict[str, Any]]:
        """A row for each region of each frame, as `pandas.DataFrame` takes them."""
        pairs = zip(self.ts.tolist(), self.frames, strict=True)
        return [{"t": t} | row for t, frame in pairs for row in frame.table()]

    def _totals(self, measure: Any) -> Any:
        raise ValueError("A network is no surface of revolution. Use its areas and its lengths.")
