"""Time levels that are known before a run: equal steps, or the user's own."""

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from bgn_jax._checks import namespace
from bgn_jax.flows.base import Scalar
from bgn_jax.integrate.posing.state import Count


def coincide(times: Float[Array, " levels"], index: int, t: Scalar) -> Bool[Array, ""]:
    """Whether a level is the time t, but for the rounding in a sum of steps."""
    xp = namespace(times, t)
    rounding = xp.finfo(times.dtype).eps * xp.abs(times).max()
    shortest = xp.abs(xp.diff(times)).min(initial=xp.inf)
    return xp.abs(times[index] - t) <= xp.minimum((4 + len(times)) * rounding, shortest / 4)


class EqualLevels(eqx.Module):
    tau: Scalar
    steps: int = eqx.field(static=True)

    def time(self, index: Count) -> Scalar:
        return index.astype(self.tau.dtype) * self.tau

    def step(self, index: Count) -> Scalar:
        return jnp.broadcast_to(self.tau, index.shape)

    def rise(self) -> Bool[Array, ""]:
        return jnp.isfinite(self.tau) & (self.tau > 0)


class GivenLevels(eqx.Module):
    """`times` runs from 0 to the duration, and may then repeat it."""

    times: Float[Array, " levels"]
    steps: Count
    reaches_the_end: Bool[Array, ""]

    @classmethod
    def of(cls, times: Float[Array, " levels"], t_start: Scalar, t_end: Scalar) -> "GivenLevels":
        """The last of `times` stands for `t_end`, and the first for `t_start` if they agree."""
        xp, has_start = namespace(times, t_start, t_end), coincide(times, 0, t_start)
        later = xp.append(times[:-1], t_end) - t_start
        later = xp.where(has_start, xp.append(later[1:], later[-1]), later)
        steps = len(times) - has_start.astype(jnp.int32)
        return cls(xp.pad(later, (1, 0)), steps, coincide(times, -1, t_end))

    def time(self, index: Count) -> Scalar:
        return self.times[jnp.minimum(index, self.steps)]

    def step(self, index: Count) -> Scalar:
        index = jnp.minimum(index, self.steps - 1)
        return self.times[index + 1] - self.times[index]

    def rise(self) -> Bool[Array, ""]:
        steps = self.step(jnp.arange(len(self.times), dtype=jnp.int32))
        return self.reaches_the_end & (jnp.isfinite(steps) & (steps > 0)).all()


Levels = EqualLevels | GivenLevels
