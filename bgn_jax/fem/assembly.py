"""Assembles the per-element forms of a curve into nodal arrays."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from bgn_jax._checks import one_number
from bgn_jax.fem import forms
from bgn_jax.fem.reference import basis, default_quadrature, gauss, lobatto
from bgn_jax.linalg.field import (
    Field,
    Ghosted,
    Nodal,
    Offsets,
    added_at_ends,
    apply_table,
    at_ends,
    element_offsets,
    is_vertex,
    on_link,
    on_spare_nodes,
    sum_at_nodes,
    with_ends,
    with_ghosts,
    without_ghosts,
)
from bgn_jax.linalg.links import Links
from bgn_jax.linalg.system import Tensor, Weights, laplacian


def over_elements(kernel: Callable[..., Any]) -> Callable[..., Any]:
    """A one-element kernel, mapped over the last axis."""
    return jax.vmap(kernel, in_axes=-1, out_axes=-1)


def to_coordinates(nodes: Float[Array, "nodes 2"], degree: int, closed: bool = True) -> Ghosted:
    """Nodes in the layout that the solver works in."""
    if not closed:
        nodes = jnp.concatenate([nodes, *[nodes[-1:]] * (degree - 1)])
    return with_ghosts(Field(jnp.unstack(nodes.reshape(-1, degree, 2).T)), closed)


def in_node_order(values: Nodal, closed: bool) -> Float[Array, " nodes"]:
    """That of `Curve.nodes`."""
    return values.T.ravel() if closed else values.T.ravel()[: values.size - len(values) + 1]


def to_nodes(field: Field, closed: bool) -> Float[Array, "nodes components"]:
    return jnp.stack([in_node_order(part, closed) for part in field], axis=-1)


def nodes_of(x: Ghosted) -> Float[Array, "nodes 2"]:
    return to_nodes(without_ghosts(x), x.closed)


def end_points(x: Ghosted) -> Float[Array, "ends 2"]:
    return jnp.stack([at_ends(part) for part in without_ghosts(x)], axis=-1)


def displaced(x: Ghosted, increment: Field) -> Ghosted:
    return with_ghosts(without_ghosts(x) + increment, x.closed)


def offsets_of(x: Ghosted, links: Links | None = None) -> Offsets:
    """A chain's link stands as a straight element, on which every form is finite."""
    offsets, line = element_offsets(x), lobatto(x.degree)[0][1:, None].astype(x.dtype)
    if links is not None:
        return offsets.map(lambda part: jnp.where(links.cut[None], line, part))
    return offsets if x.closed else offsets.map(lambda part: on_link(part, line))


def without_link(terms: Any, closed: bool, links: Links | None = None) -> Any:
    """A pytree of each element's terms, to which a link adds nothing."""
    if links is not None:
        return jax.tree.map(lambda part: jnp.where(links.cut[None], 0, part), terms)
    return terms if closed else jax.tree.map(lambda part: on_link(part, 0), terms)


def padded(values: Any, closed: bool) -> Any:
    """A pytree of nodal values. Spare nodes copy the last, so that a law is finite there too."""
    return values if closed else jax.tree.map(lambda a: on_spare_nodes(a, a[0, -1]), values)


def weighted_normal(offsets: Offsets, links: Links | None = None) -> Field:
    """μ_i ω_i = J Σ_{K∋i} w_{K,i} x′(ρ_i), which is linear in the curve. J(a, b) = (b, −a)."""
    px, py = (
        sum_at_nodes(*over_elements(forms.lumped_derivative)(d))
        for d in without_link(offsets, offsets.closed, links)
    )
    return Field([py, -px])


class EndTerms(NamedTuple):
    """For the first and the last node of a chain, along the last axis."""

    free: Float[Array, "2 2 ends"]  # the projection on the directions in which it may move
    force: Float[Array, "2 ends"]
    drag: Float[Array, "2 2 ends"]  # the force against a unit velocity


class Geometry(NamedTuple):
    """The curve on which a step freezes its metric and normal."""

    coordinates: Ghosted
    offsets: Offsets
    stiffness: Weights
    mass: Nodal  # μ_i
    normal: Field  # μ_i ω_i; the averaged normal ω_i is not normalised
    # With a surface energy, the weights of a(u, φ) = ∫ Z(n) u_s·φ_s, and κ is weighted.
    tensor: Tensor | None = None
    # A scheme that ends at x + c δ, and not at `coordinates` + δ, gives x and c.
    landing: tuple[Ghosted, float] | None = None
    # For a surface of revolution: the x of its axis, the part of the curvature equation that is
    # explicit, and the weight of the terms at each end. κ is then the mean curvature.
    axis: Float[Array, ""] | None = None
    hoop: Field | None = None
    hoop_stiffness: Nodal | None = None  # its derivative in r, where that is implicit
    end_weights: Float[Array, " 2"] | None = None
    ends: EndTerms | None = None
    # With a surface energy, the boundary term of a(x, n φ) at each end, which is no curvature.
    torques: Float[Array, " 2"] | None = None

    @property
    def closed(self) -> bool:
        return self.coordinates.closed

    def pull(self, x: Ghosted | None = None) -> Field:
        """−a(x, φ_i) for a curve x, by default this one, and the forces on its ends."""
        weights = self.stiffness if self.tensor is None else self.tensor
        pull = -laplacian(weights, self.offsets if x is None else element_offsets(x))
        pull = pull if self.hoop is None else pull - self.hoop
        if x is not None and self.hoop_stiffness is not None:
            (radial, axial), (moved, _) = pull, without_ghosts(x - self.coordinates)
            pull = Field([radial - self.hoop_stiffness * moved, axial])
        return pull if self.ends is None else pull.map(added_at_ends, Field(self.ends.force))

    def normal_speed(self, increment: Field, tau: Float[Array, ""]) -> Nodal:
        """δ_i·ω_i / τ."""
        return self.normal.dot(increment) / (tau * self.mass)

    def unit_normal(self) -> Field:
        """ω_i / |ω_i|; 0 at a fold."""
        squared = self.normal.dot(self.normal)
        squared = jnp.where(squared > 0, squared, 1)
        # XLA would make an rsqrt of 1 / sqrt, which takes three times as long on a CPU.
        return self.normal * (jnp.sqrt(squared) / squared)

    def curvature(self) -> Nodal:
        """κ with κ_i μ_i ω_i = a(x, φ_i) in the direction of ω_i; 0 where ω_i is, at a fold."""
        squared = self.normal.dot(self.normal)
        squared = jnp.where(squared > 0, squared, 1)
        kappa = -self.normal.dot(self._replace(ends=None).pull()) / squared
        if self.torques is not None:
            kappa = added_at_ends(kappa, self.torques * jax.lax.rsqrt(at_ends(squared)))
        if not self.closed and len(kappa) == 1:  # One straight element shows no curvature.
            kappa = with_ends(kappa, jnp.stack([kappa[0, 1], kappa[0, -2]]))
        return padded(kappa, self.closed)


def assemble(
    x: Ghosted,
    quadrature: int | None = None,
    tensor: forms.SurfaceTensor | None = None,
    links: Links | None = None,
) -> Geometry:
    """With `links`, x is a ring of many chains, and its spare nodes have no mass."""
    offsets, points = offsets_of(x, links), quadrature or default_quadrature(x.degree)
    kernel = functools.partial(forms.stiffness_and_mass, quadrature=points)
    stiffness, mass = without_link(over_elements(kernel)(*offsets), x.closed, links)
    lumped = padded((sum_at_nodes(*mass), weighted_normal(offsets, links)), x.closed)
    geometry = Geometry(x, offsets, stiffness, *lumped)
    if tensor is None:
        return geometry
    weighted = functools.partial(forms.tensor_stiffness, quadrature=points, tensor=tensor)
    weights = without_link(over_elements(weighted)(*offsets), x.closed, links)
    geometry = geometry._replace(tensor=weights)
    if x.closed:
        return geometry
    nx, ny = map(at_ends, geometry.unit_normal())
    xx, xy, yy = jax.vmap(tensor)(nx, ny)
    across = (yy - xx) * nx * ny + xy * (nx * nx - ny * ny)
    return geometry._replace(torques=across * np.array([1, -1], x.dtype))


def with_drag(geometry: Geometry, drag: Float[Array, ""]) -> Geometry:
    """Adds drag · (δ_s·t)(φ_s·t) to a(δ, φ), with t along each element. The pull stays."""
    assert geometry.tensor is not None
    dx, dy = (part[-1:] for part in geometry.offsets)
    scale = drag * geometry.stiffness / (dx * dx + dy * dy)
    extra = scale * dx * dx, scale * dx * dy, scale * dy * dy
    hoop = -laplacian(extra, geometry.offsets)
    return geometry._replace(
        tensor=jax.tree.map(jnp.add, geometry.tensor, extra),
        hoop=hoop if geometry.hoop is None else hoop + geometry.hoop,
    )


def averaged(values: Nodal, closed: bool) -> Nodal:
    """With the neighbours, by the weights ¼, ½ and ¼; at most twice the least of the three."""
    own = jnp.pad(values.T.ravel(), 1, "wrap" if closed else "edge")
    three = jnp.stack([own[:-2], own[1:-1], own[2:]])
    most = 2 * jnp.abs(three).min(0)
    return jnp.clip((three.sum(0) + three[1]) / 4, -most, most).reshape(values.T.shape).T


def of_each_element(values: Float[Array, "rows elements+1"], closed: bool) -> Array:
    """Without the ghost element, and without a link."""
    return values[:, 1:] if closed else values[:, 1:-1]


def velocities(x: Ghosted) -> Field:
    """x′ at each element's Gauss points, times their weights: (points, elements)."""
    offsets = Field(of_each_element(part, x.closed) for part in element_offsets(x))
    if x.degree == 1:
        return offsets
    points, weights = gauss(default_quadrature(x.degree))
    table = weights[:, None] * basis(x.degree, points, 1)[:, 1:]
    return offsets.map(functools.partial(apply_table, table))


def surface_energy(edges: Field, gamma: Callable[[Array], Any]) -> Float[Array, ""]:
    """Σ γ(n) |e|, over `chords` or `velocities`."""

    def of_edge(dx: Array, dy: Array) -> Array:
        half = forms.half_length(dx, dy)
        inverse = forms.reciprocal(half, 0.5)
        normal = jnp.stack([dy * inverse, -dx * inverse])
        term = 2 * half * one_number("An energy", gamma(normal), dx.dtype)
        # Without a select XLA fuses the terms into the sum, where they cost as much as a step.
        return jnp.where(half == 0, 0, term)

    return jax.vmap(of_edge)(*edges.map(jnp.ravel)).sum()


def _chords_with_ghost(x: Ghosted) -> Offsets:
    offsets = element_offsets(x)
    return offsets if x.degree == 1 else offsets.map(lambda d: jnp.diff(d, axis=0, prepend=0))


def chords(x: Ghosted) -> Field:
    """The vector from each node to the next."""
    return Field(of_each_element(part, x.closed) for part in _chords_with_ghost(x))


def _half_lengths(x: Ghosted) -> Nodal:
    if x.closed:  # As the assembly has them, so that XLA finds them once.
        return forms.half_length(*_chords_with_ghost(x))[:, 1:]
    return forms.half_length(*chords(x))


def chord_lengths(x: Ghosted) -> Nodal:
    return 2 * _half_lengths(x)


def polygon_length(x: Ghosted) -> Float[Array, ""]:
    return 2 * _half_lengths(x).sum()


def chords_at_nodes(x: Ghosted) -> tuple[Field, Field]:
    """The chord that arrives where each of `chords` begins, and that one. An end does not turn."""

    def arriving(part: Array, leaving: Array) -> Array:
        first = part[-1:, : leaving.shape[1]]
        own = first if x.degree == 1 else jnp.concatenate([first, leaving[:-1]])
        return own if x.closed else jnp.where(is_vertex(own, 0), leaving, own)

    return Field(map(arriving, _chords_with_ghost(x), chords(x))), chords(x)


def turning_number(x: Ghosted) -> Array:
    """∫ κ ds / 2π of the chords: how often their direction passes the positive x axis,
    counterclockwise, and for a chain the share of a turn between its first and its last.
    """
    (ax, ay), (bx, by) = chords_at_nodes(x)
    # Signs decide where they can: along a straight side, the products underflow.
    ahead, behind, left = (ax > 0) & (bx > 0), (ax < 0) & (bx < 0), ax * by >= ay * bx
    up = (ay < 0) & (by >= 0) & (ahead | ~behind & left)
    down = (ay >= 0) & (by < 0) & (ahead | ~behind & ~left)
    passes = up.sum(dtype=jnp.int32) - down.sum(dtype=jnp.int32)
    if x.closed:
        return passes
    ex, ey = (jnp.stack([part[0, 0], part[-1, -1]]) for part in (bx, by))
    first, last = jnp.arctan2(jnp.where(ey == 0, 0, ey), ex) / (2 * np.pi) + (ey < 0).astype(
        x.dtype
    )
    return passes.astype(x.dtype) + last - first


def bending_energy(x: Ghosted) -> Float[Array, ""]:
    """½ ∫ |x_ss|² ds of the polygon through the nodes, lumped. It is finite at a fold too."""
    a, b = chords_at_nodes(x)
    turn = b * (1 / b.norm()) - a * (1 / a.norm())
    return (turn.dot(turn) / (a.norm() + b.norm())).sum()
