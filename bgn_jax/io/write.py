"""Chooses the writer for a file name."""

import os
from collections.abc import Sequence
from pathlib import Path

from bgn_jax.fem.curve import Curve, check_single, polyline
from bgn_jax.integrate.solution import Solution
from bgn_jax.io.atomic import atomic_file, write_text
from bgn_jax.io.outline import Outline
from bgn_jax.io.writers.coordinates import OUTLINE_FORMATS
from bgn_jax.io.writers.geopackage import to_geopackage
from bgn_jax.io.writers.surfaces import to_stl
from bgn_jax.io.writers.vtk import write_series

BINARY_FORMATS = (".gpkg", ".stl")


def check_suffix(path: Path, known: Sequence[str]) -> str:
    if path.suffix.lower() not in known:
        raise ValueError(f"{path}: this kind of file can't be written. Use {', '.join(known)}.")
    return path.suffix.lower()


def write_outlines(path: Path, outlines: list[Outline]) -> None:
    if (suffix := check_suffix(path, [*OUTLINE_FORMATS, *BINARY_FORMATS])) in OUTLINE_FORMATS:
        return write_text(path, OUTLINE_FORMATS[suffix](outlines))
    with atomic_file(path) as file:
        file.write(to_stl(outlines) if suffix == ".stl" else to_geopackage(outlines, path.stem))


def write_curves(path: str | os.PathLike, curves: Curve | Sequence[Curve]) -> None:
    """Writes .txt, .csv, .geojson, .gpkg or .svg, or profiles (r, z) revolved as .stl.

    Elements of degree k ≥ 2 become 4k points each.
    """
    curves = [curves] if isinstance(curves, Curve) else list(curves)
    if not curves:
        raise ValueError("There are no curves to write.")
    for curve in curves:
        check_single(curve)
    write_outlines(Path(path), [Outline(polyline(curve), closed=curve.closed) for curve in curves])


def write_vtk(path: str | os.PathLike, solutions: Solution | Sequence[Solution]) -> None:
    """Writes the saved frames as NAME.pvd, for ParaView, with the folder NAME_frames."""
    check_suffix(Path(path), [".pvd"])
    solutions = [solutions] if isinstance(solutions, Solution) else solutions
    for solution in solutions:
        check_single(solution.final)
    write_series(Path(path), solutions)
