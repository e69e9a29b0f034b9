"""All that the time loops know of their state. To them it is any pytree of positions."""

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from bgn_jax.fem import assembly
from bgn_jax.fem.revolution import Poles, radii
from bgn_jax.flows.base import Scalar
from bgn_jax.linalg.field import Field, Ghosted, element_offsets, without_ghosts


class OneCurve(eqx.Module):
    """A ring or a chain, perhaps the profile of a surface."""

    # Of a surface of revolution: the x of its axis, and which ends lie on that.
    axis: Scalar | None = None
    poles: Poles = eqx.field(default=(False, False), static=True)

    def moved(self, x: Ghosted, increment: Field) -> Ghosted:
        return assembly.displaced(x, increment)

    def points(self, x: Ghosted) -> Field:
        """In the layout of an increment, like `normals`."""
        return without_ghosts(x)

    def normals(self, x: Ghosted) -> Field:
        """Of unit length; 0 at a fold."""
        normal = assembly.padded(assembly.weighted_normal(element_offsets(x)), x.closed)
        return normal * (1 / jnp.maximum(normal.norm(), jnp.finfo(x.dtype).tiny))

    def chords(self, x: Ghosted) -> Field:
        return assembly.chords(x)

    def lengths(self, x: Ghosted) -> Array:
        """Of the chords."""
        return assembly.chord_lengths(x)

    def size(self, x: Ghosted) -> Scalar:
        """The radius of the circle with the same length."""
        return self.lengths(x).sum() / (2 * np.pi)

    def radii(self, x: Ghosted) -> Array:
        """The distances from the axis. They are infinite at a pole."""
        assert self.axis is not None
        return radii(x, self.axis, self.poles)
