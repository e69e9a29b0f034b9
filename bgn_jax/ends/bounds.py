"""The walls and the axis that bound a curve: whether it starts on them, and how near it comes."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from bgn_jax._checks import is_traced, namespace
from bgn_jax._warnings import warn
from bgn_jax.ends.kinds import (
    Axis,
    End,
    EndPair,
    Fixed,
    Wall,
    height_over,
    line_of,
    share_a_line,
    share_a_wall,
)
from bgn_jax.fem.revolution import Poles

Nodes = Float[Any, "nodes 2"]

# An end this close to its line, relative to the curve's size, is moved onto it.
_CLOSE = 1e-5
_NAMES = {0: "first", -1: "last"}


def tolerance(nodes: Nodes) -> Any:
    xp = namespace(nodes)
    size = xp.ptp(nodes[:, 0]) + xp.ptp(nodes[:, 1])
    return _CLOSE * size + 8 * xp.finfo(nodes.dtype).eps * xp.abs(nodes).max()


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Bounds:
    """Those of one flow, in the user's coordinates."""

    ends: EndPair | None
    revolves: bool = dataclasses.field(metadata={"static": True})

    @property
    def poles(self) -> Poles:
        first, last = self.ends or (None, None)
        return isinstance(first, Axis), isinstance(last, Axis)

    def _sliding(self) -> dict[int, Wall | Axis]:
        both = zip(_NAMES, self.ends or (), strict=False)
        return {i: end for i, end in both if not isinstance(end, Fixed)}

    def _radii(self, nodes: Nodes) -> Any:
        return nodes[self.poles[0] : len(nodes) - self.poles[1], 0]

    def clearance(self, points: Nodes) -> Float[Array, ""]:
        """The least distance of a point from a wall or the axis, but for the ends that slide."""
        least = jnp.full((), np.inf, points.dtype)
        if self.revolves:
            # A neck may close by a factor in each step, and then never passes the axis.
            rounding = 8 * jnp.finfo(points.dtype).eps * jnp.abs(points).max()
            least = self._radii(points).min()
            least -= jnp.where(jnp.abs(least) <= rounding, jax.lax.stop_gradient(rounding), 0)
        for end in self._sliding().values():
            if isinstance(end, Wall):
                heights = height_over(end, points[1:-1])
                least = jnp.minimum(least, jnp.where(heights.sum() < 0, -heights, heights).min())
        return least

    def base(self, nodes: Nodes) -> Float[Array, " 2"]:
        """The unit vector from the last end to the first if both slide on one line, or else 0."""
        assert self.ends is not None
        chord = nodes[0] - nodes[-1]
        are_aligned = chord.any() & share_a_line(self.ends, nodes, tolerance(nodes))
        return jnp.where(are_aligned, chord / jnp.sqrt((chord**2).sum()), 0)

    def settled(self, nodes: Nodes) -> tuple[Nodes, Bool[Array, ""]]:
        """The nodes with each end exactly on its line, and whether they are a valid start."""
        fits, close = jnp.bool(True), tolerance(jax.lax.stop_gradient(nodes))
        for i, end in self._sliding().items():
            height, (dx, dy) = height_over(end, nodes[i]), line_of(end, jnp)[1].astype(nodes.dtype)
            is_close = jnp.abs(height) <= close
            nodes = nodes.at[i].add(jnp.where(is_close, height, 0) * jnp.stack([dy, -dx]))
            fits &= is_close
        return nodes, fits & (self._radii(nodes) > 0).all() if self.revolves else fits

    def check(self, nodes: Nodes) -> None:
        """Raises ValueError unless the nodes are a valid start, or traced."""
        if any(map(is_traced, jax.tree.leaves((self, nodes)))):
            return
        if not np.isfinite(nodes := np.asarray(nodes)).all():
            return
        close = tolerance(nodes)
        if self.revolves:
            self._check_profile(nodes, close)
        for i, end in self._sliding().items():
            _check_end(end, nodes, i, close)
        if self.ends and _is_upside_down(self.ends, nodes, close):
            warn(
                "The curve runs clockwise over its wall, so the region and the contact angle lie "
                "outside it. For a film or a drop, reverse the nodes.",
                stacklevel=5,
            )

    def _check_profile(self, nodes: Nodes, close: float) -> None:
        if (least := nodes[:, 0].min()) < -close:
            raise ValueError(
                f"The profile of a surface of revolution needs r = x ≥ 0, but it reaches "
                f"{least:.6g}. Move it to the right of the axis x = 0, or cut it in half there."
            )
        for (i, name), end in zip(_NAMES.items(), self.ends or (), strict=False):
            if nodes[i, 0] <= close and not isinstance(end, Axis):
                raise ValueError(f"The {name} end lies on the axis, so it needs ends.Axis().")
        if self._radii(nodes).min() <= 0:
            raise ValueError(
                "The profile touches the axis at a point that is no end. Cut it open there "
                "(closed=False and ends.Axis(), or --open)."
            )


def _is_slanted(end: End) -> bool:
    """Only then does it matter on which side of the curve and the wall the region lies."""
    return isinstance(end, Wall) and abs(np.cos(np.asarray(end.angle))) > 1e-6


def _check_end(end: Wall | Axis, nodes: Nodes, i: int, close: float) -> None:
    height, beside = height_over(end, nodes[[i, 1 if i == 0 else -2]])
    if abs(height) > close:
        where = "its wall" if isinstance(end, Wall) else "the axis"
        raise ValueError(
            f"The {_NAMES[i]} end, at ({nodes[i, 0]:.6g}, {nodes[i, 1]:.6g}), is {abs(height):.3g} "
            f"off {where}. Move it there, or give a wall that passes through it."
        )
    if beside < -close and _is_slanted(end):
        raise ValueError(
            f"The curve's {_NAMES[i]} end leaves its wall on the right, but the region must lie on "
            "the left of a wall. Reverse the wall's direction."
        )


def _is_upside_down(pair: EndPair, nodes: Nodes, close: float) -> bool:
    if not (isinstance(wall := pair[0], Wall) and share_a_wall(pair, nodes, close)):
        return False
    return bool((nodes[0] - nodes[-1]) @ line_of(wall)[1] < 0) and any(map(_is_slanted, pair))
