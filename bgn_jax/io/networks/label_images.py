"""A network as a label image: each pixel has the number of the region at its centre."""

import io

import numpy as np
import shapely
from jaxtyping import Int

from bgn_jax._checks import check_count
from bgn_jax.fem.network.graph import runs
from bgn_jax.fem.network.network import Network, atlas_of
from bgn_jax.io.limits import check_pixels

LABEL_FORMATS = (".tif", ".tiff", ".npy")
# By default a mean region is so many pixels across, within these limits for the longer side.
_ACROSS, _FEWEST, _MOST = 32, 512, 8192


def _values(names: list[str]) -> Int[np.ndarray, " regions"]:
    """The labels that the regions came with, or else their numbers from 1."""
    are_labels = all(own.isdecimal() and 0 < int(own) < 2**31 for own in names)
    return (
        np.array(names, int)
        if are_labels and len(set(names)) == len(names)
        else 1 + np.arange(len(names))
    )


def _grid(network: Network, polygons: np.ndarray, pixels: int | None) -> tuple[np.ndarray, ...]:
    """The corner of the first pixel, the two sides of the image from there, and their pixels."""
    graph, legend = atlas_of(network).graph, atlas_of(network).legend
    if legend.image is not None:
        corners, counts = graph.walls.points, np.array(legend.image)
        origin, sides = corners[0], corners[[1, 3]] - corners[0]
    else:
        low, high = np.reshape(
            (0, 0, *graph.period) if graph.period else shapely.total_bounds(polygons), (2, 2)
        )
        origin, sides, counts = low * 1.0, np.diag(high - low), high - low
        if not legend.y_down:
            origin[1], sides[1, 1] = high[1], -sides[1, 1]
        pixels = pixels or int(
            np.clip(_ACROSS * (~shapely.is_empty(polygons)).sum() ** 0.5, _FEWEST, _MOST)
        )
    counts = (
        counts if pixels is None else np.rint(counts / counts.max() * check_count("pixels", pixels))
    )
    check_pixels(int(counts.prod()))
    return origin, sides, np.maximum(counts, 1).astype(int)


def labels_of(network: Network, pixels: int | None = None) -> Int[np.ndarray, "rows columns"]:
    """On the grid of the image that it came from, or with `pixels` along the longer side."""
    polygons = shapely.orient_polygons(np.array(network.polygons(), object))
    if shapely.is_empty(polygons).all():
        raise ValueError("The network encloses no region, so its label image would be empty.")
    origin, sides, (width, height) = _grid(network, polygons, pixels)
    parts, region = shapely.get_parts(polygons, return_index=True)
    rings, part = shapely.get_rings(parts, return_index=True)
    points, ring = shapely.get_coordinates(rings, return_index=True)
    x, y = (np.linalg.solve(sides.T, (points - origin).T) * np.array([[width], [height]])) - 0.5
    # A region's value is added where a row enters it, and taken off where the row leaves.
    first = np.flatnonzero(np.diff(ring) == 0)
    rows = np.ceil(np.stack([y[first], y[first + 1]])).astype(int)
    segment, place = runs(np.abs(rows[1] - rows[0]))
    row, rises = rows.min(0)[segment] + place, (rows[1] > rows[0])[segment]
    low, high = first[segment] + ~rises, first[segment] + rises
    column = np.ceil(x[low] + (row - y[low]) / (y[high] - y[low]) * (x[high] - x[low])).astype(int)
    change = _values(network.names)[region[part[ring[low]]]] * np.where(
        rises == (np.linalg.det(sides) < 0), 1, -1
    )
    image = np.zeros((height, width + 1), np.int64)
    if network.period is None:
        is_seen = (row >= 0) & (row < height)
        np.add.at(image, (row[is_seen], np.clip(column[is_seen], 0, width)), change[is_seen])
    else:
        np.add.at(image, (row % height, column % width), change)
        np.add.at(image, (row % height, 0), -change * (column // width))
    return image.cumsum(1)[:, :-1]


def to_label_file(network: Network, suffix: str, pixels: int | None) -> bytes:
    from PIL import Image

    image, file = labels_of(network, pixels), io.BytesIO()
    image = image.astype(np.uint16 if image.max() < 2**16 else np.int32)
    if suffix == ".npy":
        np.save(file, image)
    else:
        Image.fromarray(image).save(file, "TIFF", compression="tiff_adobe_deflate")
    return file.getvalue()
