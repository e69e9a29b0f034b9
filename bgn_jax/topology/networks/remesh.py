"""Adds and drops the inner nodes of edges. Neither makes an edge longer."""

import numpy as np
from jaxtyping import Bool, Float

from bgn_jax.fem.network.graph import runs
from bgn_jax.topology.networks.web import Web

# Both well inside the limits at which an element is halved, so that nothing goes back and forth.
_MERGED_LENGTH, _MERGED_SAG = 0.85, 0.5
# Of the longest element. Shorter ones are not halved for a bend, which may be a corner.
_FINEST = 1 / 16
# A node goes if one of its chords is this share of the other.
_UNEVEN = 0.02


def _fewest(web: Web) -> np.ndarray:
    """Points on each edge: enough to keep edges with the same ends apart."""
    first, last = web.edges.ends.T
    return np.where(web.edges.wall >= 0, 2, np.where(first == last, 5, 3))


def _sags(web: Web) -> tuple[np.ndarray, Bool[np.ndarray, " points"]]:
    """How far each node lies off the chord between its neighbours, and which are inner."""
    after, before = web.steps, np.roll(web.steps, 1)
    is_inner = np.ones(len(after), bool)
    is_inner[web.end_rows] = False
    spans = web.chords + np.roll(web.chords, 1)
    return np.abs((before.conj() * after).imag) / np.maximum(spans, np.finfo(float).tiny), is_inner


def coarsened(web: Web, longest: float, sag: Float[np.ndarray, " edges"]) -> Web:
    (sags, is_inner), before = _sags(web), np.roll(web.chords, 1)
    spans = web.chords + before
    goes = (spans < _MERGED_LENGTH * longest) & (sags < _MERGED_SAG * sag[web.owner])
    goes |= (np.minimum(web.chords, before) <= _UNEVEN * spans) | (web.edges.wall >= 0)[web.owner]
    rows = np.flatnonzero(goes & is_inner)
    # Every other node of a row of them, and no more than the edge can spare.
    own = np.arange(len(rows))
    rows = rows[(own - np.maximum.accumulate(own * (np.diff(rows, prepend=-2) > 1))) % 2 == 0]
    edge = web.owner[rows]
    is_spare = (
        np.arange(len(rows)) - edge.searchsorted(edge) < (web.edges.sizes - _fewest(web))[edge]
    )
    if not is_spare.any():
        return web
    sizes = web.edges.sizes - np.bincount(edge[is_spare], minlength=len(web.edges.sizes))
    return web.but(z=np.delete(web.z, rows[is_spare]), edges=web.edges._replace(sizes=sizes))


def refined(web: Web, longest: float, sag: Float[np.ndarray, " edges"]) -> Web:
    """An element is cut if it is longer than `longest`, or its arc would lie `sag` off it."""
    sags, is_inner = _sags(web)
    bends = is_inner * sags / np.maximum(web.chords * np.roll(web.chords, 1), np.finfo(float).tiny)
    is_bent = (bends + np.roll(bends, -1)) * web.chords**2 > 12 * sag[web.owner]
    is_bent &= web.chords > _FINEST * np.minimum(longest, web.lengths)[web.owner]
    needed = np.ceil((_fewest(web) - 1) / (web.edges.sizes - 1))[web.owner]
    counts = np.maximum(np.ceil(web.chords / longest), np.maximum(needed, 1 + is_bent)).astype(int)
    counts[(web.edges.wall >= 0)[web.owner]] = counts[web.end_rows[:, 1]] = 1
    rows = np.flatnonzero(counts > 1)
    if not len(rows):
        return web
    cut, place = runs(counts[rows] - 1)
    rows = rows[cut]
    z = np.insert(web.z, rows + 1, web.z[rows] + (place + 1) / counts[rows] * web.steps[rows])
    sizes = web.edges.sizes + np.bincount(web.owner[rows], minlength=len(web.edges.sizes))
    return web.but(z=z, edges=web.edges._replace(sizes=sizes))
