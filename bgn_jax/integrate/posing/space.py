"""All that the time loops know of their state. To them it is any pytree of positions."""

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from bgn_jax.fem import assembly
from bgn_jax.fem.revolution import Poles, radii
from bgn_jax.flows.base import Scalar
from bgn_jax.linalg.field import (
    Field,
    Ghosted,
    element_offsets,
    on_spare_nodes,
    with_ends,
    without_ghosts,
)


class OneCurve(eqx.Module):
    """A ring or a chain, perhaps the profile of a surface."""

    # Of a surface of revolution: the x of its axis, and which ends lie on that.
    axis: Scalar | None = None
    poles: Poles = eqx.field(default=(False, False), static=True)
    # For an end on a wall, the sine of its contact angle; 0 for any other end.
    grips: Float[Array, " 2"] | None = None

    def moved(self, x: Ghosted, increment: Field) -> Ghosted:
        return assembly.displaced(x, increment)

    def points(self, x: Ghosted) -> Field:
        """In the layout of an increment, like `normals`."""
        return without_ghosts(x)

    def weighted_normal(self, x: Ghosted) -> Field:
        return assembly.padded(assembly.weighted_normal(element_offsets(x)), x.closed)

    def normals(self, x: Ghosted) -> Field:
        """Of unit length; 0 at a fold."""
        normal = self.weighted_normal(x)
        return normal * (1 / jnp.maximum(normal.norm(), jnp.finfo(x.dtype).tiny))

    def largest_move(self, normals: Field, increment: Field) -> Scalar:
        """Tangential sliding doesn't shrink with τ, and changes no shape.

        That of an end on its wall does. It counts as it would at the contact angle.
        """
        moves = jnp.abs(normals.dot(increment))
        if self.grips is not None:
            moves = jnp.maximum(
                moves, with_ends(jnp.zeros_like(moves), self.grips) * increment.norm()
            )
        return moves.max()

    def fineness(self, x: Ghosted) -> Array:
        """How many times shorter than the mean the chords at each point are."""
        lengths = self.lengths(x)
        return lengths.mean() / jnp.maximum(self.weighted_normal(x).norm(), lengths.min())

    def noise(self, x: Ghosted) -> Field:
        """A fixed random displacement along the normals, which leaves the ends in place."""
        normals = self.normals(x)
        sizes = np.random.default_rng(0).normal(size=normals.components[0].shape)
        if not x.closed:
            sizes[0, 0] = sizes[:, -1] = 0
        return normals * sizes.astype(x.dtype)

    def weights(self, x: Ghosted) -> Array:
        """Each point's share of the length."""
        own = self.weighted_normal(x).norm()
        own = own if x.closed else on_spare_nodes(own, 0)
        return own / own.sum()

    def strains(self, x: Ghosted, increment: Field) -> Array:
        """By what share an increment stretches or turns the curve at each point."""
        before, after = self.weighted_normal(x), self.weighted_normal(self.moved(x, increment))
        own = (after - before).norm() / jnp.maximum(before.norm(), jnp.finfo(x.dtype).tiny)
        return own if self.axis is None else own + jnp.abs(next(iter(increment))) / self.radii(x)

    def turns(self, x: Ghosted) -> Array:
        """About the angle between the chords at each point; 0 at an end."""
        a, b = assembly.chords_at_nodes(x)
        turn = (b * (1 / b.norm()) - a * (1 / a.norm())).norm()
        return turn if x.closed else jnp.pad(turn, ((0, 0), (0, 1)))

    def tightest_radius(self, x: Ghosted) -> Scalar:
        """Of curvature, in any direction. It is at most the size."""
        spacing = jnp.maximum(self.weighted_normal(x).norm(), jnp.finfo(x.dtype).tiny)
        curvature = jnp.maximum((self.turns(x) / spacing).max(), 1 / self.size(x))
        if self.axis is not None:
            radial, _ = self.normals(x)
            curvature = jnp.maximum(curvature, jnp.abs(radial / self.radii(x)).max())
        return 1 / curvature

    def chords(self, x: Ghosted) -> Field:
        return assembly.chords(x)

    def chords_at_nodes(self, x: Ghosted) -> tuple[Field, Field]:
        """The chord that arrives where each of `chords` begins, and that one."""
        return assembly.chords_at_nodes(x)

    def at_chords(self, values: Field) -> Field:
        """Nodal values, where each of `chords` begins. They may have a column more."""
        return values

    def lengths(self, x: Ghosted) -> Array:
        """Of the chords."""
        return assembly.chord_lengths(x)

    def size(self, x: Ghosted) -> Scalar:
        """The radius of the circle with the same length."""
        return self.lengths(x).sum() / (2 * np.pi)

    def singular_scale(self, x: Ghosted) -> Scalar:
        """What falls to 0 at a singularity: the size, or the radius of the narrowest neck."""
        if self.axis is None:
            return self.size(x)
        r = assembly.nodes_of(x)[:, 0] - self.axis
        padded = jnp.pad(r, 1, "wrap" if x.closed else "edge")
        is_neck = (r <= padded[:-2]) & (r <= padded[2:])
        if any(self.poles):
            is_neck &= ~np.isin(np.arange(len(r)), np.array([0, len(r) - 1])[[*self.poles]])
        return jnp.minimum(self.size(x), jnp.where(is_neck, r, np.inf).min())

    def radii(self, x: Ghosted) -> Array:
        """The distances from the axis. They are infinite at a pole."""
        assert self.axis is not None
        return radii(x, self.axis, self.poles)
