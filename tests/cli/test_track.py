"""--track, and the plain runs that name it."""

import csv
import json
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
import shapely
from PIL import Image

import bgn_jax
from tests.curves import approx

FILM = "film:width=60,height=0.5 --flow surface-diffusion --ends wall:angle=150"


def write_features(path, **geometries):
    features = [
        {"type": "Feature", "properties": {"name": name, "kind": "lake"}, "geometry": own}
        for name, own in ((name, own.__geo_interface__) for name, own in geometries.items())
    ]
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))


@pytest.fixture
def lakes(tmp_path):
    ring = shapely.box(0, 0, 6, 6) - shapely.box(2, 2, 4, 4)
    write_features(tmp_path / "lakes.geojson", ring=ring, pond=shapely.box(9, 0, 10, 1))


def test_outlines_run_together_with_their_holes_and_continue(bgn, tmp_path, lakes):
    done = bgn("evolve lakes.geojson --track --time 0.4 --tol 1e-3 -o a.geojson -o a.npz -o a.png")
    assert "warning" not in done.stderr
    assert "vanish" in done.stdout
    (feature,) = json.loads((tmp_path / "a.geojson").read_text())["features"]
    assert feature["properties"] == {"name": "ring", "kind": "lake", "piece": 0}
    assert shapely.geometry.shape(feature["geometry"]).area == approx(32, rel=1e-3)

    (row,) = bgn("evolve a.npz --time 1 --json -o b.txt").rows
    assert [(own["parents"], own["t"]) for own in row["events"]] == [
        ([2], approx(0.5 / np.pi, rel=0.01)),
        ([1], approx(2 / np.pi, rel=0.01)),
    ]
    (piece,) = row["pieces"]
    assert (piece["name"], piece["centroid"]) == ("ring", approx([3, 3], abs=0.01))
    assert piece["area"] == approx(36 - 2 * np.pi, rel=1e-3)
    assert abs(row["area_law_deviation"]) < 1e-3


def test_the_default_end_is_half_the_total_area(bgn, lakes):
    (row,) = bgn("evolve lakes.geojson --track --tol 1e-3 --json").rows
    assert row["area"] == approx(16.5, rel=2e-3)
    gone = bgn("evolve lakes.geojson --track --tol 1e-3 --area-fraction 0 -o a.txt -o a.gif")
    assert "a.txt is not written" in gone.stderr


def test_the_default_end_counts_outlines_that_share_a_border_as_one(bgn, tmp_path):
    write_features(tmp_path / "a.geojson", a=shapely.box(0, 0, 2, 2), b=shapely.box(2, 0, 4, 2))
    done = bgn("evolve a.geojson --track --tol 1e-3 --json")
    assert "share a border" in done.stderr
    assert (done.rows[0]["time"], done.rows[0]["area"]) == approx((2 / np.pi, 4), rel=2e-3)
    assert abs(done.rows[0]["area_law_deviation"]) < 2e-3


def test_holes_come_from_labels_and_from_direction(bgn, tmp_path):
    labels = np.zeros((30, 50), np.uint8)
    labels[3:27, 3:27], labels[10:20, 10:20], labels[5:15, 35:45] = 1, 0, 2
    Image.fromarray(labels).save(tmp_path / "labels.png")
    for command in ("labels.png -o a.txt", "a.txt"):
        done = bgn(f"evolve {command} --track --time 1 --tol 1e-3 --json")
        assert "warning" not in done.stderr
        assert sorted(own["hole"] for own in done.rows[0]["pieces"]) == [False, False, True]


def test_mistakes_are_named(bgn, tmp_path):
    write_features(tmp_path / "a.geojson", a=shapely.box(0, 0, 2, 2), b=shapely.box(1, 1, 3, 3))
    for command, message in (
        ("a.geojson", "Outline 1 ('a') and outline 2 ('b') overlap"),
        ("circle --steps 5", "Leave out --steps"),
        ("circle --flow vesicle --time 1", "Vesicles don't split"),
        ("circle --flow willmore", "--time"),
    ):
        assert message in bgn(f"evolve {command} --track", status=2).stderr


def test_a_sweep_runs_each_outline_with_its_holes_and_resumes(bgn, tmp_path, lakes):
    command = "sweep lakes.geojson --track --time 0.4 --tol 1e-3 --chunk 1 -o out --json"
    rows = bgn(command).rows
    assert [(own["name"], own["curves"], own["vanished"]) for own in rows] == [
        ("ring", 2, 0),
        ("pond", 0, 1),
    ]
    (tmp_path / "out" / "chunk-000001.npz").unlink()
    again = bgn(command)
    assert "1 of 2 chunks are done" in again.stderr
    assert again.rows == rows
    assert bgn_jax.load(tmp_path / "out" / "chunk-000001.npz")[0].events[0].kind == "vanish"
    with (tmp_path / "out" / "summary.csv").open() as file:
        assert [own["curves"] for own in csv.DictReader(file)] == ["2", "0"]
    assert "different sweep" in bgn(command.replace("--track", ""), status=2).stderr


@pytest.mark.slow
def test_one_command_writes_a_gif_of_islands_and_a_plain_run_names_it(bgn, tmp_path):
    (row,) = bgn(f"evolve {FILM} --time 300 --tol 1e-4 --track -o a.gif --json").rows
    assert [own["area"] for own in row["pieces"]] == approx([15, 15], rel=1e-3)
    with Image.open(tmp_path / "a.gif") as gif:
        assert gif.n_frames == 17
    assert "--track follows" in bgn(f"evolve {FILM} --time 300 --tol 1e-4 --no-remesh").stderr


@pytest.mark.slow
def test_plain_outlines_that_run_into_each_other_name_the_option(bgn, tmp_path):
    write_features(tmp_path / "a.geojson", a=shapely.box(0, 0, 9, 1), b=shapely.box(0, 1.5, 9, 2.5))
    said = bgn("evolve a.geojson --flow area-preserving --time 3 --tol 1e-3").stderr
    assert "Outline 1 crosses outline 2" in said
    assert "--track" in said


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="no SIGINT")
def test_ctrl_c_still_writes_the_frames(tmp_path):
    """The script says when the run is under way. A background job would ignore the signal."""
    script = (
        "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "import pathlib; from bgn_jax.tracking import clock; from bgn_jax.cli import main\n"
        "tick = clock.Clock.tick\n"
        "clock.Clock.tick = lambda own: (tick(own), own.t and pathlib.Path('began').touch())\n"
        "main()"
    )
    words = ["evolve", "circle", "--track", "--time", "0.4", "--max-step", "1e-6", "-o", "a.npz"]
    with subprocess.Popen([sys.executable, "-c", script, *words], cwd=tmp_path) as process:
        while process.poll() is None and not (tmp_path / "began").exists():
            time.sleep(0.05)
        process.send_signal(signal.SIGINT)
        assert process.wait(60) == 130
    run = bgn_jax.load(tmp_path / "a.npz")
    assert run.status == bgn_jax.Status.interrupted
    assert run.areas[-1] == approx(np.pi - 2 * np.pi * run.t, rel=1e-3)
