"""What `bgn evolve` prints, draws and tabulates for a network."""

from pathlib import Path
from typing import Any

from bgn_jax.cli.printing import print_table
from bgn_jax.io.atomic import check_writable, write_text
from bgn_jax.io.write import check_suffix
from bgn_jax.io.writers.tables import TABLE_FORMATS
from bgn_jax.tracking.networks.result import TrackedNetwork

_MOST_REGIONS = 20
_NOT_PRINTED = ("regions", "reason", "resolved", "degree", "initial_length")


def _flat(row: dict[str, Any]) -> dict[str, Any]:
    return row | {"neighbours": " ".join(map(str, row["neighbours"]))}


def print_network(row: dict[str, Any], title: str) -> None:
    print_table([{name: own for name, own in row.items() if name not in _NOT_PRINTED}], title)
    if 0 < len(row["regions"]) <= _MOST_REGIONS:
        print_table(list(map(_flat, row["regions"])), "\nregions")


def check_table(path: Path, source: str, is_network: bool) -> None:
    if not is_network:
        raise ValueError("--table lists the regions of a network. Add --network, or use --json.")
    check_suffix(path, (".csv", ".json"))
    check_writable(path, [Path(source)])


def write_table(path: Path, run: Any) -> None:
    if isinstance(run, TrackedNetwork):
        rows = run.table()
    else:
        rows = [
            {"t": t} | row for i, t in enumerate(run.ts.tolist()) for row in run.curves[i].table()
        ]
    suffix = path.suffix.lower()
    write_text(path, TABLE_FORMATS[suffix](list(map(_flat, rows)) if suffix == ".csv" else rows))


def draw_grains(path: Path, run: TrackedNetwork, color: str | None) -> None:
    from bgn_jax import plot
    from bgn_jax.plot.axes import panels, save_figure

    figure, (grains, areas, sides) = panels(3, (4.6, 4.4))
    plot.evolution(run, grains, color).set_title(f"t = {run.t:.4g}")
    plot.mean_area(run, areas)
    plot.sides(run, sides)
    save_figure(path, figure)
