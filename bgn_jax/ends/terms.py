"""What the ends add to a step and to the energy, after Zhao, Jiang and Bao.

A wall with the direction d and σ = cos(angle) adds (δ·d)(φ·d) / (mobility τ) ∓ σ φ·d to a(x, φ),
at the first and at the last end. Both δ and φ are parallel to d there.
"""

from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from bgn_jax.ends.kinds import Axis, End, EndPair, Fixed, Wall, line_of
from bgn_jax.fem.assembly import EndTerms, end_points
from bgn_jax.linalg.field import Ghosted

_SIGNS = (1, -1)


def _terms_of(end: End, sign: int) -> tuple[Any, Any, Any]:
    if isinstance(end, Fixed):
        return np.zeros((2, 2)), np.zeros(2), np.zeros((2, 2))
    d = line_of(end, jnp)[1]
    free = d[:, None] * d[None]
    if isinstance(end, Axis):
        return free, np.zeros(2), np.zeros((2, 2))
    return free, sign * end.wetting * d, free * (1 / jnp.asarray(end.mobility))


def end_terms(pair: EndPair, weights: Float[Array, " 2"] | None, dtype: np.dtype) -> EndTerms:
    """`weights` scales the forces at each end."""
    both = zip(*map(_terms_of, pair, _SIGNS), strict=True)
    free, force, drag = (jnp.stack(part, axis=-1).astype(dtype) for part in both)
    if weights is None:
        return EndTerms(free, force, drag)
    return EndTerms(free, force * weights[None], drag * weights[None, None])


class _WallInUnits(Wall):
    energy_unit: Any = 1.0

    @property
    def wetting(self) -> Any:
        return super().wetting / self.energy_unit


def in_units(pair: EndPair, mobility_unit: Array, energy_unit: Array) -> EndPair:
    """The walls' points stay the user's, until they are `anchored`."""

    def own(end: End) -> End:
        if not isinstance(end, Wall):
            return end
        mobility = end.mobility / mobility_unit
        return _WallInUnits(end.angle, mobility, end.through, end.direction, energy_unit)

    return own(pair[0]), own(pair[1])


def anchored(pair: EndPair, x: Ghosted) -> EndPair:
    """The same ends, with each wall given by the point where x meets it."""
    first, last = (
        eqx.tree_at(lambda wall: wall.through, end, point) if isinstance(end, Wall) else end
        for end, point in zip(pair, end_points(x), strict=True)
    )
    return first, last


def wetting_energy(pair: EndPair, x: Ghosted, axis: Float[Array, ""] | None = None) -> Any:
    """−σ times the length that is wetted beyond each wall's point; with an axis, −σ ∫ r dl."""
    total: Any = 0
    for end, point, sign in zip(pair, end_points(x), _SIGNS, strict=True):
        if isinstance(end, Wall):
            through, d = line_of(end, jnp)
            weight = 1 if axis is None else (point[0] + through[0]) / 2 - axis
            wetted = sign * weight * ((point - through) * d).sum()
            total -= (end.wetting * wetted).astype(x.dtype)
    return total
