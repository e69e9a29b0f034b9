"""A VTK time series for ParaView: a .pvd index, and a .vtp file for each outline and time."""

import hashlib
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, SubElement, tostring

import numpy as np
import shapely

from bgn_jax.fem.network.measures import polylines
from bgn_jax.fem.network.network import Network, graph_of
from bgn_jax.integrate.solution import is_surface
from bgn_jax.io.atomic import write_text
from bgn_jax.io.outline import Outline
from bgn_jax.io.pieces import outlines_of_curves
from bgn_jax.io.solutions import Saved
from bgn_jax.io.writers.surfaces import revolved
from bgn_jax.tracking.result import TrackedRun

_FRAME_NAME = re.compile(r"[0-9a-f]{16}\.vtp")


def frame_folder(path: Path) -> Path:
    return path.with_name(f"{path.stem}_frames")


def _cells(outline: Outline, revolves: bool) -> tuple[np.ndarray, np.ndarray]:
    points, closed = outline.points, outline.closed
    if not revolves:
        return np.pad(points, ((0, 0), (0, 1))), np.arange(len(points) + closed)[None] % len(points)
    xyz, triangles = revolved(points, closed)
    return xyz, triangles[:, ::-1] if outline.place.get("hole") else triangles


def _poly_data(
    points: list[np.ndarray], cells: dict[str, list[np.ndarray]], data: dict[str, np.ndarray]
) -> str:
    """`cells` has tables of "Lines" or "Polys", and `data` whole numbers for each cell."""

    def add_array(parent: Element, parts: Iterable[Any], **attributes: str) -> None:
        array = SubElement(parent, "DataArray", attributes, format="ascii")
        array.text = " ".join(repr(own) for part in parts for own in np.ravel(part).tolist())

    root = Element("VTKFile", type="PolyData", version="0.1")
    sizes = {f"NumberOf{kind}": str(sum(map(len, own))) for kind, own in cells.items()}
    sizes = {"NumberOfPoints": str(sum(map(len, points)))} | sizes
    piece = SubElement(SubElement(root, "PolyData"), "Piece", sizes)
    add_array(SubElement(piece, "Points"), points, type="Float64", NumberOfComponents="3")
    for kind, tables in cells.items():
        listed = SubElement(piece, kind)
        add_array(listed, tables, type="Int64", Name="connectivity")
        ends = np.cumsum([len(cell) for own in tables for cell in own], dtype=int)
        add_array(listed, [ends], type="Int64", Name="offsets")
    for name, values in data.items():
        add_array(SubElement(piece, "CellData", Scalars=name), [values], type="Int64", Name=name)
    return tostring(root, encoding="unicode")


def _of_outlines(outlines: list[Outline], ids: list[int] | None, revolves: bool) -> str:
    found = [_cells(own, revolves) for own in outlines]
    firsts = np.cumsum([0, *(len(xyz) for xyz, _ in found)])
    cells = [own + first for (_, own), first in zip(found, firsts, strict=False)]
    data = {} if ids is None else {"piece": np.repeat(np.array(ids, int), list(map(len, cells)))}
    return _poly_data([xyz for xyz, _ in found], {"Polys" if revolves else "Lines": cells}, data)


def _of_network(network: Network) -> str:
    """Its edges as lines of the region −1, and its regions as triangles."""
    graph, polygons = graph_of(network), np.array(network.polygons(), object)
    points, sizes = polylines(graph, graph.unrolled(network.nodes))
    lines = [own[None] for own in np.split(np.arange(len(points)), np.cumsum(sizes))[:-1]]
    valid = shapely.make_valid(polygons, method="structure", keep_collapsed=False)
    parts, region = shapely.get_parts(
        shapely.constrained_delaunay_triangles(valid), return_index=True
    )
    corners = shapely.get_coordinates(parts).reshape(-1, 4, 2)[:, :3].reshape(-1, 2)
    cells = {"Lines": lines, "Polys": [len(points) + np.arange(len(corners)).reshape(-1, 3)]}
    xyz = np.pad(np.concatenate([points, corners]), ((0, 0), (0, 1)))
    return _poly_data([xyz], cells, {"region": np.append(np.full(len(lines), -1), region)})


def _frame(run: Saved, index: int) -> str:
    own: Any = run.frames[index] if isinstance(run, TrackedRun) else run.curves[index]
    if isinstance(own, Network):
        return _of_network(own)
    if isinstance(run, TrackedRun):
        return _of_outlines(outlines_of_curves(own), run.ids[index], is_surface(run))
    return _of_outlines(outlines_of_curves([own]), None, is_surface(run))


def write_series(path: Path, solutions: Sequence[Saved]) -> None:
    """Outlines have their own times; at each time, each shows its latest frame.

    Frames are named by their content and the index comes last, so an earlier series stays whole
    until the new one is.
    """
    folder = frame_folder(path)
    folder.mkdir(exist_ok=True)
    root = Element("VTKFile", type="Collection", version="0.1")
    collection = SubElement(root, "Collection")
    names: list[list[str]] = []
    for solution in solutions:
        names.append([])
        for i in range(len(solution.ts)):
            text = _frame(solution, i)
            names[-1].append(hashlib.sha256(text.encode()).hexdigest()[:16] + ".vtp")
            write_text(folder / names[-1][-1], text)
    own_times = [np.asarray(solution.ts) for solution in solutions]
    for time in np.unique(np.concatenate(own_times)).tolist():
        for part, (ts, files) in enumerate(zip(own_times, names, strict=True)):
            latest = files[max(int(np.searchsorted(ts, time, "right")) - 1, 0)]
            file = f"{folder.name}/{latest}"
            SubElement(collection, "DataSet", timestep=repr(time), part=str(part), file=file)
    write_text(path, tostring(root, encoding="unicode") + "\n")
    current = {name for files in names for name in files}
    for old in folder.iterdir():
        if _FRAME_NAME.fullmatch(old.name) and old.name not in current:
            old.unlink()
