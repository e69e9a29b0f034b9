"""What `bgn evolve` prints and writes."""

import dataclasses
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from bgn_jax.cli.network_outputs import draw_grains, print_network
from bgn_jax.cli.options import EVOLVE_FORMATS, NETWORK_FORMATS, PICTURE_FORMATS
from bgn_jax.cli.printing import print_table
from bgn_jax.fem.curve import polyline
from bgn_jax.fem.network.network import Network
from bgn_jax.io.atomic import check_writable
from bgn_jax.io.libraries import import_extra
from bgn_jax.io.networks.outlines import outlines_of_network
from bgn_jax.io.notices import tell
from bgn_jax.io.outline import Outline
from bgn_jax.io.pieces import outlines_of_run
from bgn_jax.io.solutions import Saved, save_with_notes
from bgn_jax.io.write import BINARY_FORMATS, check_suffix, write_curves, write_outlines, write_vtk
from bgn_jax.io.writers.coordinates import OUTLINE_FORMATS
from bgn_jax.io.writers.escape import printable
from bgn_jax.io.writers.tables import to_json
from bgn_jax.io.writers.vtk import frame_folder
from bgn_jax.tracking.networks.result import TrackedNetwork
from bgn_jax.tracking.result import TrackedRun
from bgn_jax.workflow.evolve import Result
from bgn_jax.workflow.jobs import holds_surfaces
from bgn_jax.workflow.rows import is_unresolved

_MAX_PANELS, _MAX_ROWS = 30, 40
_PRINTED = (
    "outline",
    "name",
    "status",
    "time",
    "steps",
    "elements",
    "curves",
    "area",
    "length",
    "surface_area",
    "volume",
    "crossed_at",
)


def _short(row: dict[str, Any]) -> dict[str, Any]:
    deviation = row["area_law_deviation"]
    law = None if deviation is None else f"{deviation:+.3%}"
    reason = row["reason"] and row["reason"].split(". ")[0][:70]
    shown = {name: row.get(name) for name in _PRINTED}
    mesh = "unresolved" if is_unresolved(row) else "remeshed" if row["remeshed"] else None
    return shown | {"off_area_law": law, "mesh": mesh, "reason": reason}


def _print_some(rows: list[dict[str, Any]], what: str) -> None:
    if rows:
        more = f", of which the first {_MAX_ROWS}" if len(rows) > _MAX_ROWS else ""
        print_table(rows[:_MAX_ROWS], f"\n{what}: {len(rows)}{more}")


def _print_tracked(row: dict[str, Any], title: str) -> None:
    def flat(own: dict[str, Any]) -> dict[str, Any]:
        shown: dict[str, Any] = {}
        for name, value in own.items():
            if name in ("point", "centroid"):
                shown |= dict(zip("xy", value, strict=True))
            else:
                shown[name] = ", ".join(map(str, value)) if isinstance(value, list) else value
        return shown | {"hole": own.get("hole") or None}

    print_table([_short(row | {"remeshed": False})], title)
    _print_some(list(map(flat, row["events"])), "events")
    _print_some(list(map(flat, row["pieces"])), "pieces")


def print_results(results: list[Result], as_json: bool) -> None:
    rows = [own.row for own in results]
    if as_json:
        return print(to_json(rows), end="")
    first = next(own.solution for own in results if own.solution is not None)
    if "regions" in rows[0]:
        return print_network(rows[0], f"{first.settings.flow}, {first.settings.scheme} scheme")
    if isinstance(first, TrackedRun):
        return _print_tracked(rows[0], f"{first.settings.flow}, {first.settings.scheme} scheme")
    title = f"{first.settings.flow}, {first.settings.scheme} scheme, degree {first.curves.degree}"
    print_table(list(map(_short, rows)), title)


def check_outputs(paths: Iterable[Path], source: str, revolves: bool, is_network: bool) -> None:
    for path in paths:
        suffix = check_suffix(path, EVOLVE_FORMATS)
        check_writable(path, [Path(source)])
        if suffix == ".stl" and not (revolves or holds_surfaces(source)):
            raise ValueError("An .stl file holds a surface of revolution. Add --axisymmetric.")
        if suffix in NETWORK_FORMATS and not is_network:
            raise ValueError(f"A {suffix} file holds a network. Add --network.")
        if suffix == ".gpkg":
            import_extra("pyogrio", "maps")
        if suffix == ".pvd" and frame_folder(path).exists():
            check_writable(frame_folder(path) / "frame.vtp")


def _draw(path: Path, outlines: list[Outline], solutions: list[Saved], color: str | None) -> None:
    from bgn_jax import plot
    from bgn_jax.plot.axes import panels, save_figure
    from bgn_jax.plot.curves import panel_size

    if len(solutions) > _MAX_PANELS:
        tell(f"{path} shows the first {_MAX_PANELS} of {len(solutions)} outlines.")
    solutions = solutions[:_MAX_PANELS]
    if path.suffix.lower() == ".gif":
        return plot.save_gif(path, solutions, y_down=outlines[0].y_down)
    size = panel_size(solutions[0], (5.5, 4.5)) if len(solutions) == 1 else (3.4, 2.7)
    figure, axes = panels(len(solutions), size)
    for number, (ax, outline, solution) in enumerate(
        zip(axes, outlines, solutions, strict=False), 1
    ):
        plot.evolution(solution, ax, color)
        ax.yaxis.set_inverted(outline.y_down)
        is_whole = isinstance(solution, TrackedRun) or isinstance(solution.final, Network)
        name = f"t = {solution.t:.4g}" if is_whole else f"outline {number}"
        ax.set_title(printable(outline.name)[:40] or name, parse_math=False)
    save_figure(path, figure)


def _final_outlines(result: Result) -> list[Outline]:
    if (run := result.solution) is not None and isinstance(run.final, Network):
        return outlines_of_network(run.final)
    if isinstance(run, TrackedRun):
        return outlines_of_run(run, result._outlines)
    return (
        [dataclasses.replace(result._outlines[0], points=polyline(run.final))]
        if run is not None
        else []
    )


def _subject(result: Result) -> tuple[Outline, dict[str, Any]]:
    """What a picture and a saved file say of its outlines."""
    outlines = result._outlines
    if not isinstance(result.solution, TrackedRun):
        return outlines[0], outlines[0].notes()
    whole = Outline(np.zeros((0, 2)), result.name, y_down=any(own.y_down for own in outlines))
    return whole, {"outlines": [own.notes() for own in outlines]}


def write_output(path: Path, results: list[Result], color: str | None) -> bool:
    """Of the outlines that ran. Says whether there was anything to write."""
    ran = [own for own in results if own.solution is not None]
    solutions = [own.solution for own in ran if own.solution is not None]
    suffix, subjects = path.suffix.lower(), list(map(_subject, ran))
    if suffix in (*OUTLINE_FORMATS, *BINARY_FORMATS):
        if not (outlines := [outline for own in ran for outline in _final_outlines(own)]):
            tell(f"All curves have vanished, so {path} is not written.")
            return False
        write_outlines(path, outlines)
    elif suffix in NETWORK_FORMATS:
        write_curves(path, solutions[0].final)
    elif suffix in PICTURE_FORMATS and isinstance(solutions[0], TrackedNetwork):
        draw_grains(path, solutions[0], color)
    elif suffix == ".npz":
        notes = [own for _, own in subjects]
        save_with_notes(path, solutions if len(solutions) > 1 else solutions[0], notes)
    elif suffix == ".pvd":
        write_vtk(path, solutions)
    else:
        _draw(path, [own for own, _ in subjects], solutions, color)
    return True
