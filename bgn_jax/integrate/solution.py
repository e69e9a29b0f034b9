"""The result of a run."""

import dataclasses
from typing import Any, NamedTuple

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from bgn_jax._checks import is_traced
from bgn_jax._host import indexed
from bgn_jax.fem.curve import Curve
from bgn_jax.fem.network.network import Network
from bgn_jax.flows.axisymmetric import PREFIX
from bgn_jax.integrate.checks.verdicts import Status, Verdict, status_of


class SolveError(RuntimeError):
    """A run with `throw=True` failed. `solution` has its last valid curve, or its frames."""

    def __init__(self, message: str, solution: Any = None):
        super().__init__(message)
        self.solution = solution


class ResolutionWarning(UserWarning):
    """A run is not `resolved`."""


@dataclasses.dataclass(frozen=True)
class Settings:
    """The choices behind a run. `flow`, `scheme` and `ends` are names as the commands take them."""

    flow: str
    scheme: str
    quadrature: int | None
    steps: int | None
    # For plots. It is not stored.
    energy: Any = dataclasses.field(default=None, compare=False, repr=False)
    ends: str | None = None
    remesh: bool = False


class Solution(eqx.Module):
    """Saved frames, time first, and how the run ended. A batch puts its axis before time.

    After a stop or a failure the remaining frames repeat the last valid curve and its time.
    """

    ts: Float[Array, "*batch frames"]
    curves: Any  # a batch of `Curve`s, or of `Network`s
    code: Int[Array, "*batch"]
    stats: dict[str, Int[Array, "*batch"]]
    t_end: Float[Array, "*batch"]
    tol: Float[Array, "*batch"] | None
    settings: Settings = eqx.field(static=True)
    # Which check gave the status. A file from before `reason` existed doesn't tell.
    _verdict: Int[Array, "*batch"] | None = eqx.field(default=None, repr=False)
    _resolved: Bool[Array, "*batch"] | None = eqx.field(default=None, repr=False)

    def __getitem__(self, index: Any) -> "Solution":
        """A member, or members, of a batch."""
        if not np.ndim(self.code):
            raise TypeError(
                "Only a batch of solutions can be indexed. For a frame, use .curves[i]."
            )
        if isinstance(index, int) and not -len(self.code) <= index < len(self.code):
            raise IndexError(f"Index {index} is outside a batch of {len(self.code)} solutions.")
        return jax.tree.map(lambda leaf: indexed(leaf, index), self)

    @property
    def status(self) -> Status | Int[Array, "*batch"]:
        """A `Status`; for a batched or traced run, an integer array that compares with one."""
        if is_traced(self.code) or np.ndim(self.code):
            return self.code
        return Status(int(self.code))

    @property
    def reason(self) -> Any:
        """Which check ended a failed run, with its remedy; None if it is `ok` or `stopped`.

        A batch gives an array of these.
        """
        if is_traced(self.code):
            raise ValueError("A traced run has no reason yet. Return it, or compare its status.")
        if self._verdict is not None:
            return np.array([own.reason for own in Verdict], object)[np.asarray(self._verdict)]
        rough = [None if own in (Status.ok, Status.stopped) else own.message for own in Status]
        return np.array(rough, object)[np.asarray(self.code)]

    @property
    def resolved(self) -> bool | Bool[Array, "*batch"] | None:
        """Whether the mesh held the curve and its motion, to about 2%.

        It is batched like `status`. A run without `tol` gives None, as does one that an earlier
        release saved.
        """
        own = self._resolved
        return own if own is None or is_traced(own) or np.ndim(own) else bool(own)

    @property
    def final(self) -> Any:
        """The last valid curve or network."""
        if isinstance(self.curves, Network):
            return self.curves[(slice(None),) * np.ndim(self.code) + (-1,)]
        return self.curves[..., -1, :, :]

    @property
    def t(self) -> Float[Array, "*batch"]:
        """The time of `final`."""
        return indexed(self.ts, (..., -1))

    @property
    def lengths(self) -> Float[Array, "*batch frames"]:
        """Of a network, the sum over its edges."""
        if isinstance(self.curves, Network):
            return self.curves.lengths().sum(-1)
        return self.curves.length()

    @property
    def areas(self) -> Float[Array, "..."]:
        """For each frame, and in a network for each region too."""
        return self.curves.areas() if isinstance(self.curves, Network) else self.curves.area()

    @property
    def surface_areas(self) -> Float[Array, "*batch frames"]:
        """Of the surface of revolution, like `volumes`."""
        return self.curves.surface_area()

    @property
    def volumes(self) -> Float[Array, "*batch frames"]:
        return self.curves.volume()

    @property
    def mesh_ratios(self) -> Float[Array, "*batch frames"]:
        return self.curves.mesh_ratio()


class Outcome(NamedTuple):
    """The arrays that a run gives."""

    ts: Any
    curves: Curve
    verdict: Any
    stats: dict[str, Any]
    t_end: Any
    tol: Any
    status: Any
    resolved: Any

    @classmethod
    def of(
        cls, ts: Any, curves: Curve, verdict: Any, counts: Any, t_end: Any, tol: Any, resolved: Any
    ) -> "Outcome":
        stats = dict(zip(("accepted", "rejected"), counts, strict=True))
        return cls(ts, curves, verdict, stats, t_end, tol, status_of(verdict), resolved)

    def solution(self, settings: Settings) -> Solution:
        ts, curves, verdict, stats, t_end, tol, status, resolved = self
        return Solution(ts, curves, status, stats, t_end, tol, settings, verdict, resolved)


def is_surface(solution: Any) -> bool:
    """Whether its curves are profiles of a surface of revolution."""
    return solution.settings.flow.startswith(PREFIX)
