"""A network, with its regions filled."""

from typing import Any

import numpy as np
import shapely
from matplotlib import colormaps
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PathCollection
from matplotlib.path import Path

from bgn_jax.fem.network.network import Network, atlas_of, graph_of, host_nodes
from bgn_jax.fem.network.polygons import tiled
from bgn_jax.fem.points import Points

_COLOURS = colormaps["Set3"](np.delete(np.arange(12), 8))


def edge_lines(network: Network) -> list[Points]:
    """In a periodic network, all copies that reach into the box."""
    points, copy, _ = tiled(graph_of(network), host_nodes(network, "A plot"))
    return np.split(points, np.flatnonzero(np.diff(copy)) + 1)


def region_colours(*frames: Network) -> np.ndarray:
    """Neighbours in any frame differ, unless there are too few colours for that."""
    earlier: list[list[int]] = [[] for _ in frames[0].names]
    pairs = np.sort(np.concatenate([own.regions for own in frames]))
    for low, high in np.unique(pairs, axis=0).tolist():
        earlier[high] += [low] * (0 <= low < high)
    numbers, count = list[int](), len(_COLOURS)
    for region, others in enumerate(earlier):
        taken = {numbers[own] for own in others}
        free = (own % count for own in range(region, region + count) if own % count not in taken)
        numbers.append(next(free, region % count))
    return _COLOURS[numbers]


def _paths(network: Network) -> tuple[list[Path], np.ndarray]:
    """Each part of a region, with its holes, and the region of each."""
    parts, region = shapely.get_parts(np.array(network.polygons(), object), return_index=True)
    rings, part = shapely.get_rings(shapely.orient_polygons(parts), return_index=True)
    points, ring = shapely.get_coordinates(rings, return_index=True)
    codes = np.where(np.diff(ring, prepend=-1), Path.MOVETO, Path.LINETO).astype(Path.code_type)
    cuts = np.flatnonzero(np.diff(part[ring])) + 1
    pieces = zip(np.split(points, cuts), np.split(codes, cuts), strict=True)
    paths, region = [Path(*own) for own in pieces if len(own[0])], region[np.unique(part)]
    if network.period is None:
        return paths, region
    box, copies, regions = np.array(network.period), [], []
    for path, own in zip(paths, region, strict=True):
        low, high = np.floor([np.min(path.vertices, 0) / box, np.max(path.vertices, 0) / box])
        for shift in np.ndindex(*(high - low + 1).astype(int)):
            copies.append(Path(path.vertices - box * (low + shift), path.codes))
            regions.append(own)
    return copies, np.array(regions, int)


def draw_regions(ax: Axes, network: Network, colours: np.ndarray) -> PathCollection:
    paths, regions = _paths(network)
    fills = PathCollection(paths, facecolors=colours[regions], linewidths=0, zorder=0.4)
    ax.add_collection(fills)
    return fills


def draw_network(ax: Axes, network: Network, colours: np.ndarray, **style: Any) -> list[Artist]:
    width = float(np.clip(30 / (1 + len(network.regions)) ** 0.5, 0.15, 1.1))
    edges = LineCollection(edge_lines(network), colors="0.15", linewidths=width)
    edges.set(**style)
    return [draw_regions(ax, network, colours), ax.add_collection(edges)]


def frame_network(ax: Axes, network: Network) -> None:
    """Draws the walls, and shows the box or all that is drawn."""
    ax.autoscale_view()
    if network.period is not None:
        ax.set(xlim=(0, network.period[0]), ylim=(0, network.period[1]))
    walls, limits = graph_of(network).walls, {"xlim": ax.get_xlim(), "ylim": ax.get_ylim()}
    corners = np.array(list(limits.values())).T
    for number, (through, direction) in enumerate(zip(*walls.lines, strict=True)):
        reach = np.abs(corners - through).sum()
        ends = through + np.clip(walls.span(number)[:2], -reach, reach)[:, None] * direction
        ax.plot(*ends.T, color="0.4", linewidth=1.5, scalex=False, scaley=False)
    ax.set(aspect="equal", **limits)
    ax.yaxis.set_inverted(atlas_of(network).legend.y_down)
