"""How the point moves at which two smooth parts touch: it slides to where their slopes agree."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from bgn_jax.topology.paths import Line, Path, as_rows
from bgn_jax.topology.touches import Landing, Touch
from bgn_jax.tracking.carry import Variation

# Nodes on each side of a touch, through which a parabola is fitted.
_REACH = 4
# Parts touch like smooth ones if their slopes differ by less.
_TANGENT = 0.2


def _parabola(
    path: Path, shift: Variation, node: int, point: complex, along: complex
) -> tuple[np.ndarray, Array] | None:
    """Its coefficients over the line through the point, and their changes. None near an end."""
    index = node + np.arange(-_REACH, _REACH + 1)
    if not path.closed and not 0 <= index[0] < index[-1] < len(path.points):
        return None
    index %= len(path.points)
    local = (path.points[index] - point) / along
    unit = np.ptp(local.real)
    fit = np.linalg.pinv(np.vander(local.real / unit, 3, True)) / unit ** np.arange(3)[:, None]
    coefficients = fit @ local.imag
    slopes = coefficients[1] + 2 * coefficients[2] * local.real
    weights = fit[:, :, None] * as_rows(along * (1j - slopes))[None]
    return coefficients, (weights.astype(shift.dtype) * shift[index][None]).sum((1, 2))


def motion_of_a_touch(
    paths: list[Path],
    shifts: list[Variation],
    touch: Touch,
    point: complex,
    lines: tuple[Line, ...],
) -> Float[Array, " 2"] | None:
    """None for a corner or an end, which takes the point along."""
    if isinstance(touch, Landing):
        along = 1j * lines[touch.line].normal
        one = _parabola(paths[0], shifts[0], touch.point, point, along)
        other = (np.zeros(3), jnp.zeros(3, shifts[0].dtype))
    else:
        along = np.exp(1j * np.angle(np.diff(paths[0].trace)[touch.first.edge]))
        one = _parabola(paths[0], shifts[0], touch.first.edge, point, along)
        if (found := _parabola(paths[-1], shifts[-1], touch.second.edge, point, along)) is None:
            return None
        other = found
    if one is None:
        return None
    (_, slope, bend), changes = one[0] - other[0], one[1] - other[1]
    if not (abs(slope) < _TANGENT and bend):
        return None
    tangent, normal = as_rows(np.array([along, 1j * along])).astype(changes.dtype)
    slide = -changes[1] / float(2 * bend)
    return slide * tangent + (one[1][0] + float(one[0][1]) * slide) * normal
