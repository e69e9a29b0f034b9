"""Decides whether a step gave a valid curve."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Int

from bgn_jax.fem.assembly import chord_lengths, chords
from bgn_jax.fem.curve import Curve
from bgn_jax.flows.base import Scalar
from bgn_jax.integrate.solution import Status
from bgn_jax.linalg.field import Ghosted

Code = Int[Array, ""]


def first_failure(*cases: tuple[Array, Status]) -> Code:
    """The status of the first condition that holds, or ok."""
    code = jnp.int32(Status.ok)
    for condition, status in reversed(cases):
        code = jnp.where(condition, jnp.int32(status), code)
    return code


def _turning_number(curve: Curve) -> Scalar:
    edge = jnp.roll(curve.nodes, -1, axis=0) - curve.nodes
    after = jnp.roll(edge, -1, axis=0)
    cross = edge[:, 0] * after[:, 1] - edge[:, 1] * after[:, 0]
    return jnp.round(jnp.arctan2(cross, (edge * after).sum(axis=1)).sum() / (2 * np.pi))


class Monitor(NamedTuple):
    """Thresholds that are fixed by the initial curve."""

    initial_length: Scalar
    shortest_chord: Scalar
    # Under plain curve shortening, when the curve vanishes if it is simple.
    area_lifetime: Scalar

    @classmethod
    def of(cls, curve: Curve) -> "Monitor":
        curve = jax.lax.stop_gradient(curve)
        rounding = 2 * jnp.finfo(curve.nodes.dtype).eps * jnp.abs(curve.nodes).max()
        area = curve.area()
        simple = _turning_number(curve) == jnp.where(area < 0, -1, 1).astype(area.dtype)
        return cls(curve.length(), rounding, jnp.where(simple, jnp.abs(area) / (2 * np.pi), np.inf))

    def collapsed(self, x: Ghosted) -> Bool[Array, "degree elements"]:
        return chord_lengths(x) <= self.shortest_chord

    def check_start(self, x: Ghosted, duration: Scalar) -> Code:
        sound = jnp.isfinite(self.initial_length) & jnp.isfinite(duration) & (duration > 0)
        return first_failure(
            (~sound, Status.nonfinite), (self.collapsed(x).any(), Status.degenerate)
        )

    def check(self, old: Ghosted, new: Ghosted, outlived: Array | bool = False) -> Code:
        """The status of the step from `old` to `new`."""
        length, old_length = chord_lengths(new).sum(), chord_lengths(old).sum()
        # The time that is left goes with the square of the length: √eps of the whole.
        vanished = length <= jnp.finfo(new.dtype).eps ** 0.25 * self.initial_length
        # A forced curve can pass through a point and come out turned by π.
        turned_over = chords(old).dot(chords(new))[:, 1:].sum() < 0
        finite, collapsed = jnp.isfinite(length), self.collapsed(new).any()
        # Far from the origin, a vanishing curve runs out of digits first.
        out_of_digits = (collapsed | ~finite) & (old_length <= self.initial_length / 32)
        return first_failure(
            (outlived | (length > 0) & vanished | turned_over | out_of_digits, Status.extinct),
            (~finite, Status.nonfinite),
            (collapsed, Status.degenerate),
        )

    def outlived(self, old: Ghosted, tau: Scalar, elapsed: Scalar) -> Bool[Array, ""]:
        """Whether plain curve shortening is extinct by the end of a step from `old`.

        The scheme lags behind the flow and never reaches a point, so this rests on the exact
        laws: d(L²)/dt ≤ −8π² for every curve, and dA/dt = −2π for a simple one. Loops can hide
        behind turning number 1, so the second counts only once the curve has shrunk.
        """
        length = chord_lengths(old).sum()
        return (
            (length**2 <= 8 * np.pi**2 * tau)
            | (self.initial_length**2 <= 8 * np.pi**2 * elapsed)
            | (elapsed >= self.area_lifetime) & (length <= self.initial_length / 2)
        )
