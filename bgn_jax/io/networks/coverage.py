"""The borders between polygons. Their gaps and overlaps are reported with their place."""

import collections
from typing import Any

import numpy as np
import shapely

from bgn_jax.fem.network.atlas import Legend
from bgn_jax.fem.points import as_line
from bgn_jax.io.networks.borders import Borders, chained
from bgn_jax.io.networks.slivers import SLIVER, with_areas
from bgn_jax.io.networks.snapping import default_distance, snapped
from bgn_jax.io.notices import tell, titled
from bgn_jax.io.outline import Outline

# Between two regions, an opening is a gap if it is this narrow for the smaller one's size.
_NARROW = 0.01
_OF_A_PART = ("feature", "part", "hole")


def _features(outlines: list[Outline]) -> list[list[Outline]]:
    """The rings of each region. A label's pieces make one."""
    groups, copies = dict[Any, list[Outline]](), collections.Counter[Any]()
    for number, own in enumerate(outlines, 1):
        is_ring = np.isfinite(own.points).all() and len(np.unique(own.points, axis=0)) > 2
        if own.problem or not is_ring:
            problem = own.problem or "It needs three different points, all finite."
            tell(f"{titled(f'Outline {number}', own.name)}: {problem} It is left out.")
        else:
            key = own.place.get("feature", number), own.name
            # Equal geometries in a list have equal keys.
            copies[key] += own.place.get("part") == 0 and not own.place.get("hole")
            groups.setdefault((key, max(copies[key], 1)), []).append(own)
    if not groups:
        raise ValueError("None of its outlines encloses a region.")
    return list(groups.values())


def _called(region: int, names: tuple[str, ...]) -> str:
    return titled(f"region {region}", names[region] if names[region] != str(region) else "")


def _place(geometry: Any) -> str:
    x, y = shapely.get_coordinates(shapely.point_on_surface(geometry))[0]
    return f"({x:.7g}, {y:.7g})"


def _polygon(rings: list[Outline], filled: np.ndarray, what: str) -> tuple[Any, float]:
    """A valid one, and the area that its rings have as they are."""
    signs = [-1 if own.place.get("hole") else 1 for own in rings]
    area, parts = float(shapely.area(filled) @ signs), dict[Any, list[Any]]()
    for own, polygon in zip(rings, filled, strict=True):
        mended = polygon
        if not polygon.is_valid:
            mended = shapely.make_valid(polygon, method="structure", keep_collapsed=False)
            if not abs(mended.area - polygon.area) < SLIVER * mended.area:
                reason = shapely.is_valid_reason(polygon)
                tell(f"A ring of {what} is not simple ({reason}). What it encloses is taken.")
        parts.setdefault((own.place.get("part"), bool(own.place.get("hole"))), []).append(mended)
    each = [
        shell - shapely.union_all(parts[part, True]) if (part, True) in parts else shell
        for (part, is_hole), shells in parts.items()
        for shell in ([] if is_hole else shells)
    ]
    return each[0] if len(each) == 1 else shapely.union_all(each), area


def _shapes(features: list[list[Outline]], names: tuple[str, ...], snap: float | None) -> Any:
    """`_polygon` for each region, after snapping."""
    outlines = [own for feature in features for own in feature]
    rings = np.array([shapely.LinearRing(as_line(own.points, True)) for own in outlines])
    points, ring = snapped(rings, default_distance(rings) if snap is None else snap)
    filled = shapely.polygons(shapely.linearrings(points, indices=ring))
    each = zip(features, np.split(filled, np.cumsum(list(map(len, features)))[:-1]), strict=True)
    found = [_polygon(*own, _called(region, names)) for region, own in enumerate(each)]
    return map(np.array, zip(*found, strict=True))


def _owners(faces: np.ndarray, shapes: np.ndarray, names: tuple[str, ...]) -> np.ndarray:
    """The region of each face, or −1. Where regions overlap, the smallest keeps the face."""
    region, face = shapely.STRtree(shapely.point_on_surface(faces)).query(shapes, "contains")
    order, found = np.lexsort((-region, -shapely.area(shapes)[region])), np.full(len(faces), -1)
    found[face[order]] = region[order]
    is_large = shapely.area(faces)[face] > SLIVER * shapely.area(shapes)[found[face]]
    lost = np.flatnonzero((found[face] != region) & is_large)
    for i in lost[np.argsort(-shapely.area(faces[face[lost]]))]:
        own = faces[face[i]]
        tell(
            f"There is an overlap of the area {own.area:.4g} at {_place(own)}, between "
            f"{_called(region[i], names)} and {_called(found[face[i]], names)}, which keeps it."
        )
    return found


def _sides(faces: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Vertices, each segment once, and the faces on its left and right; −1 for none."""
    rings, face = shapely.get_rings(shapely.orient_polygons(faces), return_index=True)
    points, ring = shapely.get_coordinates(rings, return_index=True)
    vertices, numbers = np.unique((points + 0.0).view(complex).ravel(), return_inverse=True)
    first = np.flatnonzero(np.diff(ring) == 0)
    ends = np.stack([numbers[first], numbers[first + 1]], axis=1)
    keys, segment = np.unique(np.sort(ends) @ [len(vertices), 1], return_inverse=True)
    beside = np.full((len(keys), 2), -1)
    beside[segment, (ends[:, 0] > ends[:, 1]).astype(int)] = face[ring[first]]
    return vertices.view(float).reshape(-1, 2), np.stack(np.divmod(keys, len(vertices)), 1), beside


def _tell_of_holes(faces: np.ndarray, owners: np.ndarray, beside: np.ndarray, names: Any) -> None:
    """One in a single region is that region's own."""
    pairs = np.concatenate([beside, beside[:, ::-1]])
    pairs = pairs[(pairs >= 0).all(1) & (owners[pairs[:, 0]] < 0) & (owners[pairs[:, 1]] >= 0)]
    face, region = np.unique(np.stack([pairs[:, 0], owners[pairs[:, 1]]]), axis=1)
    gaps = np.flatnonzero(np.bincount(face) > 1)
    for gap in gaps[np.argsort(-shapely.area(faces[gaps]))]:
        one, other = (_called(own, names) for own in region[face.searchsorted(gap) :][:2])
        tell(
            f"There is a gap of the area {faces[gap].area:.4g} at {_place(faces[gap])}, between "
            f"{one} and {other}. It stays empty; --snap (snap=) joins borders within a distance."
        )


def _tell_of_slits(shapes: np.ndarray, names: tuple[str, ...]) -> None:
    """Between regions that do not touch, but run side by side."""
    widths = _NARROW * np.sqrt(shapely.area(shapes))
    one, other = shapely.STRtree(shapes).query(shapes, "dwithin", widths)
    is_smaller = (widths[one] < widths[other]) | (widths[one] == widths[other]) & (one < other)
    for a, b in zip(one[is_smaller], other[is_smaller], strict=True):
        if not shapes[a].intersects(shapes[b]):
            near = shapes[a].boundary & shapely.buffer(shapes[b], widths[a], quad_segs=1)
            if near.length > 30 * widths[a]:
                tell(
                    f"There is a gap of the width {shapes[a].distance(shapes[b]):.4g} at "
                    f"{_place(near)}, between {_called(a, names)} and {_called(b, names)}. It "
                    "stays open; --snap (snap=) joins borders within a distance."
                )


def of_outlines(outlines: list[Outline], snap: float | None) -> tuple[Borders, Legend]:
    features = _features(outlines)
    firsts = [feature[0] for feature in features]
    legend = Legend(
        tuple(own.name or str(number) for number, own in enumerate(firsts)),
        tuple(own.properties for own in firsts),
        tuple({k: v for k, v in own.place.items() if k not in _OF_A_PART} for own in firsts),
        any(own.y_down for own in firsts),
    )
    shapes, areas = _shapes(features, legend.names, snap)
    lines = shapely.union_all(shapely.boundary(shapes[~shapely.is_empty(shapes)]))
    faces = shapely.get_parts(shapely.polygonize(shapely.get_parts(lines)))
    if not len(faces):
        raise ValueError("None of its outlines encloses a region.")
    owners, (vertices, segments, beside) = _owners(faces, shapes, legend.names), _sides(faces)
    _tell_of_holes(faces, owners, beside, legend.names)
    _tell_of_slits(shapes, legend.names)
    regions = np.append(owners, -1)[beside]
    is_border = regions[:, 0] != regions[:, 1]
    found = np.bincount(owners + 1, shapely.area(faces), len(areas) + 1)[1:]
    return with_areas(
        chained(vertices, segments[is_border], regions[is_border]), found, areas
    ), legend
