"""Assembles the per-element forms of a curve into nodal arrays."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from bgn_jax.fem import forms
from bgn_jax.fem.reference import default_quadrature
from bgn_jax.linalg.field import (
    Field,
    Ghosted,
    Nodal,
    Offsets,
    element_offsets,
    sum_at_nodes,
    with_ghosts,
    without_ghosts,
)
from bgn_jax.linalg.system import Weights, laplacian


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

    def pull(self, x: Ghosted | None = None) -> Field:
        """−a(x, φ_i) for a curve x, by default this one."""
        return -laplacian(self.stiffness, self.offsets if x is None else element_offsets(x))

    def normal_speed(self, increment: Field, tau: Float[Array, ""]) -> Nodal:
        """δ_i·ω_i / τ."""
        return self.normal.dot(increment) / (tau * self.mass)

    def curvature(self) -> Nodal:
        """κ with κ_i μ_i ω_i = a(x, φ_i) in the direction of ω_i."""
        return -self.normal.dot(self.pull()) / self.normal.dot(self.normal)


def assemble(x: Ghosted, quadrature: int | None = None) -> Geometry:
    offsets = element_offsets(x)
    kernel = functools.partial(
        forms.stiffness_and_mass, quadrature=quadrature or default_quadrature(x.degree)
    )
    stiffness, mass = over_elements(kernel)(*offsets)
    return Geometry(x, offsets, stiffness, sum_at_nodes(*mass), weighted_normal(offsets))


def chords(x: Ghosted) -> Offsets:
    """The vector from each node to the next, the ghost element's included."""
    offsets = element_offsets(x)
    return offsets if x.degree == 1 else offsets.map(lambda d: jnp.diff(d, axis=0, prepend=0))


def chord_lengths(x: Ghosted) -> Nodal:
    return 2 * forms.half_length(*chords(x))[:, 1:]
