"""Joins the regions of rings that share a stretch of their border, as countries do."""

from collections.abc import Iterator

import numpy as np
import shapely

from bgn_jax.topology.nesting import shells_of_holes
from bgn_jax.topology.paths import Path, as_complex, as_rows, measure

# Holes with less than this share of the area come from rounding.
_ROUNDING = 1e-9


def _groups(count: int, pairs: list[tuple[int, int]]) -> list[list[int]]:
    """The connected ones with more than one member."""
    from scipy.sparse import coo_array, csgraph

    links = coo_array((np.ones(len(pairs)), np.transpose(pairs)), (count, count))
    labels = csgraph.connected_components(links, directed=False)[1]
    return [
        np.flatnonzero(labels == own).tolist() for own in np.flatnonzero(np.bincount(labels) > 1)
    ]


def _polygon(path: Path) -> shapely.Geometry:
    own = shapely.Polygon(as_rows(path.points))
    return shapely.make_valid(own, method="structure", keep_collapsed=False)


def unions(
    paths: list[Path], pairs: list[tuple[int, int]]
) -> Iterator[tuple[list[int], list[Path]]]:
    """For the pairs that share a border: the numbers of each connected group's rings, with their
    holes, and the rings of its union.
    """
    shells = shells_of_holes([own.points for own in paths])
    is_usable = [
        own.closed and (i in shells or measure(own.points) > 0) for i, own in enumerate(paths)
    ]
    bodies = [
        (shells.get(i, i), shells.get(j, j)) for i, j in pairs if is_usable[i] and is_usable[j]
    ]
    for group in _groups(len(paths), bodies) if bodies else ():
        holes = {i: [hole for hole, shell in shells.items() if shell == i] for i in group}
        parts = [
            _polygon(paths[i])
            - shapely.union_all([shapely.Polygon(), *(_polygon(paths[j]) for j in own)])
            for i, own in holes.items()
        ]
        whole = shapely.orient_polygons(shapely.union_all(parts))
        rings = shapely.get_rings(shapely.get_parts(whole))
        points = [as_complex(shapely.get_coordinates(own)[:-1]) for own in rings]
        kept = [Path(own) for own in points if abs(measure(own)) > _ROUNDING * whole.area]
        members = sorted([*group, *(hole for own in holes.values() for hole in own)])
        yield members, sorted(kept, key=lambda own: -own.length)
