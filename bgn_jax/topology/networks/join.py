"""Makes one edge of two that meet each other and nothing else."""

import numpy as np

from bgn_jax.fem.network.graph import runs
from bgn_jax.topology.networks.web import Edges, Web


def _pairs(web: Web) -> np.ndarray:
    """The two sides that leave such a junction. No edge is in two pairs."""
    tails, labels = web.edges.ends.ravel(), web.edges.regions.ravel()
    sides = np.flatnonzero(((web.valences == 2) & ~web.is_fixed)[tails])
    pairs = sides[np.argsort(tails[sides], kind="stable")].reshape(-1, 2)
    one, other = pairs.T
    agrees = (labels[one] == labels[other ^ 1]) & (labels[one ^ 1] == labels[other])
    pairs = pairs[(one // 2 != other // 2) & agrees]
    # In a random order a long chain halves in each pass.
    pairs = pairs[np.random.default_rng(0).permutation(len(pairs))]
    claims, own = np.full(len(tails) // 2, len(pairs)), np.arange(len(pairs))[:, None]
    np.minimum.at(claims, pairs // 2, own)
    pairs = pairs[(claims[pairs // 2] == own).all(1)]
    # The edge that ends there comes first, so that a wall keeps its direction.
    return np.where(pairs[:, :1] % 2 == 1, pairs, pairs[:, ::-1])


def joined(web: Web) -> Web:
    """The new edge has the mean tension, and so the same energy."""
    while len(pairs := _pairs(web)):
        old, rows = web.edges.only(pairs // 2), web.end_rows.ravel()[pairs]
        pair, place = runs(old.sizes.sum(1) - 1)
        place -= old.sizes[pair, 0] - 1
        part = (place > 0).astype(int)
        z = web.z[rows[pair, part] + np.abs(place) * (1 - 2 * (pairs[pair, part] % 2))]
        z += part * web.shifts(web.z[rows[:, 0]] - web.z[rows[:, 1]])[pair]
        weights = web.lengths[pairs // 2] + np.finfo(float).tiny
        new = Edges(
            web.edges.ends.ravel()[pairs ^ 1],
            web.edges.regions.ravel()[pairs[:, :1] ^ np.array([1, 0])],
            old.wall[:, 0],
            np.average(old.tension, 1, weights),
            np.average(old.mobility, 1, weights),
            old.sizes.sum(1) - 1,
        )
        is_kept = np.ones(len(web.edges.sizes), bool)
        is_kept[pairs // 2] = False
        web = web.only(is_kept).plus(z, new)
    return web.compact() if (web.valences == 0).any() else web
