"""Chooses the writer for a file name."""

import os
from collections.abc import Sequence
from pathlib import Path

from bgn_jax.fem.curve import Curve, check_single
from bgn_jax.fem.network.network import Network, check_one_network
from bgn_jax.integrate.solution import Solution
from bgn_jax.io.atomic import atomic_file, write_text
from bgn_jax.io.networks.evolver.write import to_evolver
from bgn_jax.io.networks.label_images import LABEL_FORMATS, to_label_file
from bgn_jax.io.networks.outlines import outlines_of_network
from bgn_jax.io.outline import Outline
from bgn_jax.io.pieces import outlines_of_curves, outlines_of_run
from bgn_jax.io.solutions import Saved
from bgn_jax.io.writers.coordinates import OUTLINE_FORMATS
from bgn_jax.io.writers.geopackage import to_geopackage
from bgn_jax.io.writers.surfaces import to_stl
from bgn_jax.io.writers.vtk import write_series
from bgn_jax.tracking.networks.result import TrackedNetwork
from bgn_jax.tracking.result import TrackedRun

BINARY_FORMATS = (".gpkg", ".stl")
NETWORK_FORMATS = (".fe", *LABEL_FORMATS)


def check_suffix(path: Path, known: Sequence[str]) -> str:
    if path.suffix.lower() not in known:
        raise ValueError(f"{path}: this kind of file can't be written. Use {', '.join(known)}.")
    return path.suffix.lower()


def write_outlines(path: Path, outlines: list[Outline]) -> None:
    if (suffix := check_suffix(path, [*OUTLINE_FORMATS, *BINARY_FORMATS])) in OUTLINE_FORMATS:
        return write_text(path, OUTLINE_FORMATS[suffix](outlines))
    with atomic_file(path) as file:
        file.write(to_stl(outlines) if suffix == ".stl" else to_geopackage(outlines, path.stem))


def write_curves(
    path: str | os.PathLike,
    curves: Curve | Sequence[Curve] | Network | TrackedRun,
    *,
    pixels: int | None = None,
) -> None:
    """Writes .txt, .csv, .geojson, .gpkg or .svg, or profiles (r, z) revolved as .stl.

    Elements of degree k ≥ 2 become 4k points each. A clockwise curve within a counterclockwise one
    is its hole. A run of `track` gives its last frame, with each piece's id. A network gives its
    regions as polygons, and as lines the edges that bound no enclosed region. It can also be a .fe
    file, or a label image as .tif or .npy, with `pixels` along its longer side.
    """
    curves = curves.final if isinstance(curves, TrackedNetwork) else curves
    if (suffix := Path(path).suffix.lower()) in NETWORK_FORMATS and isinstance(curves, Network):
        data = (
            to_evolver(curves).encode()
            if suffix == ".fe"
            else to_label_file(curves, suffix, pixels)
        )
        with atomic_file(path) as file:
            file.write(data)
        return
    if isinstance(curves, TrackedRun):
        outlines = outlines_of_run(curves)
    elif isinstance(curves, Network):
        outlines = outlines_of_network(curves)
    else:
        curves = [curves] if isinstance(curves, Curve) else list(curves)
        for curve in curves:
            check_single(curve)
        outlines = outlines_of_curves(curves)
    if not outlines:
        raise ValueError("There are no curves to write.")
    write_outlines(Path(path), outlines)


def write_vtk(path: str | os.PathLike, solutions: Saved | Sequence[Saved]) -> None:
    """Writes the saved frames as NAME.pvd, for ParaView, with the folder NAME_frames."""
    check_suffix(Path(path), [".pvd"])
    solutions = [solutions] if isinstance(solutions, Saved) else solutions
    for solution in solutions:
        if isinstance(solution, Solution):
            (check_one_network if isinstance(solution.final, Network) else check_single)(
                solution.final
            )
    write_series(Path(path), solutions)
