"""The polygon through a curve's nodes, in their order. Its arrays are JAX's or NumPy's."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from bgn_jax.fem.assembly import in_node_order
from bgn_jax.linalg.field import Field, Ghosted, without_ghosts

# A ring repeats its first point at the end, so both kinds have one chord fewer than points.
AtPoints = Float[Array, " points"]
OnChords = Float[Array, " points-1"]

# A point of the given polygon is a corner if it turns by the first angle, or by the second where
# its curvature is several times that of a neighbour.
ALWAYS_A_CORNER, _SOMETIMES_A_CORNER, _CORNER_CONTRAST = 0.35, 1e-4, 4


# The methods of an equinox Module would cost more than their work in NumPy.
@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Polygon:
    points: Field
    chords: Field
    lengths: OnChords
    closed: bool = dataclasses.field(metadata={"static": True})

    @classmethod
    def of(cls, x: Ghosted) -> "Polygon":
        points = Field(at_points(part, x.closed) for part in without_ghosts(x))
        return cls.through(points, x.closed)

    @classmethod
    def through(cls, points: Field, closed: bool) -> "Polygon":
        chords = points.map(lambda part: module_of(part).diff(part))
        return cls(points, chords, chords.norm(), closed)

    @property
    def xp(self) -> Any:
        return module_of(self.lengths)

    def beside(self, values: OnChords) -> tuple[AtPoints, AtPoints]:
        """Those of the chords before and after each point. An end has its own on both sides."""
        first, last = values[:1], values[-1:]
        if self.closed:
            first, last = last, first
        return self.xp.concatenate([first, values]), self.xp.concatenate([values, last])

    def shares(self) -> AtPoints:
        """The mean of the two chords at each point."""
        before, after = self.beside(self.lengths)
        return (before + after) / 2

    def kinks(self) -> Field:
        """The change of the unit tangent at each point, whose length is 2 sin(θ / 2)."""
        pairs = (self.beside(part / self.lengths) for part in self.chords)
        return Field(after - before for before, after in pairs)

    def curvatures(self) -> Field:
        """x_ss. An end takes that of its neighbour."""
        own = self.kinks() * (1 / self.shares())
        return own if self.closed else own.map(lambda part: self.xp.pad(part[1:-1], 1, "edge"))

    def corners(self, degree: int) -> Bool[Array, " points"]:
        turn, kappa = self.kinks().norm(), self.curvatures().norm()
        least = self.xp.minimum(self.beside(kappa[:-1])[0], self.beside(kappa[1:])[1])
        stands_out = (turn > _SOMETIMES_A_CORNER + jnp.finfo(turn.dtype).eps ** 0.5) & (
            kappa > _CORNER_CONTRAST * least
        )
        return ((turn > ALWAYS_A_CORNER) | stands_out) & (np.arange(len(turn)) % degree == 0)

    def distances(self) -> AtPoints:
        """From the first point, along the polygon."""
        return running_sum(self.lengths)


def module_of(array: Any) -> Any:
    return np if isinstance(array, np.ndarray) else jnp


def running_least(values: AtPoints, reverse: bool = False) -> AtPoints:
    if module_of(values) is jnp:
        return jax.lax.cummin(values, reverse=reverse)
    order = slice(None, None, -1 if reverse else 1)
    return module_of(values).minimum.accumulate(values[order])[order]


def at_points(values: Float[Array, "degree elements"], closed: bool) -> AtPoints:
    own = in_node_order(values, closed)
    return jnp.concatenate([own, own[:1]]) if closed else own


def running_sum(values: OnChords) -> AtPoints:
    return module_of(values).pad(values.cumsum(), (1, 0))
