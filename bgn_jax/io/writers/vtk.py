"""A VTK time series for ParaView: a .pvd index, and a .vtp file for each outline and time."""

import hashlib
import re
from collections.abc import Sequence
from pathlib import Path
from xml.etree.ElementTree import Element, SubElement, tostring

import numpy as np

from bgn_jax.fem.curve import polyline
from bgn_jax.fem.points import Points
from bgn_jax.integrate.solution import Solution, is_surface
from bgn_jax.io.atomic import write_text
from bgn_jax.io.writers.surfaces import revolved

_FRAME_NAME = re.compile(r"[0-9a-f]{16}\.vtp")


def frame_folder(path: Path) -> Path:
    return path.with_name(f"{path.stem}_frames")


def _poly_data(points: Points, closed: bool, revolves: bool) -> str:
    def add_array(parent: Element, values: np.ndarray, **attributes: str) -> None:
        array = SubElement(parent, "DataArray", attributes, format="ascii")
        array.text = " ".join(map(repr, values.ravel().tolist()))

    if revolves:
        kind, (xyz, cells) = "Polys", revolved(points, closed)
    else:
        kind, xyz = "Lines", np.pad(points, ((0, 0), (0, 1)))
        cells = np.arange(len(points) + closed)[None] % len(points)
    root = Element("VTKFile", type="PolyData", version="0.1")
    sizes = {"NumberOfPoints": str(len(xyz)), f"NumberOf{kind}": str(len(cells))}
    piece = SubElement(SubElement(root, "PolyData"), "Piece", sizes)
    add_array(SubElement(piece, "Points"), xyz, type="Float64", NumberOfComponents="3")
    listed = SubElement(piece, kind)
    add_array(listed, cells, type="Int64", Name="connectivity")
    add_array(listed, cells.shape[1] * np.arange(1, len(cells) + 1), type="Int64", Name="offsets")
    return tostring(root, encoding="unicode")


def write_series(path: Path, solutions: Sequence[Solution]) -> None:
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
            curve = solution.curves[i]
            text = _poly_data(polyline(curve), curve.closed, is_surface(solution))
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
