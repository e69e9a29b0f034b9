"""Waiting times in fresh processes, for docs/speed.md."""

import compileall
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.timing import DOCS, hardware, markdown, write_section

# The name of a row: its case, whether the compilation cache is full, and how often it is run.
ROWS = {
    "twelve first P1 `solve` calls (32 to 256 nodes; 10, 20, 40 steps)": ("solves", False, 1),
    "first `grad` of a `solve`": ("grad", False, 3),
    "first `jit` of that `grad`": ("jit-grad", False, 3),
    "`bgn evolve` on ten cells, empty cache": ("evolve", False, 5),
    "`bgn evolve` on ten cells, full cache": ("evolve", True, 5),
    "`bgn verify ellipse`, empty cache": ("verify", False, 1),
    "`tol=1e-5` on a cell at 1,024 nodes, warm": ("cell", False, 3),
}


def _cells(folder):
    """Real cells if BGN_JAX_OUTLINES has them, and otherwise pixel outlines of the same kind."""
    real = Path(os.environ.get("BGN_JAX_OUTLINES", folder)) / "cells_first10.txt"
    if real.exists():
        return real.resolve(), "real"
    random, angles = np.random.default_rng(0), np.linspace(0, 2 * np.pi, 120, endpoint=False)
    with real.open("w") as file:
        for _ in range(10):
            radii = 25 + sum(np.cos(n * angles + random.uniform(0, 6)) * 8 / n for n in range(2, 9))
            np.savetxt(
                file, np.round(radii * [np.cos(angles), np.sin(angles)]).T, footer=" ", comments=""
            )
    return real, "made-up"


def rows(*pythons):
    """Each row's name, its median seconds under each Python, and the kind of the cells."""
    # pip has done so for a release.
    compileall.compile_dir(DOCS.parent / "bgn_jax", quiet=1)
    program = Path(__file__).with_name("waiting_cases.py")
    with tempfile.TemporaryDirectory() as folder:
        cells, kind = _cells(folder)

        def run(side, case, keep_cache):
            cache = Path(folder) / f"cache{side}"
            if not keep_cache:
                shutil.rmtree(cache, ignore_errors=True)
            environment = {k: v for k, v in os.environ.items() if k != "JAX_COMPILATION_CACHE_DIR"}
            environment["XDG_CACHE_HOME"] = str(cache)
            command = [pythons[side], program, case, cells]
            return float(subprocess.check_output(command, cwd=folder, env=environment))

        for name, (case, keep_cache, rounds) in ROWS.items():
            times = [[run(i, case, keep_cache) for i in range(len(pythons))] for _ in range(rounds)]
            yield name, list(map(statistics.median, zip(*times, strict=True))), kind


def main():
    found = list(rows(sys.executable))
    table = markdown(["case", "time"], [(name, f"{own[0]:.3g} s") for name, own, _ in found])
    cells = found[0][2]
    write_section(
        "speed.md", "waiting", f"Measured on {hardware()}, with {cells} cells.\n\n{table}"
    )


if __name__ == "__main__":
    main()
