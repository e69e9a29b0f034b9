"""An outline as a file gives it."""

import dataclasses
import zlib
from typing import Any

import numpy as np
import shapely

from bgn_jax.fem.points import Points

_POINTS_ON_AN_ELLIPSE = 512


@dataclasses.dataclass(frozen=True)
class Outline:
    """Points in the source's coordinates. `y_down` only tells pictures which way up they are."""

    points: Points
    name: str = ""
    properties: dict[str, Any] = dataclasses.field(default_factory=dict)
    y_down: bool = False
    closed: bool = True
    # Where it belongs in GeoJSON: `feature`, `part` and `hole`, and any `multi`, `id`, `crs`,
    # `layer`, and unknown `members`, `geometry_members` and `collection_members`.
    place: dict[str, Any] = dataclasses.field(default_factory=dict)
    # Why it has no points. The others in its file still count.
    problem: str | None = None

    def notes(self) -> dict[str, Any]:
        """All but the points, as a saved run stores it."""
        own = {"name": self.name, "properties": self.properties, "y_down": self.y_down}
        return own | {"place": self.place} if self.place else own

    @classmethod
    def from_notes(cls, points: Points, notes: dict[str, Any], closed: bool) -> "Outline":
        name, properties = str(notes.get("name", "")), dict(notes.get("properties", {}))
        place = dict(notes.get("place", {}))
        return cls(points, name, properties, bool(notes.get("y_down")), closed, place)


def unusable(problem: object, name: str = "", properties: dict[str, Any] | None = None) -> Outline:
    return Outline(np.zeros((0, 2)), name, properties or {}, problem=str(problem))


def placed(outlines: list[Outline], place: dict[str, Any]) -> list[Outline]:
    return [dataclasses.replace(own, place=own.place | place) for own in outlines]


def named_crs(name: str) -> dict[str, Any]:
    """As the GeoJSON of 2008 has it, which GDAL still reads."""
    return {"type": "name", "properties": {"name": name}}


def feature_key(number: int, points: Points) -> str:
    """It differs between the features of several files too."""
    return f"{number}:{zlib.crc32(np.ascontiguousarray(points).data):08x}"


def with_holes_placed(outlines: list[Outline]) -> list[Outline]:
    """For the rings of one figure: one that lies in an odd number of others is a hole."""
    rings = [i for i, own in enumerate(outlines) if own.closed and len(own.points) > 3]
    if len(rings) < 2 or not all(np.isfinite(outlines[i].points).all() for i in rings):
        return outlines
    polygons = np.array([shapely.Polygon(outlines[i].points) for i in rings])
    corners, areas = shapely.points([outlines[i].points[0] for i in rings]), shapely.area(polygons)
    outer, inner = shapely.STRtree(corners).query(polygons, "contains")
    around: dict[int, list[int]] = {}
    for a, b in zip(outer.tolist(), inner.tolist(), strict=True):
        if shapely.covers(polygons[a].envelope, polygons[b].envelope) and areas[a] > areas[b]:
            around.setdefault(b, []).append(a)
    marked = list(outlines)
    for hole, others in around.items():
        if len(others) % 2:
            shell = min(others, key=lambda other: areas[other])
            key = feature_key(rings[shell], outlines[rings[shell]].points)
            for i, is_hole in ((rings[shell], False), (rings[hole], True)):
                place = {"feature": key, "part": 0, "hole": is_hole}
                marked[i] = dataclasses.replace(outlines[i], place=place)
    return marked


def ellipse_points(centre: Any, first_axis: Any, second_axis: Any) -> Points:
    turn = np.linspace(0, 2 * np.pi, _POINTS_ON_AN_ELLIPSE, endpoint=False)
    return centre + np.outer(np.cos(turn), first_axis) + np.outer(np.sin(turn), second_axis)


def box_points(corner: Any, opposite: Any) -> Points:
    (x0, y0), (x1, y1) = corner, opposite
    return np.array([[x0, y0], [x1, y0], [x1, y1], [x0, y1]], float)
