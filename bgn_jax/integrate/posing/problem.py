"""What both time loops take and give.

They work in the run's own `Units`, and count time from its start. So neither a late start nor a
distant curve costs digits.
"""

from collections.abc import Callable
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float

from bgn_jax.fem.curve import Curve
from bgn_jax.flows.base import Scalar
from bgn_jax.integrate.checks.monitor import Monitor
from bgn_jax.integrate.checks.rules import Step
from bgn_jax.integrate.checks.verdicts import Code, Verdict, first_failure
from bgn_jax.integrate.native.fused import Fusion
from bgn_jax.integrate.posing.pace import Pace
from bgn_jax.integrate.posing.remesher import Remesher
from bgn_jax.integrate.posing.space import OneCurve
from bgn_jax.integrate.posing.state import Count, Flag
from bgn_jax.linalg.field import Field, Ghosted
from bgn_jax.schemes.base import Estimate

Stop = Callable[[Curve, Scalar], ArrayLike]

_LEVELS_BETWEEN_INSPECTIONS = 4


class Frames(NamedTuple):
    """What a time loop returns. A frame that it did not reach has its last valid curve and time.

    With `Verdict.stopped`, that is the curve before the step `tau` in which the event lies.
    """

    ts: Float[Array, " frames"]
    coordinates: Ghosted
    reached: Bool[Array, " frames"]
    code: Code
    tau: Scalar
    accepted: Count
    rejected: Count
    # Whether the derivative of the last time already is that of the event.
    is_settled: Bool[Array, ""] | bool = False

    @property
    def last(self) -> Ghosted:
        return jax.tree.map(lambda part: part[-1], self.coordinates)


class Nature(NamedTuple):
    """What a loop must know of its problem when it is compiled. Most are the flow's `Traits`."""

    spatial_order: int
    order: int
    error_order: int
    can_vanish: bool
    can_rest: bool
    heals_itself: bool
    follows_area_law: bool
    is_driven: bool  # by a law, a forcing or a step of the user's
    reads_place: bool
    reads_time: bool


class Problem(eqx.Module):
    """A flow, a scheme and an event as functions of (x, t), and the checks on their results."""

    space: OneCurve
    # Without error control it has the increment alone.
    estimate: Callable[[Ghosted, Scalar, Scalar], Estimate]
    # The curve after a step, if that is cheaper than adding its increment. τ = 0 is no step.
    move: Callable[[Ghosted, Scalar, Scalar], Ghosted] | None
    # The increment in whose Jacobian error control looks for growing modes, if it does.
    classical: Callable[[Ghosted, Scalar, Scalar], Field] | None
    # A user's law or forcing at (κ, points, normals, t), if it reads the place or the time.
    driving_speed: Callable[[Scalar, Field, Field, Scalar], Array] | None
    pace: Pace
    falling_energy: Callable[[Ghosted], Scalar | None]
    event: Callable[[Ghosted, Scalar], Scalar] | None
    monitor: Monitor
    remesher: Remesher | None
    shortest_step: Scalar
    loosest_tol: Scalar
    nature: Nature = eqx.field(static=True)
    fusion: Fusion | None = eqx.field(static=True)

    def increment(self, x: Ghosted, t: Scalar, tau: Scalar) -> Field:
        return self.estimate(x, t, tau)[0]

    def stepped(self, x: Ghosted, t: Scalar, tau: Scalar) -> Ghosted:
        if self.move is not None:
            return self.move(x, t, tau)
        return self.space.moved(x, self.increment(x, t, tau))

    def step(self, old: Ghosted, new: Ghosted, t: Scalar, tau: Scalar) -> Step:
        """For the checks of a step that ends at the time t."""
        return Step(self.monitor.start, self.space, old, new, t, tau, self.falling_energy(new))

    def remeshed_if_poor(
        self, x: Ghosted, t: Scalar, due: Flag, insists: Flag
    ) -> tuple[Ghosted, Flag]:
        """A new mesh is not taken if it would set off the event."""
        assert self.remesher is not None
        ok = jnp.int32(Verdict.ok)
        return self.remesher.if_poor(
            x, t, due, insists, lambda new: self.with_event(ok, new, t) == ok
        )

    def before_level(self, x: Ghosted, t: Scalar, index: Count) -> Ghosted:
        """The curve from which the step with this index starts, where the steps are given."""
        if self.remesher is None:
            return x
        due = index % _LEVELS_BETWEEN_INSPECTIONS == 0
        return self.remeshed_if_poor(x, t, due, jnp.bool(False))[0]

    def with_event(self, code: Code, x: Ghosted, t: Scalar) -> Code:
        """The verdict on arriving at x. An event may lie before a failure, so it comes first."""
        if self.event is None:
            return code
        value = self.event(*jax.lax.stop_gradient((x, t)))
        own = first_failure((jnp.isnan(value), Verdict.nonfinite_stop))
        return jnp.where(value <= 0, Verdict.stopped, jnp.where(code == Verdict.ok, own, code))
