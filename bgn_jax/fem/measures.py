"""What a curve knows beyond its length and area, in the scheme's own terms."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
from jaxtyping import Array

from bgn_jax._tracing import with_automatic_sharding
from bgn_jax.fem.assembly import (
    assemble,
    in_node_order,
    surface_energy,
    to_coordinates,
    to_nodes,
    velocities,
)
from bgn_jax.linalg.field import Ghosted


@with_automatic_sharding
@eqx.filter_jit
def measure(f: Callable[..., Array], curve: Any, *options: Any) -> Array:
    """f(x, *options) for each curve of a batch."""

    def own(nodes: Array) -> Array:
        return f(to_coordinates(nodes, curve.degree, curve.closed), *options)

    for _ in curve.nodes.shape[:-2]:
        own = jax.vmap(own)
    return own(curve.nodes)


def normals(x: Ghosted) -> Array:
    return to_nodes(assemble(x).unit_normal(), x.closed)


def curvature(x: Ghosted) -> Array:
    return in_node_order(assemble(x).curvature(), x.closed)


def weights(x: Ghosted) -> Array:
    return in_node_order(assemble(x).mass, x.closed)


def bending_energy(x: Ghosted) -> Array:
    geometry = assemble(x)
    return in_node_order(geometry.mass * geometry.curvature() ** 2, x.closed).sum() / 2


def energy(x: Ghosted, gamma: Callable[[Array], Any]) -> Array:
    return surface_energy(velocities(x), gamma)
