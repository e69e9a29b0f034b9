"""Assembles the per-element forms of a curve into nodal arrays."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from bgn_jax._checks import one_number
from bgn_jax.fem import forms
from bgn_jax.fem.reference import basis, default_quadrature, gauss
from bgn_jax.linalg.field import (
    Field,
    Ghosted,
    Nodal,
    Offsets,
    apply_table,
    element_offsets,
    sum_at_nodes,
    with_ghosts,
    without_ghosts,
)
from bgn_jax.linalg.system import Tensor, Weights, laplacian


def over_elements(kernel: Callable[..., Any]) -> Callable[..., Any]:
    """A one-element kernel, mapped over the last axis."""
    return jax.vmap(kernel, in_axes=-1, out_axes=-1)


def to_coordinates(nodes: Float[Array, "nodes 2"], degree: int) -> Ghosted:
    """Nodes in the layout that the solver works in."""
    return with_ghosts(Field(jnp.unstack(nodes.reshape(-1, degree, 2).T)))


def to_nodes(field: Field) -> Float[Array, "nodes components"]:
    """A field in the order of `Curve.nodes`."""
    return jnp.stack([part.T.ravel() for part in field], axis=-1)


def displaced(x: Ghosted, increment: Field) -> Ghosted:
    return with_ghosts(without_ghosts(x) + increment)


def weighted_normal(offsets: Offsets) -> Field:
    """μ_i ω_i = J Σ_{K∋i} w_{K,i} x′(ρ_i), which is linear in the curve. J(a, b) = (b, −a)."""
    px, py = (sum_at_nodes(*over_elements(forms.lumped_derivative)(d)) for d in offsets)
    return Field([py, -px])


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

    def pull(self, x: Ghosted | None = None) -> Field:
        """−a(x, φ_i) for a curve x, by default this one."""
        weights = self.stiffness if self.tensor is None else self.tensor
        return -laplacian(weights, self.offsets if x is None else element_offsets(x))

    def normal_speed(self, increment: Field, tau: Float[Array, ""]) -> Nodal:
        """δ_i·ω_i / τ."""
        return self.normal.dot(increment) / (tau * self.mass)

    def unit_normal(self) -> Field:
        """ω_i / |ω_i|; 0 at a fold."""
        squared = self.normal.dot(self.normal)
        return self.normal * jax.lax.rsqrt(jnp.where(squared > 0, squared, 1))

    def curvature(self) -> Nodal:
        """κ with κ_i μ_i ω_i = a(x, φ_i) in the direction of ω_i; 0 where ω_i is, at a fold."""
        squared = self.normal.dot(self.normal)
        return -self.normal.dot(self.pull()) / jnp.where(squared > 0, squared, 1)


def assemble(
    x: Ghosted, quadrature: int | None = None, tensor: forms.SurfaceTensor | None = None
) -> Geometry:
    offsets, points = element_offsets(x), quadrature or default_quadrature(x.degree)
    kernel = functools.partial(forms.stiffness_and_mass, quadrature=points)
    stiffness, mass = over_elements(kernel)(*offsets)
    geometry = Geometry(x, offsets, stiffness, sum_at_nodes(*mass), weighted_normal(offsets))
    if tensor is None:
        return geometry
    weighted = functools.partial(forms.tensor_stiffness, quadrature=points, tensor=tensor)
    return geometry._replace(tensor=over_elements(weighted)(*offsets))


def velocities(x: Ghosted) -> Field:
    """x′ at each element's Gauss points, times their weights: (points, elements)."""
    offsets = element_offsets(x).map(lambda part: part[:, 1:])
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
        return 2 * half * one_number("An energy", gamma(normal), dx.dtype)

    # Fused into the sum, the terms would cost more than a whole step.
    return jax.lax.optimization_barrier(jax.vmap(of_edge)(*edges.map(jnp.ravel))).sum()


def chords(x: Ghosted) -> Offsets:
    """The vector from each node to the next, the ghost element's included."""
    offsets = element_offsets(x)
    return offsets if x.degree == 1 else offsets.map(lambda d: jnp.diff(d, axis=0, prepend=0))


def chord_lengths(x: Ghosted) -> Nodal:
    return 2 * forms.half_length(*chords(x))[:, 1:]


def chords_at_nodes(x: Ghosted) -> tuple[Field, Field]:
    """The chord that arrives at each node, and the one that leaves it."""

    def arriving(part: Array) -> Array:
        first = part[-1:, :-1]
        return first if x.degree == 1 else jnp.concatenate([first, part[:-1, 1:]])

    return chords(x).map(arriving), chords(x).map(lambda part: part[:, 1:])


def turning_number(x: Ghosted) -> Int[Array, ""]:
    """How often the chords' direction passes the positive x axis, counterclockwise."""
    (ax, ay), (bx, by) = chords_at_nodes(x)
    # Signs decide where they can: along a straight side, the products underflow.
    ahead, behind, left = (ax > 0) & (bx > 0), (ax < 0) & (bx < 0), ax * by >= ay * bx
    up = (ay < 0) & (by >= 0) & (ahead | ~behind & left)
    down = (ay >= 0) & (by < 0) & (ahead | ~behind & ~left)
    return up.sum(dtype=jnp.int32) - down.sum(dtype=jnp.int32)


def bending_energy(x: Ghosted) -> Float[Array, ""]:
    """½ ∫ |x_ss|² ds of the polygon through the nodes, lumped. It is finite at a fold too."""
    a, b = chords_at_nodes(x)
    turn = b * (1 / b.norm()) - a * (1 / a.norm())
    return (turn.dot(turn) / (a.norm() + b.norm())).sum()
