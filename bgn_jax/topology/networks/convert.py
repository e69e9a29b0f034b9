"""From a `Network` to a `Web` near the origin, and back."""

import dataclasses

import numpy as np

from bgn_jax.fem.network.atlas import Atlas
from bgn_jax.fem.network.faces import stretches_of, traced, without_edges
from bgn_jax.fem.network.measures import polylines
from bgn_jax.fem.network.network import Network, assembled, atlas_of, host_nodes
from bgn_jax.fem.network.validity import check_points
from bgn_jax.topology.networks.web import WALL, Edges, Web
from bgn_jax.topology.paths import as_complex, as_rows

# An endless wall ends at so many times the network's size.
_FAR = 1e3


def origin_of(network: Network) -> complex:
    z = as_complex(host_nodes(network, "track"))
    return complex(z.mean()) if len(z) and network.period is None else 0j


def _with_walls(web: Web, atlas: Atlas, origin: complex) -> Web:
    own = stretches_of(atlas.graph, as_rows(web.junctions + origin))
    junctions, directions = (
        np.append(web.junctions, as_complex(own.corners) - origin),
        as_complex(own.directions),
    )
    feet = as_complex(web.walls.points)[own.wall]
    feet -= directions * (feet * directions.conj()).real
    far = feet[:, None] + _FAR * np.abs(np.append(web.z, feet)).max() * directions[:, None] * [
        -1,
        1,
    ]
    junctions[own.ends] = np.where(np.isnan(junctions[own.ends]), far, junctions[own.ends])
    zero = np.zeros(len(own.wall))
    regions = np.tile([-1, WALL], (len(zero), 1))
    edges = Edges(own.ends, regions, own.wall, zero, zero, np.full(len(zero), 2))
    is_fixed = np.pad(web.is_fixed, (0, len(own.corners)), constant_values=True)
    web = (
        web.but(junctions=junctions, is_fixed=is_fixed)
        .plus(junctions[own.ends].ravel(), edges)
        .compact()
    )
    # A stretch is in the region of the edges round its face, or else in that round all others.
    (count, cycle), is_real, faces = web.cycles, (web.edges.wall < 0).repeat(2), atlas.faces
    is_frame = np.bincount(faces.cycle, faces.sides < 2 * len(atlas.graph.ends)) == 0
    around = [*faces.regions[is_frame], *np.flatnonzero(faces.is_open), -1][0]
    labels = np.full(count, around)
    labels[cycle[is_real]] = web.edges.regions.ravel()[is_real]
    regions = web.edges.regions.copy()
    regions[:, 0] = labels[cycle[::2]]
    return web.but(edges=web.edges._replace(regions=regions))


def web_of(network: Network, origin: complex) -> Web:
    graph, nodes = atlas_of(network).graph, host_nodes(network, "track")
    points, sizes = polylines(graph, graph.unrolled(nodes))
    check_points(points, sizes, 1)
    values = (np.asarray(own, float) for own in (network.tensions, network.mobilities))
    tension, mobility = values
    edges = Edges(graph.ends, graph.regions, np.full(len(sizes), -1), tension, mobility, sizes)
    table = graph.walls.table - np.array([origin.real, origin.imag, 0, 0, 0, 0])
    junctions, walls = (
        as_complex(nodes[: graph.junctions]) - origin,
        graph.walls._replace(table=table),
    )
    heights = junctions - np.append(as_complex(walls.points), 0)[graph.on_walls[:, 0]]
    along = np.append(as_complex(walls.directions), 0)[graph.on_walls[:, 0]]
    junctions -= 1j * along * (heights * along.conj()).imag
    is_fixed = ~graph.is_free & ~graph.slides
    web = Web(
        as_complex(points) - origin, edges, junctions, is_fixed, walls, graph.period
    ).attached(junctions)
    return _with_walls(web, atlas_of(network), origin) if walls.given else web


def network_of(web: Web, like: Atlas, origin: complex, last: int) -> Network:
    """`last` is the region that is left if no edge is."""
    own, on_walls = web.without_walls()
    if own.period is not None:
        # Junctions come back into the box, and each edge goes with its first.
        shifts = own.shifts(own.junctions - complex(*own.period) / 2)
        z = (
            own.z
            - own.shifts(
                own.z[own.end_rows[:, 0]] - (own.junctions - shifts)[own.edges.ends[:, 0]]
            )[own.owner]
        )
        own = own.but(z=z).attached(own.junctions - shifts)
    graph = dataclasses.replace(
        own.graph(like.graph.region_count, on_walls), walls=like.graph.walls
    )
    is_inner = np.ones(len(own.z), bool)
    is_inner[own.end_rows] = False
    nodes = as_rows(np.append(own.junctions, own.z[is_inner]) + origin)
    faces = traced(graph, nodes) if len(nodes) else without_edges(graph, last)
    atlas = dataclasses.replace(like, graph=graph, faces=faces)
    return assembled(atlas, nodes, own.edges.tension, own.edges.mobility)
