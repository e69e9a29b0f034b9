"""Where the nodes of a new mesh lie on a polygon, in JAX or in NumPy."""

from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from bgn_jax.fem.remeshing.polygon import AtPoints, Polygon, module_of, running_least, running_sum
from bgn_jax.fem.remeshing.sizing import Sizing
from bgn_jax.linalg.field import Field

# On a chord, the curvature at one end counts for at most so many times that at the other.
_LIMIT = 2


class Places(NamedTuple):
    """Points that lie a share of the way along some chords or elements."""

    part: Int[Array, " places"]
    share: Float[Array, " places"]

    @classmethod
    def among(cls, levels: AtPoints, values: Float[Array, " places"]) -> "Places":
        xp = module_of(levels)
        index = xp.clip(xp.searchsorted(levels, values, "right") - 1, 0, len(levels) - 2)
        low, high = levels[index], levels[index + 1]
        return cls(index, xp.clip((values - low) / xp.where(high > low, high - low, 1), 0, 1))

    def between(self, values: AtPoints) -> Float[Array, " places"]:
        first = values[self.part]
        return first + self.share * (values[self.part + 1] - first)


def _pinned(levels: AtPoints, pins: Bool[Array, " points"]) -> AtPoints:
    """Stretched between the pins, so that each has a whole number."""
    xp = module_of(levels)
    index, last = xp.arange(len(levels)), len(levels) - 1
    before = -running_least(xp.where(pins, -index, 0))
    after = running_least(xp.where(pins, index, last), reverse=True)
    low, high = levels[before], levels[after]
    share = (levels - low) / xp.where(high > low, high - low, 1)
    return low.round() + share * (high.round() - low.round())


def vertices_for(sizing: Sizing, pins: Array, elements: int, closed: bool, shift: Any) -> Places:
    """The ends of the new elements, on the chords. A ring's are moved on by `shift` elements."""
    levels, xp = _pinned(running_sum(sizing.counts), pins), module_of(sizing.counts)
    wanted = np.arange(elements + (not closed), dtype=levels.dtype) + shift
    index, share = Places.among(levels, wanted)
    # h is linear in s, and so exponential in the count.
    rate = xp.log(sizing.lengths[index + 1] / sizing.lengths[index])
    rate = xp.where(xp.abs(rate) < 1e-6, 1e-6, rate)
    return Places(index, xp.expm1(rate * share) / xp.expm1(rate))


def on_cubics(polygon: Polygon, places: Places, corners: Bool[Array, " points"]) -> Field:
    """On each chord, the cubic with the curvatures of its ends. It can't swing out at a corner."""
    (index, share), curvatures, xp = places, polygon.curvatures(), polygon.xp
    first, last = (curvatures.map(lambda part, i=i: part[i]) for i in (index, index + 1))
    a, b = (first, last) if xp is np else jax.lax.stop_gradient((first, last))
    is_smooth = ~corners[index] & ~corners[index + 1]

    def limited(own: Array, other: Array) -> Array:
        is_larger = own > _LIMIT * other
        factor = xp.where(is_larger, _LIMIT * other / xp.where(is_larger, own, 1), 1)
        return xp.where(is_smooth, factor, 0)

    bow = first * (limited(a.norm(), b.norm()) * (2 - share))
    bow += last * (limited(b.norm(), a.norm()) * (1 + share))
    return polygon.points.map(places.between) - bow * (
        polygon.lengths[index] ** 2 * share * (1 - share) / 6
    )
