"""Writes a network as a string model, with a body for each region that is left."""

import numpy as np

from bgn_jax.fem.network.faces import cycles_of
from bgn_jax.fem.network.network import Network
from bgn_jax.io.notices import tell
from bgn_jax.topology.networks.convert import web_of
from bgn_jax.topology.networks.web import Web
from bgn_jax.topology.paths import as_rows

_ON_A_LINE = 12


def _header(web: Web) -> list[str]:
    lines = ["STRING", "SPACE_DIMENSION 2"]
    if web.period is not None:
        lines += ["TORUS", "PERIODS", f"{web.period[0]!r} 0", f"0 {web.period[1]!r}"]
    for number, ((x, y), (dx, dy)) in enumerate(
        zip(*(own.tolist() for own in web.walls.lines), strict=True), 1
    ):
        lines += [
            f"CONSTRAINT {number}",
            f"FORMULA: ({-dy!r})*x + ({dx!r})*y = {dx * y - dy * x!r}",
        ]
    return lines


def _vertices_and_edges(web: Web) -> list[str]:
    graph = web.graph(0)
    nodes = graph.stored(as_rows(web.z))
    notes = [""] * len(nodes)
    for i in np.flatnonzero(web.is_fixed | (web.on_walls[:, 0] >= 0)).tolist():
        walls = " ".join(str(own + 1) for own in web.on_walls[i].tolist() if own >= 0)
        notes[i] = f" constraints {walls}" * bool(walls) + " fixed" * bool(web.is_fixed[i])
    lines = [
        "VERTICES",
        *(f"{i + 1} {x!r} {y!r}{notes[i]}" for i, (x, y) in enumerate(nodes.tolist())),
        "EDGES",
    ]
    rows, wraps = graph.element_rows, np.zeros((len(web.z), 2), int)
    wraps[graph.end_rows] = graph.wraps
    wraps = wraps[rows[:, 1]] - wraps[rows[:, 0]]
    if np.abs(wraps).max(initial=0) > 1:
        raise ValueError("An edge wraps twice round the box, which an .fe file can't say.")
    signs = (
        [""] * len(rows)
        if web.period is None
        else [" " + " ".join(own) for own in np.array(list("*+-"))[wraps].tolist()]
    )
    edge = web.owner[rows[:, 0]]
    each = (
        (graph.sources[rows] + 1).tolist(),
        signs,
        web.edges.tension[edge].tolist(),
        web.edges.wall[edge].tolist(),
    )
    for number, ((a, b), sign, tension, wall) in enumerate(zip(*each, strict=True), 1):
        held = f" constraints {wall + 1}" * (wall >= 0)
        lines.append(f"{number} {a} {b}{sign}{f' density {tension!r}' * (tension != 1)}{held}")
    return lines


def _wrapped(number: int, items: list[int]) -> str:
    parts = (
        " ".join(map(str, items[i : i + _ON_A_LINE])) for i in range(0, len(items), _ON_A_LINE)
    )
    return f"{number} " + " \\\n  ".join(parts)


def _faces_and_bodies(web: Web) -> list[str]:
    """A face for each cycle, or for each of its runs from one loose end to the next."""
    is_loose = web.valences[web.edges.ends.ravel()] == 1
    sides, cycle = cycles_of(web.around)
    labels, firsts = (
        web.edges.regions.ravel(),
        np.append(0, np.cumsum(web.edges.sizes - 1)).tolist(),
    )
    faces, bodies = list[str](), dict[int, list[int]]()
    for own in np.split(sides, np.flatnonzero(np.diff(cycle)) + 1):
        own = np.roll(own, -is_loose[own].argmax())
        for run in (
            np.split(own, np.flatnonzero(is_loose[own][1:]) + 1) if is_loose[own].any() else [own]
        ):
            if labels[run[0]] >= 0:
                each = [
                    (range(firsts[s // 2] + 1, firsts[s // 2 + 1] + 1), 1 - 2 * (s % 2))
                    for s in run.tolist()
                ]
                faces.append(
                    _wrapped(len(faces) + 1, [sign * i for own, sign in each for i in own[::sign]])
                )
                bodies.setdefault(labels[run[0]], []).append(len(faces))
    return ["FACES", *faces, "BODIES", *(_wrapped(own + 1, bodies[own]) for own in sorted(bodies))]


def to_evolver(network: Network) -> str:
    """A wall is a constraint, with edges of no tension along it that close the faces."""
    if not len(network.regions):
        raise ValueError("The network has no edges left to write.")
    web = web_of(network, 0j)
    if (np.asarray(network.mobilities) != 1).any() or (
        web.walls.table[:, 4:] != [np.pi / 2, np.inf]
    ).any():
        tell("An .fe file keeps no mobilities, and no angles of walls.")
    return "\n".join([*_header(web), *_vertices_and_edges(web), *_faces_and_bodies(web), ""])
