"""GeoJSON, with parts and holes back in their feature, wound as RFC 7946 asks."""

from typing import Any

import shapely

from bgn_jax.fem.points import as_line, signed_area
from bgn_jax.io.notices import tell, titled
from bgn_jax.io.outline import Outline
from bgn_jax.io.writers.tables import to_json


def _ring(outline: Outline, is_hole: bool) -> list[list[float]]:
    line = as_line(outline.points, True)
    return (line[::-1] if (signed_area(outline.points) > 0) == is_hole else line).tolist()


def _made_valid(polygons: list[dict[str, Any]]) -> dict[str, Any] | None:
    """The union of the parts, each less its holes. None for lines."""
    if any(own["type"] != "Polygon" for own in polygons):
        return None
    areas = []
    for polygon in polygons:
        rings = [shapely.Polygon(ring) for ring in polygon["coordinates"]]
        shell, *holes = shapely.make_valid(rings, method="structure", keep_collapsed=False)
        areas.append(shell - shapely.union_all([shapely.Polygon(), *holes]))
    return shapely.geometry.mapping(shapely.orient_polygons(shapely.union_all(areas)))


def _geometry(outlines: list[Outline], what: str) -> dict[str, Any] | None:
    holes: dict[Any, list[Outline]] = {}
    for own in outlines:
        if own.closed and own.place.get("hole"):
            holes.setdefault(own.place.get("part"), []).append(own)
    parts: list[dict[str, Any]] = []
    for own in outlines:
        if not own.closed:
            parts.append({"type": "LineString", "coordinates": own.points.tolist()})
        elif not own.place.get("hole"):
            inner = [_ring(hole, True) for hole in holes.pop(own.place.get("part"), [])]
            parts.append({"type": "Polygon", "coordinates": [_ring(own, False), *inner]})
    if holes and not all(own.closed for own in outlines):
        parts += [
            {"type": "LineString", "coordinates": _ring(own, True)} for own in holes.pop(0, [])
        ]
    if holes:
        tell(f"{what} has a hole whose outer ring is missing. The hole is left out.")
    kinds = {own["type"] for own in parts}
    if len(kinds) != 1:
        return {"type": "GeometryCollection", "geometries": parts} if parts else None
    geometry = parts[0]
    if len(parts) > 1 or outlines[0].place.get("multi"):
        geometry = {"type": f"Multi{kinds.pop()}", "coordinates": [p["coordinates"] for p in parts]}
    if len(outlines) > 1 and not shapely.geometry.shape(geometry).is_valid:
        tell(
            f"{what} has rings that now cross, or a hole outside its part: each evolved alone. "
            "It is written as what the outer rings cover, less the holes."
        )
        return _made_valid(parts) or geometry
    return geometry


def _feature(outlines: list[Outline], number: int) -> dict[str, Any]:
    first = outlines[0]
    own_id = {"id": first.place["id"]} if "id" in first.place else {}
    # A name that is no property, such as a table's id, must not get lost.
    is_kept = not first.name or first.name in map(str, first.properties.values())
    geometry = _geometry(outlines, titled(f"Feature {number}", first.name))
    return {
        "type": "Feature",
        **own_id,
        "properties": first.properties if is_kept else {"name": first.name} | first.properties,
        "geometry": geometry and geometry | first.place.get("geometry_members", {}),
        **first.place.get("members", {}),
    }


def feature_collection(outlines: list[Outline]) -> dict[str, Any]:
    groups: dict[Any, list[Outline]] = {}
    for i, own in enumerate(outlines):
        groups.setdefault((own.place.get("feature", i), own.name), []).append(own)
    features = [_feature(own, number) for number, own in enumerate(groups.values(), 1)]
    systems = [own.place.get("crs") for own in outlines]
    is_shared = all(own == systems[0] for own in systems)
    if not is_shared:
        tell("The outlines have different coordinate systems, so the file names none.")
    crs = {"crs": systems[0]} if is_shared and systems[0] else {}
    first, *others = (own.place.get("collection_members", {}) for own in outlines)
    members = first if all(own == first for own in others) else {}
    return {"type": "FeatureCollection", **members, **crs, "features": features}


def to_geojson(outlines: list[Outline]) -> str:
    return to_json(feature_collection(outlines), indent=None)
