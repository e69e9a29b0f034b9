"""The three kinds of end."""

from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import ArrayLike, Float

from bgn_jax._checks import as_float, check_positive, check_scalar, is_traced, namespace


def _as_vector(value: Any) -> Any:
    try:
        vector = 1.0 * namespace(value).asarray(value)
    except (TypeError, ValueError):
        vector = np.zeros(0)
    if vector.shape != (2,) or not (is_traced(vector) or np.isfinite(vector).all()):
        raise ValueError(f"A wall's point and direction must be two finite numbers, not {value!r}.")
    return vector


class Fixed(eqx.Module):
    """The end stays where it is."""


class Wall(eqx.Module):
    """The end slides on the line `through` a point in a `direction`, with the region on its left.

    `angle` is the contact angle inside the region, in radians: wetting a unit of the wall gains the
    energy cos(angle). The end moves at `mobility` times the force along the wall, so by default it
    takes its angle at once. No material flows through the wall.
    """

    angle: ArrayLike = eqx.field(default=np.pi / 2, converter=as_float)
    mobility: ArrayLike = eqx.field(default=np.inf, converter=as_float)
    through: Float[Any, " 2"] = eqx.field(default=(0, 0), converter=_as_vector)
    direction: Float[Any, " 2"] = eqx.field(default=(1, 0), converter=_as_vector)

    def __check_init__(self) -> None:
        check_scalar("angle", self.angle)
        if not is_traced(self.angle) and not 0 <= np.asarray(self.angle) <= np.float32(np.pi):
            raise ValueError(f"angle is in radians, from 0 to π, and can't be {self.angle}.")
        if is_traced(self.mobility) or not np.array_equal(self.mobility, np.inf):
            check_positive("mobility", self.mobility)
        if not is_traced(self.direction) and not np.any(self.direction):
            raise ValueError("A wall's direction can't be (0, 0).")

    @property
    def wetting(self) -> Any:
        """cos(angle), and exactly 0 at a right angle: an energy may be smaller than rounding."""
        angle = jnp.asarray(self.angle)
        return jnp.where(angle == np.pi / 2, np.pi / 2 - angle, jnp.cos(angle))


class Axis(eqx.Module):
    """The end slides on the axis x = 0 of a surface of revolution, which is smooth there."""


End = Fixed | Wall | Axis
EndPair = tuple[End, End]


def as_pair(ends: Any) -> EndPair | None:
    """The first and the last end."""
    if ends is None:
        return None
    pair = tuple(ends) if isinstance(ends, tuple | list) else (ends, ends)
    if len(pair) != 2 or not all(isinstance(end, End) for end in pair):
        raise ValueError(
            "ends must be an instance such as ends.Fixed() or ends.Wall(), or a pair of them for "
            f"the first and the last end, not {ends!r}."
        )
    return pair[0], pair[1]


def line_of(end: Wall | Axis, xp: Any = np) -> tuple[Any, Any]:
    """A point on it, and its unit direction."""
    if isinstance(end, Axis):
        return np.zeros(2), np.array([0.0, -1.0])
    direction = xp.asarray(end.direction)
    return xp.asarray(end.through), direction / xp.sqrt((direction**2).sum())


def share_a_line(pair: EndPair, nodes: Float[Any, "nodes 2"], close: Any) -> Any:
    """Whether both ends slide, each on a line that passes through the other too."""
    sliding = [end for end in pair if not isinstance(end, Fixed)]
    heights = [abs(height_over(end, nodes[:: len(nodes) - 1])).max() for end in sliding]
    return len(sliding) == 2 and (heights[0] <= close) & (heights[1] <= close)


def share_a_wall(pair: EndPair, nodes: Float[np.ndarray, "nodes 2"], close: float) -> bool:
    first, last = pair
    if not (isinstance(first, Wall) and isinstance(last, Wall)):
        return False
    is_parallel = line_of(first)[1] @ line_of(last)[1] > 1 - 1e-9
    return bool(is_parallel and share_a_line(pair, nodes, close))


def height_over(end: Wall | Axis, points: Float[Any, "*points 2"]) -> Float[Any, "*points"]:
    """The distance from its line, positive on the left."""
    (px, py), (dx, dy) = (v.astype(points.dtype) for v in line_of(end, namespace(end, points)))
    return dx * (points[..., 1] - py) - dy * (points[..., 0] - px)
