"""Decides whether a run's mesh has become poor, and gives the new one."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from bgn_jax._tracing import any_member, differentiable_if, varying_alike
from bgn_jax.ends.bounds import Bounds
from bgn_jax.ends.kinds import Wall, line_of
from bgn_jax.fem.assembly import chord_lengths, end_points, turning_number
from bgn_jax.fem.remeshing.polygon import Polygon
from bgn_jax.fem.remeshing.sizing import Sizing, Surroundings, wanted_sizing
from bgn_jax.fem.remeshing.transfer import transferred
from bgn_jax.fem.revolution import radii
from bgn_jax.flows.base import Scalar
from bgn_jax.integrate.posing.pace import Pace
from bgn_jax.integrate.posing.space import OneCurve
from bgn_jax.integrate.posing.state import Flag
from bgn_jax.linalg.field import Ghosted, select

# A mesh is poor if an element is so many times too long, or too short.
_TOO_LONG, _TOO_SHORT = 1.5, 8
# A corner that lasts limits the steps to its elements. They need not be much shorter than the way
# that the whole curve has come.
_SHARE_OF_THE_WAY = 2e-3
_ELEMENTS_IN_THE_WAY, _PARTS_OF_A_CHORD = 100, 16
_ELEMENTS_IN_A_STEP = 4
_SMALL_FEATURE = 32


def surroundings(
    bounds: Bounds | None, x: Ghosted, space: OneCurve, angles: list[Scalar | None]
) -> Surroundings:
    """An end on a wall lies on it, so the wall needs no change of units."""
    walls, misfits = [], jnp.zeros(2, x.dtype)
    chords = jnp.stack([jnp.stack([part[0, 0], part[-1, -1]]) for part in space.chords(x)], -1)
    for i, (end, angle) in enumerate(zip((bounds and bounds.ends) or (), angles, strict=True)):
        if isinstance(end, Wall) and angle is not None:
            (px, py), (cx, cy) = end_points(x)[i], chords[i]
            dx, dy = line_of(end, jnp)[1].astype(x.dtype)
            walls.append(jnp.stack([-dy, dx, dy * px - dx * py]))
            given = jnp.arctan2(jnp.abs(dx * cy - dy * cx), -(dx * cx + dy * cy))
            misfits = misfits.at[i].set(jnp.abs(given - angle))
    return Surroundings(space.axis, space.poles, tuple(walls), misfits if walls else None)


class Remesher(eqx.Module):
    around: Surroundings
    pace: Pace
    # The shortest element, as a share of the size.
    finest: Scalar
    # Where elements are more than so many times shorter than the mean, the tolerance is too.
    small_feature: Scalar

    @classmethod
    def of(
        cls, x: Ghosted, around: Surroundings, pace: Pace, tol: Any, way: Scalar, stiffness: Any
    ) -> "Remesher":
        """`way` is the share of the size that the run smooths out, or without `tol` one step.

        A stiff energy takes many steps for each scale that it follows, and so follows fewer.
        """
        lengths = chord_lengths(x)
        if tol is None:
            finest = jnp.fmin(way / _ELEMENTS_IN_A_STEP, np.pi * x.degree / lengths.size)
        else:
            given = 2 * np.pi * lengths.min() / lengths.sum()
            finest = jnp.fmin(tol, jnp.fmin(way / _ELEMENTS_IN_THE_WAY, given / _PARTS_OF_A_CHORD))
        small = _SMALL_FEATURE * jnp.maximum(jnp.asarray(stiffness, x.dtype), 1)
        return jax.lax.stop_gradient(cls(around, pace, finest, small))

    def remeshed(self, x: Ghosted, t: Scalar, wanted: Flag) -> Ghosted:
        """If that is `wanted`. A batch in which no member wants it does no work."""

        def anew(x: Ghosted) -> Ghosted:
            own = self._transferred(differentiable_if(wanted, x), self._sizing(x, t), t)
            return select(wanted, own, x)

        x, _ = varying_alike((x, wanted))
        return jax.lax.cond(any_member(wanted), anew, lambda x: x, x)

    def if_poor(
        self, x: Ghosted, t: Scalar, due: Flag, insists: Flag, allows: Callable[[Ghosted], Flag]
    ) -> tuple[Ghosted, Flag]:
        """The curve after an inspection that is `due`, and whether it has a new mesh."""

        def inspect(x: Ghosted) -> tuple[Ghosted, Flag]:
            sizing = self._sizing(x, t)
            loads = sizing.counts.reshape(-1, x.degree).sum(1)
            is_poor = due & (insists | ((loads > _TOO_LONG) | (loads < 1 / _TOO_SHORT)).any())

            def anew(x: Ghosted) -> tuple[Ghosted, Flag]:
                new = self._transferred(differentiable_if(is_poor, x), sizing, t)
                old, fixed = jax.lax.stop_gradient((x, new))
                takes = is_poor & self._is_sound(old, fixed) & allows(fixed)
                return select(takes, new, x), takes

            return jax.lax.cond(any_member(is_poor), anew, keep, x)

        def keep(x: Ghosted) -> tuple[Ghosted, Flag]:
            return varying_alike((x, jnp.bool(False)))

        x, _ = varying_alike((x, due))
        return jax.lax.cond(any_member(due), inspect, keep, x)

    def _sizing(self, x: Ghosted, t: Scalar) -> Sizing:
        own, x, t = jax.lax.stop_gradient((self, x, t))
        polygon = Polygon.of(x)
        size = polygon.lengths.sum() / (2 * np.pi)
        elements = len(polygon.lengths) // x.degree
        late = _SHARE_OF_THE_WAY * t * own.pace(x, t, size) / size
        finest = jnp.fmax(own.finest, jnp.fmin(late, 2 * np.pi / (_PARTS_OF_A_CHORD * elements)))
        return wanted_sizing(polygon, elements, own.around, finest, t == 0)

    def _transferred(self, x: Ghosted, sizing: Sizing, t: Scalar) -> Ghosted:
        return transferred(x, sizing, self.around.axis, t == 0)

    def _is_sound(self, old: Ghosted, new: Ghosted) -> Flag:
        is_sound = (chord_lengths(new) > 0).all()
        is_sound &= jnp.abs(turning_number(new) - turning_number(old)) < 0.5
        if (axis := self.around.axis) is not None:
            is_sound &= (radii(new, axis, self.around.poles) > 0).all()
        return is_sound
