"""The regions of a network as outlines to write."""

import numpy as np
import shapely

from bgn_jax.fem.network.measures import polylines
from bgn_jax.fem.network.network import Network, atlas_of, host_nodes
from bgn_jax.io.outline import Outline


def outlines_of_network(network: Network) -> list[Outline]:
    """The rings of each region, and then each edge that bounds none of these."""
    (graph, legend), nodes = (
        (atlas_of(network).graph, atlas_of(network).legend),
        host_nodes(network, "A writer"),
    )
    polygons = np.array(network.polygons(), object)
    parts, region = shapely.get_parts(polygons, return_index=True)
    rings, part = shapely.get_rings(parts, return_index=True)
    points = np.split(shapely.get_coordinates(rings), np.cumsum(shapely.get_num_points(rings))[:-1])
    outlines, properties = [], network.properties
    for own, number, is_hole in zip(
        points, part.tolist(), np.diff(part, prepend=-1) == 0, strict=False
    ):
        feature = int(region[number])
        place = dict(legend.places[feature]) if legend.places else {}
        place |= {"feature": feature, "part": number, "hole": bool(is_hole)}
        name = legend.names[feature]
        name = "" if legend.properties and name == str(feature) else name
        outlines.append(Outline(own[:-1], name, properties[feature], legend.y_down, True, place))
    is_drawn = np.append(~shapely.is_empty(polygons), False)[graph.regions]
    lines, sizes = polylines(graph, graph.unrolled(nodes))
    stops, is_inside = np.cumsum(sizes), graph.regions[:, 0] == graph.regions[:, 1]
    for edge in np.flatnonzero(~is_drawn.any(1) | is_inside).tolist():
        sides = dict(zip(("left", "right"), graph.regions[edge].tolist(), strict=True))
        place = {"feature": f"edge {edge}"}
        own = lines[stops[edge] - sizes[edge] : stops[edge]]
        outlines.append(Outline(own, "", {"edge": edge} | sides, legend.y_down, False, place))
    return outlines
