"""Joins straight pieces of border into edges, which run from one junction to the next."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int


class Borders(NamedTuple):
    points: Float[np.ndarray, "unrolled 2"]
    sizes: Int[np.ndarray, " edges"]
    regions: Int[np.ndarray, "edges 2"]


def chained(
    vertices: Float[np.ndarray, "vertices 2"],
    segments: Int[np.ndarray, "segments 2"],
    regions: Int[np.ndarray, "segments 2"],
) -> Borders:
    """Each segment has two different regions, on its left and on its right."""
    from scipy import sparse

    # With the higher region on the left, the segments of an edge all run the same way.
    is_turned = (regions[:, 0] < regions[:, 1])[:, None]
    tails, heads = np.where(is_turned, segments[:, ::-1], segments).T
    regions, own = np.where(is_turned, regions[:, ::-1], regions), np.arange(len(tails))
    arriving, valences = np.full(len(vertices), -1), np.bincount(segments.ravel())
    arriving[heads] = own
    before = np.where(valences[tails] == 2, arriving[tails], own)
    links = sparse.coo_array((np.ones(len(own), bool), (own, before)), (len(own),) * 2)
    count, edge = sparse.csgraph.connected_components(links, directed=False)
    firsts = np.empty(count, int)
    firsts[edge[::-1]] = own[::-1]
    firsts[edge[before == own]] = own[before == own]
    before[firsts] = firsts
    places = (before != own).astype(int)
    while (before != firsts[edge]).any():
        places, before = places + places[before], before[before]
    sizes = np.bincount(edge) + 1
    starts, rows = np.cumsum(sizes) - sizes, np.empty(sizes.sum(), int)
    rows[starts], rows[starts[edge] + places + 1] = tails[firsts], heads
    return Borders(vertices[rows], sizes, regions[firsts])
