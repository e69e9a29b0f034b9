import csv
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

import bgn_jax
from tests.curves import approx, star

GRID = """
time = [0.1, 0.2, 9.0]
steps = 10
elements = 32

[shapes.ellipse]
a = [1.0, 1.2, 1.4, 1.6, 1.8, 2.0, 2.2, 2.4]
b = [1.0, 1.1, 1.2]
"""
COMMAND = [sys.executable, "-m", "bgn_jax", "sweep", "grid.toml"]


@pytest.fixture(autouse=True)
def _grid(bgn):
    Path("grid.toml").write_text(GRID)


def final_nodes(folder):
    paths = sorted(Path(folder).glob("chunk-*.npz"))
    return np.array([run.final.nodes for path in paths for run in bgn_jax.load(path)])


@pytest.mark.slow
def test_a_killed_sweep_resumes_to_the_same_result(bgn):
    rows = bgn("sweep grid.toml --chunk 1 -o whole --json").rows
    assert [row["status"] for row in rows] == ["ok", "ok", "extinct"] * 24
    assert (rows[-2]["a"], rows[-2]["b"], rows[-2]["time"]) == (2.4, 1.2, 0.2)

    with subprocess.Popen([*COMMAND, "--chunk", "1", "-o", "killed"]) as process:
        while process.poll() is None and not Path("killed/chunk-000002.npz").exists():
            time.sleep(0.002)
        process.kill()
    done = {path: path.stat().st_mtime_ns for path in Path("killed").glob("chunk-*")}
    assert 3 <= len(done) < 72
    assert f"{len(done)} of 72" in bgn("sweep grid.toml --chunk 1 -o killed").stderr
    assert done == {path: path.stat().st_mtime_ns for path in done}
    assert sorted(os.listdir("killed")) == sorted(os.listdir("whole"))
    assert Path("killed/summary.csv").read_text() == Path("whole/summary.csv").read_text()
    np.testing.assert_array_equal(final_nodes("killed"), final_nodes("whole"))


def test_outline_files_and_a_folder_with_another_sweep(bgn):
    for name, size in (("=a.txt", 1), ("b.txt", 2)):
        np.savetxt(name, star(size=size))
    bgn("sweep =a.txt b.txt --steps 100 --elements 128 -o out")
    before = Path("out/summary.csv").read_text()
    first, second = csv.DictReader(before.splitlines())
    assert first["source"] == "'=a.txt"
    assert float(second["area"]) == approx(4 * float(first["area"]))
    assert (
        "different sweep"
        in bgn("sweep =a.txt b.txt --steps 99 --elements 128 -o out", status=2).stderr
    )
    np.savetxt("b.txt", star(size=3))
    assert (
        "different sweep"
        in bgn("sweep =a.txt b.txt --steps 100 --elements 128 -o out", status=2).stderr
    )
    assert "other files" in bgn("sweep b.txt -o .", status=2).stderr
    assert Path("out/summary.csv").read_text() == before


@pytest.mark.slow
def test_members_report_a_crossing_or_stop_at_it(bgn):
    Path("grid.toml").write_text(
        "stop_at_contact = [false, true]\n[shapes.rounded-rectangle]\nwidth = [20, 200]"
    )
    result = bgn("sweep grid.toml --flow surface-diffusion --time 1e4 --elements 512 -o a --json")
    assert [row["status"] for row in result.rows] == ["ok", "ok", "ok", "stopped"]
    met = approx(result.rows[3]["time"])
    assert [row["crossed_at"] for row in result.rows] == [None, None, met, None]
    assert "1 members meet themselves" in result.stderr
    assert bgn_jax.load("a/chunk-000000.npz")[3].status is bgn_jax.Status.stopped


def test_a_version_1_folder_still_resumes(bgn):
    """Two circles, of which the first is done."""
    shutil.copytree(Path(__file__).parents[1] / "data" / "sweep_v1", "old")
    Path("grid.toml").write_text("time = 0.1\nsteps = 10\n[shapes.circle]\nradius = [1.0, 2.0]")
    result = bgn("sweep grid.toml --elements 32 --chunk 1 -o old --json")
    assert "1 of 2 chunks" in result.stderr
    areas = [row["initial_area"] - row["area"] for row in result.rows]
    assert areas == approx([0.2 * np.pi] * 2, rel=0.02)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("stepz = 3\n[shapes.circle]", "Unknown key 'stepz'"),
        ("[shapes.blob]", "Unknown shape"),
        ("[shapes.circle]\nradius = 'big'", "must be a number"),
        ("[shapes.circle]\nradius = [1, -1]", "radius must be positive"),
        ("flow = 'willmore'\n[shapes.circle]", "--time"),
        ("steps = 3", "[shapes.ellipse]"),
        ("steps = ", "grid.toml"),
    ],
)
def test_a_bad_grid_leaves_no_folder(bgn, text, cause):
    Path("grid.toml").write_text(text)
    assert cause in bgn("sweep grid.toml -o out", status=2).stderr
    assert not Path("out").exists()
