"""What a saved file has for a network. docs/files.md describes the format."""

from collections.abc import Callable
from typing import Any

from bgn_jax.ends.kinds import Wall
from bgn_jax.fem.network.atlas import Atlas, Legend
from bgn_jax.fem.network.faces import Faces
from bgn_jax.fem.network.graph import Graph
from bgn_jax.fem.network.joining import checked_period
from bgn_jax.fem.network.laws import Law
from bgn_jax.fem.network.network import Network, assembled, atlas_of
from bgn_jax.fem.network.walls import Walls

_OF_THE_GRAPH = ("elements", "ends", "wraps", "regions", "on_walls")


def arrays(network: Network) -> dict[str, Any]:
    graph, faces = atlas_of(network).graph, atlas_of(network).faces
    own = {"nodes": network.nodes, "tensions": network.tensions, "mobilities": network.mobilities}
    own |= {f"graph/{name}": getattr(graph, name) for name in _OF_THE_GRAPH}
    own |= {f"faces/{name}": array for name, array in faces._asdict().items()}
    return own | {"graph/walls": graph.walls.table}


def entry(network: Network) -> dict[str, Any]:
    legend = atlas_of(network).legend._asdict()
    laws = [own.name for own in atlas_of(network).laws if own]
    return {"degree": network.degree, "period": network.period, "laws": laws} | legend


def _check(graph: Graph, faces: Faces, network: Network) -> None:
    edges, corners = len(graph.elements), graph.junctions + len(faces.corners)
    tables = [
        (graph.elements, (edges,), 1, network.nodes.shape[-2] + 1),
        (graph.ends, (edges, 2), 0, graph.junctions),
        (graph.wraps, (edges, 2, 2), -(2**31), 2**31),
        (graph.regions, (edges, 2), -1, graph.region_count),
        (graph.on_walls, (graph.junctions, 2), -1, len(graph.walls.given)),
        (faces.cycle, faces.sides.shape, 0, len(faces.regions)),
        (faces.vertices, (len(faces.sides), 2), 0, corners),
        (faces.regions, faces.regions.shape[:1], -1, graph.region_count),
    ]
    fits = all(
        own.shape == shape and own.dtype.kind == "i" and ((own >= low) & (own < high)).all()
        for own, shape, low, high in tables
    )
    batch = network.nodes.shape[:-2]
    fits = fits and network.tensions.shape == network.mobilities.shape == (*batch, edges)
    if not fits or network.nodes.shape[-2:] != (graph.junctions + (graph.sizes - 2).sum(), 2):
        raise ValueError("its arrays don't fit together")


def restored(own: dict[str, Any], read: Callable[[str], Any]) -> Network:
    lists = {name: own[name] and tuple(own[name]) for name in ("properties", "places", "image")}
    legend = Legend(tuple(own["names"]), y_down=own["y_down"], pixel=own["pixel"], **lists)
    laws: Any = tuple(
        Law(name, None) if name in own["laws"] else None for name in ("tension", "mobility")
    )
    table = read("graph/walls")
    given = tuple(
        Wall(angle, mobility, (x, y), (dx, dy)) for x, y, dx, dy, angle, mobility in table
    )
    graph = Graph(
        degree=int(own["degree"]),
        region_count=len(legend.names),
        walls=Walls(given, table),
        period=checked_period(own["period"]),
        **{name: read(f"graph/{name}") for name in _OF_THE_GRAPH},
    )
    faces = Faces(*(read(f"faces/{name}") for name in Faces._fields))
    network = assembled(
        Atlas(graph, faces, legend, laws), *map(read, ("nodes", "tensions", "mobilities"))
    )
    _check(graph, faces, network)
    return network
