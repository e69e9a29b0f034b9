"""The units in which a run computes, so that its numbers are near 1 whatever the user's are.

They are powers of two. So a change of units is exact, and a result differs only where the user's
own units would have overflowed or underflowed.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from bgn_jax._checks import namespace, one_number
from bgn_jax.flows.traits import Traits


class Units(NamedTuple):
    """The user's position is origin + length · x. The user's time is time · t."""

    origin: Float[Any, "*batch 2"]
    length: Float[Any, "*batch"]
    time: Float[Any, "*batch"]
    energy: Float[Any, "*batch"]

    @classmethod
    def of_the_user(cls, dtype: Any) -> "Units":
        one = jnp.ones((), dtype)
        return cls(jnp.zeros(2, dtype), one, one, one)

    @classmethod
    def suiting(
        cls, nodes: Float[Any, "*batch nodes 2"], order: int, traits: Traits, duration: Any
    ) -> "Units":
        """For a flow of this spatial order. Without an energy, NumPy nodes compile nothing."""
        xp, dtype = namespace(nodes), nodes.dtype
        low, high = _bounding_box(nodes)
        middle, reach = low / 2 + high / 2, np.finfo(dtype).maxexp - 8
        # Multiples of 4 and 2 keep the roots in a step exact.
        length = 4 * ((xp.frexp((high - low).max(-1))[1] + 1) // 4)
        energy = xp.zeros_like(length)
        if traits.energy is not None:
            typical = one_number("An energy", traits.energy(jnp.array([1, 0], dtype)), dtype)
            energy = 2 * (jnp.frexp(jax.lax.stop_gradient(typical))[1] // 2)
        if traits.is_known and traits.law is None:
            length = xp.clip(length, (energy - reach) // order, (energy + reach) // order)
            time = order * length - energy
        else:
            time = xp.clip(xp.frexp(duration)[1], -reach, reach)
        # Along an axis where the middle is that far out, subtracting it is exact.
        origin = xp.where(xp.abs(middle) > high - low, middle, 0)
        return cls(origin, *(_power_of_two(own, dtype) for own in (length, time, energy)))

    def placed(self, points: Float[Any, "*points 2"]) -> Float[Any, "*points 2"]:
        """From a run's coordinates to the user's."""
        return self.length * points + self._origin_like(points)

    def centred(self, points: Float[Any, "*points 2"]) -> Float[Any, "*points 2"]:
        """From the user's coordinates to a run's."""
        return (points - self._origin_like(points)) / self.length

    def _origin_like(self, points: Any) -> Any:
        return self.origin.reshape((1,) * (points.ndim - 1) + (2,))


def _bounding_box(nodes: Float[Any, "*batch nodes 2"]) -> tuple[Any, Any]:
    if namespace(nodes) is np:  # It reduces one coordinate at a time much faster.
        low, high = (np.stack([f(nodes[..., c], -1) for c in (0, 1)], -1) for f in (np.min, np.max))
        return low, high
    most, least = jnp.split(jnp.concatenate([nodes, -nodes], -1).max(-2), 2, axis=-1)
    return -least, most


def _power_of_two(exponent: Any, dtype: np.dtype) -> Any:
    """From its bits, since `pow` need not be exact."""
    info, xp = np.finfo(dtype), namespace(exponent)
    biased = xp.clip(exponent, info.minexp, -info.minexp) + info.maxexp - 1
    return (xp.asarray(biased, f"int{info.bits}") << info.nmant).view(dtype)
