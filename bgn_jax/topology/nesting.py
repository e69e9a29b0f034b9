"""Which holes lie in which paths."""

from collections.abc import Sequence

import numpy as np
import shapely

from bgn_jax.topology.paths import Points, as_rows, measure


def shells_of_holes(paths: Sequence[Points]) -> dict[int, int]:
    """For each that runs clockwise in one that doesn't, the number of the least such one.

    A chord closes an open path.
    """
    measures = np.array([measure(own) for own in paths])
    holes, shells = np.flatnonzero(measures < 0), np.flatnonzero(measures > 0)
    if not (len(holes) and len(shells)):
        return {}
    regions = [shapely.Polygon(as_rows(paths[i])) for i in shells.tolist()]
    middles = [paths[i][len(paths[i]) // 2] for i in holes.tolist()]
    points = shapely.points(as_rows(np.array(middles)))
    outer, inner = shapely.STRtree(points).query(regions, "contains")
    pairs = zip(holes[inner].tolist(), shells[outer].tolist(), strict=True)
    return {
        hole: shell
        for hole, shell in sorted(pairs, key=lambda pair: -measures[pair[1]])
        if measures[shell] > -measures[hole]
    }
