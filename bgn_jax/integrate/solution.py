"""The result of a run."""

import dataclasses
import enum
from typing import Any

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, Float, Int

from bgn_jax._checks import is_traced
from bgn_jax._host import indexed
from bgn_jax.fem.curve import Curve
from bgn_jax.flows.axisymmetric import PREFIX


class Status(enum.IntEnum):
    """How a run ended. It compares with the integer arrays of batched or traced runs."""

    ok = 0
    extinct = 1
    degenerate = 2
    nonfinite = 3
    max_steps = 4
    stopped = 5

    def __str__(self) -> str:
        return self.name

    @property
    def message(self) -> str:
        """The cause and a remedy."""
        return _MESSAGES[self]


_MESSAGES = {
    Status.ok: "The run reached its end time.",
    Status.extinct: (
        "The curve is extinct: it shrank to a point before the end time. Choose an earlier one; "
        "under curve shortening a simple curve vanishes at area / 2π."
    ),
    Status.degenerate: (
        "The mesh is degenerate: an element collapsed, a loop formed or vanished, or the energy "
        "rose; or a surface's neck closed, or ends met or began off their wall. Remove repeated "
        "points, resample the curve with more elements, take smaller steps or use tol, or stop "
        "before the singularity."
    ),
    Status.nonfinite: (
        "Non-finite values (NaN or infinity) appeared. Check the nodes, the times, the "
        "forcing and the stop function, or take smaller steps. A law gives them where it rises "
        "with κ, which is a backward heat equation, and an energy if it has no stable step."
    ),
    Status.max_steps: "The run used up max_steps. Raise max_steps or tol, or refine the mesh.",
    Status.stopped: "The run ended where its stop function fell to 0.",
}


class SolveError(RuntimeError):
    """A run with `throw=True` failed. `solution` has its last valid curve."""

    def __init__(self, message: str, solution: "Solution | None" = None):
        super().__init__(message)
        self.solution = solution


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


class Solution(eqx.Module):
    """Saved frames, time first, and how the run ended. A batch puts its axis before time.

    After a stop or a failure the remaining frames repeat the last valid curve and its time.
    """

    ts: Float[Array, "*batch frames"]
    curves: Curve
    code: Int[Array, "*batch"]
    stats: dict[str, Int[Array, "*batch"]]
    t_end: Float[Array, "*batch"]
    tol: Float[Array, "*batch"] | None
    settings: Settings = eqx.field(static=True)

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
    def final(self) -> Curve:
        """The last valid curve."""
        return self.curves[..., -1, :, :]

    @property
    def t(self) -> Float[Array, "*batch"]:
        """The time of `final`."""
        return indexed(self.ts, (..., -1))

    @property
    def lengths(self) -> Float[Array, "*batch frames"]:
        return self.curves.length()

    @property
    def areas(self) -> Float[Array, "*batch frames"]:
        return self.curves.area()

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


def is_surface(solution: Solution) -> bool:
    """Whether its curves are profiles of a surface of revolution."""
    return solution.settings.flow.startswith(PREFIX)
