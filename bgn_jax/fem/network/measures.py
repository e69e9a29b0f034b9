"""Integrals along each edge, from unrolled nodes in NumPy or in JAX. Leading axes make a batch."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int

from bgn_jax._checks import namespace, one_number
from bgn_jax.fem.curve import points_per_element
from bgn_jax.fem.network.graph import Graph, runs
from bgn_jax.fem.network.walls import cross
from bgn_jax.fem.reference import basis, default_quadrature, gauss

Unrolled = Float[Any, "*batch unrolled 2"]


def summed(values: Float[Any, "*batch n"], groups: Int[np.ndarray, " n"], count: int) -> Any:
    if namespace(values) is jnp:
        return jnp.zeros((*values.shape[:-1], count), values.dtype).at[..., groups].add(values)
    rows = values.reshape(int(np.prod(values.shape[:-1])), len(groups))
    sums = np.array([np.bincount(groups, row, count) for row in rows], values.dtype)
    return sums.reshape(*values.shape[:-1], count)


def like(constant: np.ndarray, values: Any) -> np.ndarray:
    """In their precision and rank."""
    return constant.astype(values.dtype)[(None,) * (values.ndim - constant.ndim)]


def on_elements(graph: Graph, points: Unrolled, at: np.ndarray, derivative: int = 0) -> Any:
    """x − x_0 or a derivative, in the shape (elements, at, 2), with each element's first node."""
    xp, rows = namespace(points), graph.element_rows
    offsets = xp.take(points, rows[:, 1:], axis=-2) - xp.take(points, rows[:, :1], axis=-2)
    table = basis(graph.degree, at, derivative)[:, 1:, None]
    offsets = offsets[..., None, :, :]
    return (like(table, offsets) * offsets).sum(-2)


def _integrals(graph: Graph, values: Any, weights: np.ndarray) -> Any:
    own = (values * like(weights, values)).sum(-1)
    return summed(own, runs(graph.elements)[0], len(graph.elements))


def lengths(graph: Graph, points: Unrolled, gamma: Callable[[Any], Any] | None = None) -> Any:
    """∫ ds, or ∫ γ(n) ds."""
    at, weights = gauss(default_quadrature(graph.degree))
    v = on_elements(graph, points, at, 1)
    speeds = namespace(v).hypot(v[..., 0], v[..., 1])
    if gamma is not None:
        normals = (jnp.stack([v[..., 1], -v[..., 0]], -1) / speeds[..., None]).reshape(-1, 2)
        own = jax.vmap(lambda n: one_number("An energy", gamma(n), v.dtype))(normals)
        speeds = speeds * namespace(own).asarray(own).reshape(speeds.shape)
    return _integrals(graph, speeds, weights)


def bulges(graph: Graph, points: Unrolled) -> Any:
    """The area between each edge and its chord, positive if that lies on its left."""
    xp, (at, weights) = namespace(points), gauss(graph.degree)
    firsts = graph.element_rows[:, :1], graph.starts[runs(graph.elements)[0], None]
    own, of_edge = (xp.take(points, rows, axis=-2) for rows in firsts)
    x, v = own - of_edge + on_elements(graph, points, at), on_elements(graph, points, at, 1)
    return _integrals(graph, cross(x, v), weights / 2)


def polylines(graph: Graph, points: Float[np.ndarray, "unrolled 2"]) -> tuple[np.ndarray, Any]:
    """Points that trace each edge in turn closely enough to draw it, and their number on each."""
    if graph.degree == 1:
        return np.asarray(points, float), graph.sizes
    count, points = points_per_element(graph.degree), np.asarray(points, float)
    own = points[graph.element_rows[:, :1]] + on_elements(graph, points, np.arange(count) / count)
    own[:, 0] = points[graph.element_rows[:, 0]]
    places, last = np.cumsum(graph.elements) * count, points[graph.end_rows[:, 1]]
    return np.insert(own.reshape(-1, 2), places, last, axis=0), graph.elements * count + 1
