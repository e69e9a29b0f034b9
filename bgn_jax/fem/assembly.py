"""Assembles the per-element forms of a curve into nodal arrays."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from bgn_jax.fem import forms
from bgn_jax.fem.reference import default_quadrature
from bgn_jax.linalg.system import (
    Field,
    Ghosted,
    Nodal,
    Offsets,
    Weights,
    element_offsets,
    laplacian,
    sum_at_nodes,
    with_ghosts,
)

Normal = tuple[Nodal, Nodal]


def over_elements(kernel: Callable[..., Any]) -> Callable[..., Any]:
    """A one-element kernel, mapped over the last axis."""
    return jax.vmap(kernel, in_axes=-1, out_axes=-1)


def to_coordinates(nodes: Float[Array, "nodes 2"], degree: int) -> Ghosted:
    """Nodes in the layout that the solver works in."""
    return with_ghosts(nodes.reshape(-1, degree, 2).T)


def to_nodes(field: Float[Array, "*components degree elements"]) -> Float[Array, "nodes ..."]:
    """A field in the order of `Curve.nodes`."""
    return field.T.reshape(-1, *field.shape[:-2])


def without_ghosts(x: Ghosted) -> Field:
    return x[..., 1:-1]


def displaced(x: Ghosted, increment: Field) -> Ghosted:
    return with_ghosts(without_ghosts(x) + increment)


def weighted_normal(offsets: Offsets) -> Normal:
    """μ_i ω_i = J Σ_{K∋i} w_{K,i} x′(ρ_i), which is linear in the curve. J(a, b) = (b, −a)."""
    px, py = (sum_at_nodes(*over_elements(forms.lumped_derivative)(d)) for d in offsets)
    return py, -px


def normal_part(normal: Normal, vectors: Field) -> Nodal:
    return normal[0] * vectors[0] + normal[1] * vectors[1]


class Geometry(NamedTuple):
    """The curve on which a step freezes its metric and normal."""

    coordinates: Ghosted
    offsets: Offsets
    stiffness: Weights
    mass: Nodal  # μ_i
    normal: Normal  # μ_i ω_i; the averaged normal ω_i is not normalised

    def pull(self, x: Ghosted | None = None) -> Field:
        """−a(x, φ_i) for a curve x, by default this one."""
        return -laplacian(self.stiffness, self.offsets if x is None else element_offsets(x))

    def curvature(self) -> Nodal:
        """κ with κ_i μ_i ω_i = a(x, φ_i) in the direction of ω_i."""
        nx, ny = self.normal
        return -normal_part(self.normal, self.pull()) / (nx * nx + ny * ny)


def assemble(x: Ghosted, quadrature: int | None = None) -> Geometry:
    offsets = element_offsets(x)
    stiffness = functools.partial(
        forms.stiffness, quadrature=quadrature or default_quadrature(x.shape[1])
    )
    mass = sum_at_nodes(*over_elements(forms.lumped_mass)(*offsets))
    return Geometry(x, offsets, over_elements(stiffness)(*offsets), mass, weighted_normal(offsets))


def chords(x: Ghosted) -> Field:
    """The vector from each node to the next."""
    if x.shape[1] == 1:
        return element_offsets(x)[..., 1:]
    return jnp.concatenate([x[:, 1:, 1:-1], x[:, :1, 2:]], axis=1) - without_ghosts(x)
