"""Carries the derivative of a shape from one mesh to another. It is linear, and has the value 0."""

from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np
import shapely
from jaxtyping import Array, Float

from bgn_jax.topology.paths import Path, Points, as_rows, dot, measure_gradient, nearest_share
from bgn_jax.topology.restore import outward
from bgn_jax.topology.touches import edges_of

Variation = Float[Array, "points 2"]


def _nearest_edges(paths: Sequence[Path], points: Points) -> tuple[np.ndarray, np.ndarray]:
    """For each point, the numbers of the edge's two ends among all the paths' points."""
    edges = np.concatenate([edges_of(own) for own in paths])
    found = shapely.STRtree(edges).nearest(shapely.points(as_rows(points)))
    firsts = np.cumsum([0, *(len(own.points) for own in paths)])
    traces = [
        first + np.arange(len(own.trace)) % len(own.points)
        for first, own in zip(firsts, paths, strict=False)
    ]
    starts, ends = (np.concatenate([own[part] for own in traces]) for part in np.s_[:-1, 1:])
    return starts[found], ends[found]


def at_points(paths: Sequence[Path], variation: Variation, points: Points) -> Variation:
    """That of the nearest places on the paths."""
    (i, j), known = _nearest_edges(paths, points), np.concatenate([own.points for own in paths])
    share = nearest_share(known[i], known[j], points)[:, None].astype(variation.dtype)
    return (1 - share) * variation[i] + share * variation[j]


def _sweeps(path: Path, revolves: bool) -> Points:
    """The gradient of the area or the volume that the path sweeps as its points move."""
    if path.closed:
        return measure_gradient(path.points, revolves)
    return measure_gradient(np.pad(path.points, 1, "edge"), revolves)[1:-1]


def carried(
    old: Sequence[Path], variations: Sequence[Variation], new: Sequence[Path], revolves: bool
) -> list[Variation]:
    """Each new path sweeps exactly what the old points that are nearest to it did."""
    if not new:
        return []
    variation, points = jnp.concatenate(variations), np.concatenate([own.points for own in old])
    sweeps = as_rows(np.concatenate([_sweeps(own, revolves) for own in old]))
    firsts = np.cumsum([len(own.points) for own in new])
    heirs = np.searchsorted(firsts, _nearest_edges(new, points)[0], "right")
    found = []
    for number, path in enumerate(new):
        own, gradient = at_points(old, variation, path.points), _sweeps(path, revolves)
        shift = outward(path) / dot(outward(path), gradient).sum()
        wanted, given, shifts = (
            part.astype(variation.dtype)
            for part in (sweeps * (heirs == number)[:, None], as_rows(gradient), as_rows(shift))
        )
        found.append(own + ((wanted * variation).sum() - (given * own).sum()) * shifts)
    return found
