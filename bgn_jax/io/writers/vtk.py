"""A VTK time series for ParaView: a .pvd index, and a .vtp file for each outline and time."""

import hashlib
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, SubElement, tostring

import numpy as np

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


def _poly_data(outlines: list[Outline], ids: list[int] | None, revolves: bool) -> str:
    def add_array(parent: Element, parts: Iterable[Any], **attributes: str) -> None:
        array = SubElement(parent, "DataArray", attributes, format="ascii")
        array.text = " ".join(repr(own) for part in parts for own in np.ravel(part).tolist())

    found, kind = [_cells(own, revolves) for own in outlines], "Polys" if revolves else "Lines"
    firsts = np.cumsum([0, *(len(xyz) for xyz, _ in found)])
    cells = [own + first for (_, own), first in zip(found, firsts, strict=False)]
    root = Element("VTKFile", type="PolyData", version="0.1")
    sizes = {"NumberOfPoints": str(firsts[-1]), f"NumberOf{kind}": str(sum(map(len, cells)))}
    piece = SubElement(SubElement(root, "PolyData"), "Piece", sizes)
    points = (xyz for xyz, _ in found)
    add_array(SubElement(piece, "Points"), points, type="Float64", NumberOfComponents="3")
    listed = SubElement(piece, kind)
    add_array(listed, cells, type="Int64", Name="connectivity")
    ends = np.cumsum([len(cell) for own in cells for cell in own], dtype=int)
    add_array(listed, [ends], type="Int64", Name="offsets")
    if ids is not None:
        each = (np.full(len(own), number) for own, number in zip(cells, ids, strict=True))
        add_array(SubElement(piece, "CellData", Scalars="piece"), each, type="Int64", Name="piece")
    return tostring(root, encoding="unicode")


def _frame(run: Saved, index: int) -> str:
    if isinstance(run, TrackedRun):
        return _poly_data(outlines_of_curves(run.frames[index]), run.ids[index], is_surface(run))
    return _poly_data(outlines_of_curves([run.curves[index]]), None, is_surface(run))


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
