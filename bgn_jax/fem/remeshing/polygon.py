"""The polygon through a curve's nodes, in their order."""

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float

from bgn_jax.fem.assembly import in_node_order
from bgn_jax.linalg.field import Field, Ghosted, without_ghosts

# A ring repeats its first point at the end, so both kinds have one chord fewer than points.
AtPoints = Float[Array, " points"]
OnChords = Float[Array, " points-1"]


class Polygon(eqx.Module):
    points: Field
    chords: Field
    lengths: OnChords
    closed: bool = eqx.field(static=True)

    @classmethod
    def of(cls, x: Ghosted) -> "Polygon":
        points = Field(at_points(part, x.closed) for part in without_ghosts(x))
        chords = points.map(jnp.diff)
        return cls(points, chords, chords.norm(), x.closed)

    def beside(self, values: OnChords) -> tuple[AtPoints, AtPoints]:
        """Those of the chords before and after each point. An end has its own on both sides."""
        first, last = values[:1], values[-1:]
        if self.closed:
            first, last = last, first
        return jnp.concatenate([first, values]), jnp.concatenate([values, last])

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
        return own if self.closed else own.map(lambda part: jnp.pad(part[1:-1], 1, "edge"))

    def distances(self) -> AtPoints:
        """From the first point, along the polygon."""
        return running_sum(self.lengths)


def at_points(values: Float[Array, "degree elements"], closed: bool) -> AtPoints:
    own = in_node_order(values, closed)
    return jnp.concatenate([own, own[:1]]) if closed else own


def running_sum(values: OnChords) -> AtPoints:
    return jnp.pad(jnp.cumsum(values), (1, 0))
