"""What the time loops know of a network: a ring in which only some chords are real."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from bgn_jax.fem import assembly
from bgn_jax.flows.base import Scalar
from bgn_jax.flows.on_network import Enclosed, OnNetwork
from bgn_jax.integrate.posing.space import OneCurve
from bgn_jax.linalg.field import Field, Ghosted, Nodal, element_offsets, without_ghosts
from bgn_jax.linalg.links import Links

# Each region of a large network has so many edges to itself.
_EDGES_FOR_A_REGION = 3


class ManyCurves(OneCurve):
    links: Links = eqx.field(kw_only=True)
    real: Int[Array, " elements"] = eqx.field(kw_only=True)
    is_loop: Bool[Array, " edges"] = eqx.field(kw_only=True)
    junctions: Int[Array, "2 edges"] = eqx.field(kw_only=True)
    first_lengths: Float[Array, " edges"] = eqx.field(kw_only=True)
    first: Ghosted = eqx.field(kw_only=True)
    enclosed: Enclosed = eqx.field(kw_only=True)
    # A point and the direction of each.
    walls: tuple[Array, Array] | None = eqx.field(kw_only=True)

    @classmethod
    def of(cls, flow: OnNetwork, x: Ghosted) -> "ManyCurves":
        flow, x = jax.lax.stop_gradient((eqx.filter(flow, eqx.is_array), x))
        lengths = jnp.where(flow.links.is_link[None], 0, assembly.chords(x).norm())
        assert flow.enclosed is not None
        return cls(
            first=x,
            enclosed=flow.enclosed,
            links=flow.links,
            real=flow.real,
            is_loop=flow.is_loop,
            junctions=flow.junctions,
            first_lengths=flow.links.sums(lengths),
            walls=flow.walls and (flow.walls.points, flow.walls.directions),
        )

    def weighted_normal(self, x: Ghosted) -> Field:
        own = assembly.weighted_normal(element_offsets(x), self.links)
        return own.map(lambda part: self.links.across_seams(part, self.is_loop))

    def noise(self, x: Ghosted) -> Field:
        """It leaves the junctions in place."""
        return super().noise(x) * self.links.is_inner(x.degree).astype(x.dtype)

    def _at_nodes(self, x: Ghosted) -> tuple[Field, Field]:
        before, after = assembly.chords_at_nodes(x)
        is_inner = self.links.is_inner(x.degree)
        return before.map(lambda a, b: jnp.where(is_inner, a, b), after), after

    def at_chords(self, values: Field) -> Field:
        return values.map(lambda part: part[:, self.real])

    def chords(self, x: Ghosted) -> Field:
        return self.at_chords(assembly.chords(x))

    def chords_at_nodes(self, x: Ghosted) -> tuple[Field, Field]:
        before, after = map(self.at_chords, self._at_nodes(x))
        return before, after

    def turns(self, x: Ghosted) -> Nodal:
        a, b = self._at_nodes(x)
        turn = (b * (1 / b.norm()) - a * (1 / a.norm())).norm()
        return jnp.where(self.links.is_inner(x.degree), turn, 0)

    def lengths(self, x: Ghosted) -> Array:
        return self.chords(x).norm()

    def size(self, x: Ghosted) -> Scalar:
        """That of a typical region."""
        return super().size(x) / max(len(self.is_loop) / _EDGES_FOR_A_REGION, 1)

    def over_edges(self, values: Array) -> Float[Array, " edges"]:
        """The sums of values for each of `chords`."""
        zero = jnp.zeros(len(self.is_loop), values.dtype)
        return zero.at[self.links.chain[self.real]].add(values.sum(0), indices_are_sorted=True)

    def chords_beside(self, x: Ghosted) -> Float[Array, " edges"]:
        """The length of the longest chord at either junction of each edge."""
        own, (first, last) = assembly.chords(x).norm(), self.links.ends
        own = jnp.stack([own[0, first], own[-1, last - 1]])
        return jnp.zeros(own.size, x.dtype).at[self.junctions].max(own)[self.junctions].max(0)

    def area_shares(self, x: Ghosted) -> Float[Array, " faces"]:
        """Each face's area over its first, from what its edges have swept since."""
        mean = assembly.weighted_normal(element_offsets(0.5 * (x + self.first)), self.links)
        swept, (faces, areas) = (
            self.links.sums(mean.dot(without_ghosts(x - self.first))),
            self.enclosed,
        )
        gains = jnp.zeros(len(areas) + 1, x.dtype).at[faces].add(jnp.stack([swept, -swept]))
        return 1 + gains[:-1] / areas

    def least_height(self, x: Ghosted) -> Scalar:
        """Of any node over any wall."""
        assert self.walls is not None
        (px, py), (dx, dy) = (own.T[:, :, None, None] for own in self.walls)
        xs, ys = (part[None] for part in without_ghosts(x))
        heights = dx * (ys - py) - dy * (xs - px)
        return jnp.where(self.links.is_node(x.degree)[None], heights, np.inf).min()
