"""Reads a planar string model. What it does not model is refused by name."""

import re
from typing import Any, NamedTuple

import jax
import numpy as np

from bgn_jax.ends.kinds import Wall
from bgn_jax.fem.network.network import Network
from bgn_jax.fem.network.walls import Walls
from bgn_jax.io.limits import check_points
from bgn_jax.io.networks.evolver.syntax import Datafile, value_of
from bgn_jax.io.notices import tell
from bgn_jax.topology.networks.join import joined
from bgn_jax.topology.networks.web import Edges, Web
from bgn_jax.topology.paths import as_rows

# They say how Evolver steps or draws, and nothing of the geometry.
_SETTINGS = re.compile(
    r"\b(autopop|area_normalization|effective_area|conj_grad|linear|keep_macros|clipped|connected|"
    r"(autochop|scale|scale_limit|constraint_tolerance)[ \t:=]+\S+([ \t]+fixed)?|"
    r"gravity_constant[ \t:=]+0(\.0*)?(?!\S)|evolver_version[ \t]+\S+)"
)
_WITH_A_VALUE = ("density", "tension", "volume", "color", "original", "volconst", "actual_volume")
_WRAPS = {"*": 0, "+": 1, "-": -1}


class _Header(NamedTuple):
    names: dict[str, float]
    dimensions: int
    period: tuple[float, float] | None
    walls: dict[str, Wall]


def _refuse(what: str) -> ValueError:
    return ValueError(
        f"It has {what}, which is not modelled. Only planar strings are, with tensions, fixed "
        "loose ends, straight constraints, or a rectangular torus."
    )


def _wall(number: str, formula: str, names: dict[str, float]) -> Wall:
    def at(x: float, y: float) -> float:
        own = names | {"x": x, "x1": x, "y": y, "x2": y}
        return value_of(left, own) - value_of(right or "0", own)

    left, _, right = formula.partition("=")
    c, normal = at(0, 0), np.array([at(1, 0), at(0, 1)]) - at(0, 0)
    scale = np.abs(normal).sum()
    if not scale or abs(at(-2.3, 3.7) - c - normal @ [-2.3, 3.7]) > 1e-9 * (scale + abs(c)):
        raise _refuse(f"the curved constraint {number}")
    return Wall(through=-c * normal / (normal @ normal), direction=(normal[1], -normal[0]))


def _header(text: str) -> _Header:
    def taken(pattern: str) -> list[Any]:
        nonlocal text
        found, text = re.findall(pattern, text), re.sub(pattern, " ", text)
        return found

    if not taken(r"\bstring\b"):
        raise _refuse("no keyword STRING, and so a soap film")
    dimensions, is_torus = (
        taken(r"\bspace_dimension[ \t:]+(\d+)") or ["3"],
        taken(r"\btorus(?:_filled)?\b"),
    )
    if dimensions[0] != "2" and (is_torus or dimensions[0] != "3"):
        raise _refuse(f"the SPACE_DIMENSION {dimensions[0]}")
    definitions = taken(r"(?:\bparameter|#define)\s+(\w+)[ \t=]+([^\n]+)")
    periods = taken(r"\bperiods\b[\s:]+(\S+)\s+(\S+)\s+(\S+)\s+(\S+)") or [("1", "0", "0", "1")]
    constraints = taken(r"\bconstraint\s+(\w+)\s+(?:formula|function)[ \t:]+([^\n]+)")
    if rest := _SETTINGS.sub(" ", text).split():
        special = [own for own in rest if own in ("nonnegative", "nonpositive", "global", "convex")]
        raise _refuse(f"the keyword {(special or rest)[0].strip(':')[:40].upper()}")
    names = {"pi": np.pi}
    for name, formula in definitions:
        names[name] = value_of(formula, names)
    width, *skew, height = (value_of(own, names) for own in periods[0])
    if any(skew):
        raise _refuse("slanted PERIODS")
    walls = {number: _wall(number, formula, names) for number, formula in constraints}
    return _Header(names, int(dimensions[0]), (width, height) if is_torus else None, walls)


def _attributes(words: list[str], what: str) -> dict[str, Any]:
    found, rest = dict[str, Any](), words[::-1]
    while rest:
        word = rest.pop()
        if word in _WITH_A_VALUE and rest:
            found[word] = rest.pop()
        elif word in ("constraint", "constraints"):
            while rest and rest[-1].isdecimal():
                found.setdefault("constraints", []).append(rest.pop())
        elif word in ("fixed", "bare", "no_refine"):
            found[word] = True
        else:
            raise _refuse(f"the attribute {word[:40].upper()} on {what}")
    return found


def _numbers(row: list[str]) -> int:
    return next((i for i, own in enumerate(row) if not re.fullmatch(r"[-+]?\d+", own)), len(row))


def _regions(
    file: Datafile, rows: dict[int, int], vectors: np.ndarray
) -> tuple[np.ndarray, list[str]]:
    """Bodies, or faces if there are none."""
    faces = {}
    for row in file.lists.get("faces", []):
        if float(_attributes(row[_numbers(row) :], f"face {row[0]}").get("density", 0)):
            raise _refuse(f"a DENSITY on face {row[0]}")
        faces[int(row[0])] = np.array(row[1 : _numbers(row)], int)
    bodies = file.lists.get("bodies") or [[str(own)] * 2 for own in faces]
    regions, area, has_volumes = np.full((len(rows), 2), -1), 0.0, False
    for region, row in enumerate(bodies):
        own = _attributes(row[_numbers(row) :], f"body {row[0]}")
        has_volumes |= "volume" in own
        if float(own.get("density", 0)):
            raise _refuse(f"a DENSITY, and so gravity, on body {row[0]}")
        for face in map(int, row[1 : _numbers(row)]):
            signed = faces[abs(face)] if face > 0 else -faces[abs(face)][::-1]
            edges = [rows[abs(own)] for own in signed.tolist()]
            regions[edges, 1 * (signed < 0)], steps = region, np.sign(signed) * vectors[edges]
            area += (np.cumsum(steps).conj() * steps).imag.sum()
    if has_volumes:
        tell(
            "Its VOLUMEs are not read. The area-preserving flow keeps the areas as they are drawn."
        )
    is_whole = bool(len(bodies)) and area < 0 and len(faces) == len(bodies)
    return regions[:, :: -1 if is_whole else 1], [row[0] for row in bodies]


def _web(file: Datafile, header: _Header) -> tuple[Web, list[str]]:
    """Each of the file's edges is one of its own. Those along a wall are left out."""
    vertices, edges = file.lists["vertices"], file.lists["edges"]
    check_points(len(vertices) + len(edges))
    number = {int(row[0]): i for i, row in enumerate(vertices)}
    z = np.array(
        [
            complex(value_of(row[1], header.names), value_of(row[2], header.names))
            for row in vertices
        ]
    )
    if header.dimensions == 3 and len({value_of(row[3], header.names) for row in vertices}) > 1:
        raise _refuse("vertices at different heights z")
    held = [_attributes(row[1 + header.dimensions :], f"vertex {row[0]}") for row in vertices]
    ends, skipped = np.array([(number[int(row[1])], number[int(row[2])]) for row in edges]), 3
    points = z[ends]
    if header.period is not None:
        wraps, skipped = np.array([(_WRAPS[row[3]], _WRAPS[row[4]]) for row in edges]), 5
        points[:, 1] += (wraps * header.period) @ [1, 1j]
    own = [_attributes(row[skipped:], f"edge {row[0]}") for row in edges]
    tension = np.array(
        [value_of(a.get("density", a.get("tension", "1")), header.names) for a in own]
    )
    rows = {int(row[0]): i for i, row in enumerate(edges)}
    regions, names = _regions(file, rows, points[:, 1] - points[:, 0])
    is_fixed, slides = (np.array([key in a for a in held]) for key in ("fixed", "constraints"))
    for row, attributes, value in zip(edges, own, tension, strict=True):
        for word in {"fixed", "constraints"} & attributes.keys() if value else ():
            raise _refuse(f"the attribute {word.upper()} on edge {row[0]}")
    is_kept = ~((tension == 0) & (is_fixed | slides)[ends].all(1))
    table = Edges(
        ends, regions, np.full(len(ends), -1), tension, np.ones(len(ends)), np.full(len(ends), 2)
    )
    web = Web(points.ravel(), table, z, slides, Walls((), np.zeros((0, 6))), header.period).only(
        is_kept
    )
    for i in np.flatnonzero(is_fixed & ((web.valences > 1) | slides & (web.valences > 0))):
        if len(held[i].get("constraints", ())) < 2:
            raise _refuse(f"the FIXED vertex {vertices[i][0]}, on a constraint or between edges")
    for i in np.flatnonzero((web.valences == 1) & ~is_fixed & ~slides):
        raise _refuse(f"the free loose end at vertex {vertices[i][0]}")
    return web, names


def read_evolver(text: str) -> Network:
    """In NumPy, and in double precision."""
    file = Datafile.of(text)
    if not (file.lists.get("vertices") and file.lists.get("edges")):
        raise ValueError("It lists no VERTICES or no EDGES.")
    header = _header(file.header)
    try:
        web, names = _web(file, header)
    except LookupError as error:
        raise ValueError(
            f"A line of its lists is too short, or names what is not listed ({error})."
        ) from None
    web = joined(web)
    edges, walls = np.split(as_rows(web.z), web.end_rows[1:, 0]), list(header.walls.values())
    with jax.enable_x64(True):
        own = web.edges.regions, web.edges.tension
        return jax.device_get(Network(edges, *own, walls=walls, period=header.period, names=names))
