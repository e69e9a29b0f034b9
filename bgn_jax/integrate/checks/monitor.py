"""Decides whether a step gave a valid curve."""

import functools
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, Real

from bgn_jax.events import contact
from bgn_jax.fem.assembly import (
    chord_lengths,
    chords,
    chords_at_nodes,
    end_points,
    polygon_length,
    turning_number,
)
from bgn_jax.fem.curve import Curve, points_per_element
from bgn_jax.fem.revolution import Poles, radii
from bgn_jax.flows.base import Flow, Scalar
from bgn_jax.integrate.native.fused import MONITORED, Fusion, Job, run_natively
from bgn_jax.integrate.solution import Status
from bgn_jax.linalg.backend import on_backend
from bgn_jax.linalg.field import Ghosted

Code = Int[Array, ""]

# The least distance between parts of a curve that its mesh resolves, in edges of its polygon.
_RESOLVED_GAP = 0.25
_CLEAR_RISE = 0.1


def first_failure(*cases: tuple[Array, Status]) -> Code:
    """The status of the first condition that holds, or ok."""
    code = jnp.int32(Status.ok)
    for condition, status in reversed(cases):
        code = jnp.where(condition, jnp.int32(status), code)
    return code


class Monitor(eqx.Module):
    """What the flow must keep, and thresholds that are fixed by the initial curve."""

    initial_code: Code
    initial_length: Scalar
    initial_energy: Scalar | None
    shortest_chord: Scalar
    turning_number: Real[Array, ""]
    # A curve that touches or crosses itself at the start may lose a loop.
    is_simple: Bool[Array, ""]
    # Until then, what the mesh does not resolve is still being smoothed away. Sliding at a corner
    # may raise the energy, and parts that are not well apart may tangle while they retract.
    settling_time: Scalar
    is_well_apart: Bool[Array, ""]
    # Under plain curve shortening, when the curve vanishes if it is simple.
    area_lifetime: Scalar
    can_vanish: bool = eqx.field(static=True)
    follows_area_law: bool = eqx.field(static=True)
    # Of a surface of revolution: the x of its axis, and which ends lie on that.
    axis: Scalar | None = None
    poles: Poles = eqx.field(default=(False, False), static=True)
    # Ends that slide on one line must keep their order along this vector.
    base: Float[Array, " 2"] | None = None

    @classmethod
    def of(
        cls,
        flow: Flow,
        curve: Curve,
        x: Ghosted,
        origin: Array,
        settles: tuple[Scalar, Scalar],
        fusion: Fusion | None,
    ) -> "Monitor":
        """For a run from `curve`, with the coordinates x, both relative to `origin`.

        `settles` has the earliest and the latest settling time.
        """
        start = jax.lax.stop_gradient((curve, x, origin, *settles))
        if fusion is None:
            return cls._assembled(flow, *start)

        def natively(
            curve: Curve, x: Ghosted, origin: Array, earliest: Scalar, latest: Scalar
        ) -> Any:
            options = {"earliest_settling": earliest, "latest_settling": latest}
            _, own = run_natively(
                fusion, x, job=Job.begin, origin_extent=jnp.abs(origin).max(), **options
            )
            found: Any = {
                name: own[name] > 0 if name[:3] == "is_" else own[name] for name in MONITORED
            }
            return cls(
                own["code"],
                initial_energy=own["energy"],
                can_vanish=True,
                follows_area_law=True,
                **found,
            )

        return on_backend(natively, functools.partial(cls._assembled, flow), *start)

    @classmethod
    def _assembled(
        cls, flow: Flow, curve: Curve, x: Ghosted, origin: Array, earliest: Scalar, latest: Scalar
    ) -> "Monitor":
        eps, extent = jnp.finfo(x.dtype).eps, jnp.abs(curve.nodes).max()
        area, turning, gap = curve.area(), turning_number(x), contact(curve)
        element, bounds = curve.length() / curve.elements, flow.bounds
        settling_time = jnp.maximum((2 * element) ** flow.spatial_order, earliest)
        base = None if bounds is None or x.closed else bounds.base(curve.nodes + origin[None])
        lifetime = jnp.where(
            turning == jnp.where(area < 0, -1, 1), jnp.abs(area) / (2 * np.pi), np.inf
        )
        if (
            base is not None
            and (loss := jax.lax.stop_gradient(flow.area_loss_on_a_wall)) is not None
        ):
            has_law = base.any() & (area > 0) & (gap > 0) & (loss > 0)
            lifetime = jnp.where(has_law, area / loss, np.inf).astype(x.dtype)
        elif not x.closed:
            lifetime = jnp.full_like(area, np.inf)
        return cls(
            first_failure(
                (~jnp.isfinite(element), Status.nonfinite),
                ((chord_lengths(x) <= 2 * eps * extent).any(), Status.degenerate),
            ),
            curve.length(),
            flow.falling_energy(x),
            2 * eps * extent,
            turning,
            gap > 2 * eps * (extent + jnp.abs(origin).max()),
            jnp.minimum(settling_time, latest),
            gap > _RESOLVED_GAP * element / points_per_element(curve.degree),
            lifetime,
            flow.can_vanish,
            flow.follows_area_law,
            -origin[0] if bounds is not None and bounds.revolves else None,
            (False, False) if bounds is None else bounds.poles,
            base,
        )

    def failing_unless(self, fits: Bool[Array, ""]) -> "Monitor":
        is_kept = fits | (self.initial_code != Status.ok)
        code = jnp.where(is_kept, self.initial_code, Status.degenerate)
        return eqx.tree_at(lambda own: own.initial_code, self, code)

    def fields(self) -> dict[str, Array]:
        """For the native time loops."""
        return {name: getattr(self, name) for name in MONITORED}

    @property
    def least_length(self) -> Scalar:
        """The time that is left goes with the square of the length: √eps of the whole."""
        return jnp.finfo(self.initial_length.dtype).eps ** 0.25 * self.initial_length

    def collapsed(self, x: Ghosted) -> Bool[Array, "degree elements"]:
        return chord_lengths(x) <= self.shortest_chord

    def check(
        self, old: Ghosted, new: Ghosted, t: Scalar, energy: Scalar | None, outlived: Array | bool
    ) -> Code:
        """The status of the step from `old` to `new`, which has this time and energy."""
        length, old_length = chord_lengths(new).sum(), chord_lengths(old).sum()
        finite, collapsed = jnp.isfinite(length), self.collapsed(new).any()
        has_shrunk = old_length <= self.initial_length / 32
        vanished = length <= self.least_length
        # A forced curve can pass through a point and come out turned by π.
        overlap = chords(old).dot(chords(new)).sum()
        turned_over = overlap < 0
        through_a_point = turned_over & (overlap**2 > _squares(old) * _squares(new) / 2)
        # Away from the origin, a vanishing curve runs out of digits first.
        gone = (vanished | through_a_point) & self.can_vanish
        collapsed |= self._has_closed_a_neck(old, new)
        gone |= has_shrunk & (vanished | turned_over | collapsed | ~finite)
        astray = self.is_simple & self._has_looped(old, new)
        astray &= self.is_well_apart | (t >= self.settling_time)
        astray |= self.has_risen(energy, self.initial_energy, t) | self._have_ends_passed(new)
        if self.can_vanish and not new.closed:
            # A wall's force is explicit, and wrecks a curve that a step should have finished off.
            change = chords(new) - chords(old)
            is_outrun = change.dot(change).sum() > _squares(old) / 64
            has_halved = old_length <= self.initial_length / 2
            gone |= (astray | turned_over) & (has_shrunk | has_halved & is_outrun)
        return first_failure(
            (outlived | gone, Status.extinct),
            (~finite, Status.nonfinite),
            (collapsed | vanished | turned_over | astray, Status.degenerate),
        )

    def _has_looped(self, old: Ghosted, new: Ghosted) -> Bool[Array, ""]:
        if new.closed:
            return turning_number(new) != self.turning_number
        return jnp.abs(turning_number(new) - turning_number(old)) > 0.5

    def _has_closed_a_neck(self, old: Ghosted, new: Ghosted) -> Bool[Array, ""] | bool:
        """A step may end on the axis, as one that lands on a contact does. None may start there."""
        if self.axis is None:
            return False
        before, after = (radii(x, self.axis, self.poles).min() for x in (old, new))
        return (before <= 0) | (after < -self._overshoot)

    def _have_ends_passed(self, x: Ghosted) -> Bool[Array, ""] | bool:
        if self.base is None:
            return False
        first, last = end_points(x)
        return ((first - last) * self.base).sum() < -self._overshoot

    @property
    def _overshoot(self) -> Scalar:
        return jnp.finfo(self.initial_length.dtype).eps ** 0.5 * self.initial_length

    def is_calm(self, old: Ghosted, new: Ghosted, t: Scalar) -> Bool[Array, ""]:
        """If so, `check` finds no fault in the shape of a step from the time t. It takes one sum.

        While no chord turns by 45° and no node by 90°, the turning number stays.
        """
        (ox, oy), (before, after) = chords(old), chords_at_nodes(new)
        (x, y), lengths = after, chord_lengths(new)
        calm = (before.dot(after) > 0) & (ox * x + oy * y > jnp.abs(ox * y - oy * x))
        calm &= lengths > self.shortest_chord
        length = jnp.where(calm, lengths, np.nan).sum()
        was_checked = self.is_well_apart | ~self.is_simple | (t >= self.settling_time)
        was_checked &= ~jnp.asarray(self._has_closed_a_neck(old, new) | self._have_ends_passed(new))
        return was_checked & (self.least_length < length) & (length < np.inf)

    def has_risen(self, energy: Scalar | None, before: Scalar | None, t: Scalar) -> Bool[Array, ""]:
        if energy is None or before is None:
            return jnp.bool(False)
        return (t >= self.settling_time) & (energy - before > _CLEAR_RISE * jnp.abs(before))

    def may_be_gone(self, elapsed: Scalar) -> Bool[Array, ""]:
        return elapsed >= self.area_lifetime

    def outlived(self, old: Ghosted, tau: Scalar, elapsed: Scalar) -> Bool[Array, ""] | bool:
        """Whether plain curve shortening is extinct by the end of a step from `old`.

        The scheme lags behind the flow and never reaches a point, so this rests on the exact
        laws: d(L²)/dt ≤ −8π² for every curve, and dA/dt = −2π for a simple one. Loops can hide
        behind turning number 1, so the second counts only once the curve has shrunk. A curve on a
        wall has a law like it.
        """
        if not old.closed:
            return self.may_be_gone(elapsed) & (polygon_length(old) <= self.initial_length / 2)
        if not self.follows_area_law:
            return False
        length = chord_lengths(old).sum()
        return (
            (length**2 <= 8 * np.pi**2 * tau)
            | (self.initial_length**2 <= 8 * np.pi**2 * elapsed)
            | (elapsed >= self.area_lifetime) & (length <= self.initial_length / 2)
        )


def _squares(x: Ghosted) -> Scalar:
    return (chord_lengths(x) ** 2).sum()
