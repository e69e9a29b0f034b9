"""Keeps a part of a network from passing over another in one step, without a trace."""

import numpy as np

from bgn_jax.topology.networks.web import Web, components
from bgn_jax.topology.paths import as_rows


def has_several_parts(web: Web) -> bool:
    """By Euler's count. Loose ends may make one part look like several."""
    return len(web.junctions) - len(web.lengths) + web.cycles[0] != (2 if web.period is None else 0)


def held_back(old: Web, new: Web) -> Web:
    """One junction of each part is watched. If it has passed through an element of another, both
    stay where they were. The two parts then cross, and are reconnected.
    """
    from scipy.spatial import cKDTree

    count, part = components(old.edges.ends[:, 0], old.edges.ends[:, 1], len(old.junctions))
    if count < 2:
        return new
    probes, rows = np.unique(part, return_index=True)[1], np.flatnonzero(old.chords > 0)
    places = [as_rows(own) for own in (old.junctions[probes], old.z[rows] + old.steps[rows] / 2)]
    places = places if old.period is None else [own % old.period % old.period for own in places]
    near = cKDTree(places[0], boxsize=old.period).query(places[1], min(count, 3))[1]
    row, probe = rows.repeat(near.shape[1]), probes[near.ravel()]
    gaps = old.nearest(old.junctions[probe] - old.z[row])
    closing = (new.junctions - old.junctions)[probe] - (new.z - old.z)[row]
    before, after = gaps / old.steps[row], (gaps + closing) / new.steps[row]
    flips = (before.imag * after.imag < 0) & (
        part[probe] != part[old.edges.ends[old.owner[row], 0]]
    )
    along = (
        before + (after - before) * before.imag / np.where(flips, (before - after).imag, 1)
    ).real
    has_passed = flips & (along > -0.01) & (along < 1.01)
    if not has_passed.any():
        return new
    stays, is_held = np.zeros(len(old.z), bool), np.zeros(len(old.junctions), bool)
    stays[row[has_passed]] = stays[row[has_passed] + 1] = is_held[probe[has_passed]] = True
    is_held[old.edges.ends[stays[old.end_rows]]] = True
    return new.but(z=np.where(stays, old.z, new.z)).attached(
        np.where(is_held, old.junctions, new.junctions)
    )
