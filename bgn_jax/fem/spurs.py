"""Cuts off spurs: parts of a curve that go out and back along themselves.

A spur encloses nothing, and a curvature flow retracts it in no time. A step can't: the tip has no
normal, so nothing holds its node, and all elements of the spur collapse to one point.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from bgn_jax._checks import is_traced
from bgn_jax._tracing import any_member, varying_alike
from bgn_jax.fem.curve import Curve, with_nodes
from bgn_jax.fem.reference import lobatto

# A spur is thinner than this share of its edges, or than the rounding in its coordinates.
_THIN = 1e-6


def _folds_and_repeats(xp: Any, before: Any, own: Any, after: Any) -> tuple[Any, Any]:
    """Whether the path turns back on itself at `own`, and whether it stands still before it."""
    (ax, ay), (bx, by) = (xp.moveaxis(edge, -1, 0) for edge in (own - before, after - own))
    arriving, leaving = xp.abs(ax) + xp.abs(ay), xp.abs(bx) + xp.abs(by)
    longer = xp.maximum(arriving, leaving)
    width = _THIN * longer + 4 * xp.finfo(own.dtype).eps * xp.abs(own).max(-1)
    folds = (ax * bx + ay * by < 0) & (xp.abs(ax * by - ay * bx) <= width * longer)
    return folds, arriving <= width


def may_have_spurs(nodes: Any) -> bool:
    """For nodes (..., n, 2). If not, a run need not compile the search for them."""
    # Outside `jit`, a derivative still has its values.
    if is_traced(nodes) and is_traced(nodes := jax.lax.stop_gradient(nodes)):
        return True
    nodes = np.asarray(nodes)
    with np.errstate(all="ignore"):
        edges = np.diff(nodes, axis=-2, append=nodes[..., :1, :])
        turns = edges * np.roll(edges, 1, axis=-2)
        *members, at = np.nonzero(turns[..., 0] + turns[..., 1] < 0)
        around = (nodes[(*members, (at + shift) % nodes.shape[-2])] for shift in (-1, 0, 1))
        return bool(_folds_and_repeats(np, *around)[0].any())


class _Links(NamedTuple):
    before: Int[Array, " nodes"]
    after: Int[Array, " nodes"]
    kept: Bool[Array, " nodes"]
    changed: Bool[Array, ""]


def _is_inner(count: int, closed: bool) -> Bool[Array, " nodes"]:
    index = jnp.arange(count)
    return (index > 0) & (index < count - 1) | closed


def _outside_spurs(nodes: Float[Array, "nodes 2"], closed: bool) -> Bool[Array, " nodes"]:
    """Drops tips until none is left, and one of the two nodes that then coincide."""
    index = jnp.arange(len(nodes), dtype=jnp.int32)

    def drop_tips(links: _Links) -> _Links:
        before, after, kept, _ = links
        folds, repeats = _folds_and_repeats(jnp, nodes[before], nodes, nodes[after])
        tips = kept & (folds | repeats & (before != (index - 1) % len(nodes)))
        tips &= _is_inner(len(nodes), closed)
        tips &= ~tips[before]
        return _Links(
            jnp.where(tips[before], before[before], before),
            jnp.where(tips[after], after[after], after),
            kept & ~tips,
            tips.any(),
        )

    start = _Links(jnp.roll(index, 1), jnp.roll(index, -1), index >= 0, jnp.bool(True))
    start, _ = varying_alike((start, nodes))
    return jax.lax.while_loop(lambda links: links.changed, drop_tips, start).kept


def _lagrange(degree: int, at: Float[Array, "*points"]) -> list[Array]:
    nodes = lobatto(degree)[0].tolist()
    return [
        jnp.prod(jnp.stack([(at - other) / (own - other) for other in nodes if other != own]), 0)
        for own in nodes
    ]


def without_spurs(curve: Curve) -> Curve:
    """The same curve but for its spurs, whose elements go to splitting others."""
    nodes = jax.lax.stop_gradient(curve.nodes)
    folds, _ = _folds_and_repeats(jnp, jnp.roll(nodes, 1, 0), nodes, jnp.roll(nodes, -1, 0))
    folds &= _is_inner(len(nodes), curve.closed)
    return jax.lax.cond(any_member(folds.any()), _cut, lambda curve: curve, curve)


def _cut(curve: Curve) -> Curve:
    nodes, degree, elements = curve.nodes, curve.degree, curve.elements
    kept = _outside_spurs(jax.lax.stop_gradient(nodes), curve.closed)
    kept = kept[: elements * degree].reshape(elements, degree)
    index, is_end = jnp.arange(elements, dtype=jnp.int32), kept[:, 0]
    count = jnp.maximum(is_end.sum(dtype=jnp.int32), 1)
    ends = jax.lax.sort((~is_end, index))[1]
    # A piece runs from one kept element end to the next. The first `spare` get one more element.
    each, spare = jax.lax.div(jnp.int32(elements), count), jax.lax.rem(jnp.int32(elements), count)
    is_early = index < spare * (each + 1)
    parts, place = each + is_early.astype(jnp.int32), jnp.where(is_early, index, index - spare)
    piece, part = jax.lax.div(place, parts), jax.lax.rem(place, parts).astype(nodes.dtype)
    at = part[:, None] + lobatto(degree)[0][None, :-1].astype(nodes.dtype)
    at = (at / parts.astype(nodes.dtype)[:, None])[..., None]

    first = ends[piece]
    last = jnp.where(piece + 1 == count, ends[0] if curve.closed else elements, ends[piece + 1])
    start = nodes[degree * first][:, None]
    chord = nodes[degree * last][:, None] - start
    moved = at * chord
    if degree > 1:
        # A piece keeps the shape of its last element, if that is whole and begins where it does.
        own = nodes[: elements * degree].reshape(elements, degree, 2)[last - 1] - start
        gap, length = (jnp.abs(offset[:, 0]).sum(-1) for offset in (own, chord))
        is_whole = kept[last - 1, 1:].all(axis=1) & (gap <= _THIN * length)
        *inner, final = _lagrange(degree, at)[1:]
        curved = sum((w * own[:, j : j + 1] for j, w in enumerate(inner, 1)), final * chord)
        moved = jnp.where(is_whole[:, None, None], curved, moved)
    cut = jnp.concatenate([(start + moved).reshape(-1, 2), nodes[elements * degree :]])
    return with_nodes(curve, jnp.where(kept.all() | (count < 3) & curve.closed, nodes, cut))
