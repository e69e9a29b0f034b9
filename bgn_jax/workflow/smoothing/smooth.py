"""Removes the detail below a scale from all the borders of a source."""

import dataclasses
from typing import Any

import numpy as np
from jaxtyping import Bool, Float, Int

from bgn_jax._checks import check_scalar
from bgn_jax.fem.network.lines import Lines
from bgn_jax.fem.network.measures import bulges, polylines
from bgn_jax.fem.network.network import Network, assembled, atlas_of, for_the_user, host_nodes
from bgn_jax.io.networks.read import network_in
from bgn_jax.io.readers.options import Background, ColumnChoice, Reading
from bgn_jax.workflow.smoothing.conflicts import Conflicts, Topology, graph_for
from bgn_jax.workflow.smoothing.diffusion import diffused

PIXELS = 1.5
# Of the scale: the longest element beside a vertex, and the error that dropping points may add.
_SPACING, _TOLERANCE = 1 / PIXELS, 1 / 40
# An edge is an arc once the scale is this share of its length. A larger one would add nothing.
_OF_AN_EDGE, _FEWEST_ELEMENTS = 1 / 4, 16
# After so many conflicts an edge is smoothed less all along, and then not at all.
_LOCAL_TRIES, _TRIES = 4, 7


def _smoothed(lines: Lines, areas: Float[np.ndarray, " lines"]) -> tuple[Lines, np.ndarray]:
    """And which of them failed."""
    finest = lines.spread(lines.lengths()) / _FEWEST_ELEMENTS
    own = diffused(lines.refined(np.minimum(_SPACING * lines.scales, finest)))
    least = np.minimum.reduceat(own.scales, own.firsts)
    own = own.simplified(_TOLERANCE * least).with_bulges(areas)
    is_step = np.isfinite(steps := own.steps(own.points)).all(1) & steps.any(1)
    failed = np.flatnonzero(own.sums(is_step.astype(int)) < own.sizes - 1)
    return own.but(failed, lines.only(failed)), failed


def _lowered(given: Lines, conflicts: Conflicts, tries: Int[np.ndarray, " edges"]) -> Lines:
    """With half the scale near each conflict."""
    from scipy.spatial import cKDTree

    edges, places = conflicts
    chosen = np.unique(edges)
    rows, own = given.rows(chosen), given.only(chosen)
    # The third coordinate keeps the conflicts of each edge to itself.
    apart = 4 * np.ptp(np.concatenate([own.points, places]), axis=0).sum()
    tree = cKDTree(np.column_stack([places, apart * edges]))
    distances = tree.query(np.column_stack([own.points, apart * own.spread(chosen)]))[0]
    distances -= own.spread(np.minimum.reduceat(distances, own.firsts))
    factors, scales = np.interp(distances / own.scales, [2, 4], [0.5, 1]), given.scales.copy()
    scales[rows] *= np.where(own.spread(tries[chosen]) > _LOCAL_TRIES, 0.25, factors)
    return given._replace(scales=scales)


def _without_conflicts(
    given: Lines, areas: Float[np.ndarray, " edges"], topology: Topology
) -> Lines:
    plain = lines = given.simplified(np.zeros(len(areas)))
    is_new: Bool[np.ndarray, " edges"] = (plain.sizes > 2) & (given.scales[given.firsts] > 0)
    tries = np.where(is_new, 0, _TRIES)
    while is_new.any():
        chosen, spent = (np.flatnonzero(is_new & own) for own in (tries < _TRIES, tries >= _TRIES))
        lines, failed = lines.but(spent, plain.only(spent)), chosen[:0]
        if len(chosen):
            new, failed = _smoothed(given.only(chosen), areas[chosen])
            lines, failed = lines.but(chosen, new), chosen[failed]
        edges, places = topology.conflicts(lines, is_new)
        edges, places = (
            np.append(edges, failed),
            np.vstack([places, plain.points[plain.firsts[failed]]]),
        )
        is_new = np.isin(np.arange(len(areas)), edges) & (tries < _TRIES)
        tries += is_new
        if is_new.any():
            given = _lowered(given, (edges, places), tries)
    return lines


def scale_for(network: Network, scale: float | None) -> float:
    if scale is None:
        if (pixel := atlas_of(network).legend.pixel) is None:
            raise ValueError(
                "Only an image has a default scale. Give --scale (scale=): the length, in the "
                "source's units, below which detail goes."
            )
        return PIXELS * pixel
    check_scalar("scale", scale)
    if not 0 <= scale < np.inf:
        raise ValueError(f"scale must be a length that is finite and not negative, not {scale}.")
    return float(scale)


def smoothed_network(network: Network, scale: float | None) -> Network:
    """In NumPy, and in double precision."""
    atlas, points = atlas_of(network), host_nodes(network, "smooth")
    graph, points = atlas.graph, atlas.graph.unrolled(points)
    areas, (points, sizes) = bulges(graph, points), polylines(graph, points)
    is_loop = graph.is_loop & (graph.wraps[:, 0] == graph.wraps[:, 1]).all(1)
    given = Lines(points, np.zeros(len(points)), sizes, is_loop)
    scales = np.minimum(scale_for(network, scale), _OF_AN_EDGE * given.lengths())
    # Detail that the coordinates can't hold is not there to remove.
    scales *= scales > 1e3 * np.spacing(np.abs(points).max())
    given = given._replace(scales=given.spread(scales))
    lines = _without_conflicts(given, areas, Topology(atlas, given))
    atlas = dataclasses.replace(atlas, graph=graph_for(graph, lines))
    own = (np.asarray(values, float) for values in (network.tensions, network.mobilities))
    return assembled(atlas, atlas.graph.stored(lines.points), *own)


def smooth(
    source: Any,
    scale: float | None = None,
    *,
    columns: ColumnChoice = None,
    background: Background = None,
    calibrated: bool = False,
    layer: str | None = None,
    lines: bool | None = None,
    snap: float | None = None,
) -> Network:
    """A source without the detail below `scale`, a length: for an image, 1.5 pixels by default.

    The source is a `Network`, curves, or what `read_network` takes, whose options these are. Each
    region keeps its area and its neighbours. Junctions and an image's frame stay where they are.
    """
    if not isinstance(source, Network):
        source = network_in(
            source, Reading(columns, True, background, calibrated, layer), lines, snap
        )
    return for_the_user(smoothed_network(source, scale))
