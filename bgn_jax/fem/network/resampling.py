"""Puts new nodes on the edges of a network, at equal distances along each."""

import dataclasses

import numpy as np
from jaxtyping import Float, Int

from bgn_jax.fem.network.graph import Graph, runs
from bgn_jax.fem.network.measures import on_elements
from bgn_jax.fem.network.validity import crossing_edges
from bgn_jax.fem.reference import default_quadrature, gauss, lobatto
from bgn_jax.fem.reference import legendre_coefficients as to_legendre

_NEWTON_STEPS, _MOST_DOUBLINGS = 6, 12


def fewest_elements(graph: Graph) -> Int[np.ndarray, " edges"]:
    """Enough to keep apart edges with the same ends, and a loop from itself."""
    return np.where(graph.ends[:, 0] == graph.ends[:, 1], 4, 2)


def resampled(
    graph: Graph, points: Float[np.ndarray, "unrolled 2"], elements: np.ndarray, degree: int
) -> Float[np.ndarray, "points 2"]:
    """Unrolled nodes for so many elements of this degree on each edge. They lie on the edges."""
    from numpy.polynomial import legendre

    at, weights = gauss(default_quadrature(graph.degree))
    speeds = np.linalg.norm(on_elements(graph, points, at, 1), axis=-1)
    marks = np.append(0, np.cumsum(speeds @ weights))
    stops = np.cumsum(graph.elements)
    first, last = marks[stops - graph.elements], marks[stops]
    edge, place = runs(elements * degree + 1)
    shares = (place // degree + lobatto(degree)[0][place % degree]) / elements[edge]
    wanted = first[edge] + shares * (last - first)[edge]
    old = np.clip(marks.searchsorted(wanted) - 1, (stops - graph.elements)[edge], stops[edge] - 1)
    wanted, own = wanted - marks[old], points[graph.element_rows[old]]
    z = 2 * wanted / np.diff(marks)[old] - 1
    if graph.degree > 1:
        series = np.linalg.solve(legendre.legvander(2 * at - 1, len(at) - 1), speeds.T)[:, old] / 2
        distances = legendre.legint(series, lbnd=-1)
        for _ in range(_NEWTON_STEPS):
            miss = legendre.legval(z, distances, tensor=False) - wanted
            z = np.clip(z - miss / legendre.legval(z, series, tensor=False), -1, 1)
    shapes = legendre.legvander(z, graph.degree) @ to_legendre(graph.degree)
    found = own[:, 0] + np.einsum("pj,pjc->pc", shapes[:, 1:], own[:, 1:] - own[:, :1])
    found[place == 0], found[shares == 1] = points[graph.end_rows.T]
    return found


def without_crossings(
    graph: Graph, nodes: Float[np.ndarray, "nodes 2"], elements: np.ndarray, degree: int
) -> tuple[Graph, Float[np.ndarray, "nodes 2"]]:
    """With at least so many elements, and the same faces."""
    elements, points = np.maximum(elements, fewest_elements(graph)), graph.unrolled(nodes)
    around = graph.following(points)
    for _ in range(_MOST_DOUBLINGS):
        new = dataclasses.replace(graph, elements=elements, degree=degree)
        own = resampled(graph, points, elements, degree)
        crossing = crossing_edges(new, new.stored(own))
        crossing[np.flatnonzero(new.following(own) != around) // 2] = True
        if not crossing.any():
            return new, new.stored(own)
        elements = elements * (1 + crossing)
    raise ValueError(
        f"Edge {crossing.argmax()} crosses another, or comes too close to it for this spacing. "
        "Lower the spacing, or smooth the network first."
    )
