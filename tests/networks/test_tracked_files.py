"""Saved runs of `track`, label images, Surface Evolver's files, and the commands."""

import csv
import json
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure
from PIL import Image

import bgn_jax as bgn
from bgn_jax.io.networks.label_images import labels_of
from tests.curves import approx
from tests.networks.examples import command, grain, mixed, random_labels

LENS = """// Two arcs between two points
STRING
space_dimension 2
parameter rise = 1/2
autopop  scale 0.1 fixed
vertices
1 0 0
2 2 0
3 1 rise
4 1 -rise  /* below */
edges
1 1 4 density 2
2 4 2 density 2
3 2 3 tension 2
4 3 1 density 2 color red
faces
1 1 2 \\
  3 4
read
g 5
"""


@pytest.fixture(scope="module")
def run():
    net = bgn.shapes.voronoi(6).replace(mobilities=lambda a, b: 1.0)
    return bgn.track(net, 4.0, save_at=[0, 0.3])


def test_a_saved_run_opens_whole_but_for_its_laws(run, tmp_path):
    bgn.save(tmp_path / "run.npz", run)
    again = bgn.load(tmp_path / "run.npz")
    assert again.table() == run.table()
    assert [(e.kind, e.t, e.parents) for e in again.events] == [
        (e.kind, e.t, e.parents) for e in run.events
    ]
    with pytest.raises(ValueError, match="mobility is not stored"):
        bgn.track(again.frames[0], 4.0)


def test_the_table_and_the_plots_have_the_statistics(run, tmp_path):
    rows = [row for row in run.table() if row["t"] == 0.3]
    assert sum(row["area"] for row in rows) == approx(6)
    assert all(row["region"] in run.frames[1].neighbours()[row["neighbours"][0]] for row in rows)
    assert bgn.plot.mean_area(run, Figure().add_subplot()).lines[0].get_ydata() == approx(
        6 / run.counts
    )
    bars = bgn.plot.sides(run.frames[0], Figure().add_subplot()).patches
    assert sum(bar.get_center()[0] * bar.get_height() for bar in bars) == approx(6)
    assert bgn.plot.diagnostics(run, Figure().add_subplot()).lines
    bgn.write_vtk(tmp_path / "run.pvd", run)
    assert len(list((tmp_path / "run_frames").iterdir())) == 3


@given(st.integers(0, 10**6))
def test_a_label_image_is_written_as_it_was_read(seed):
    labels = 7 * random_labels(seed)
    assert np.array_equal(
        labels_of(bgn.read_network(labels, lines=False, background=0 if 0 in labels else None)),
        labels,
    )


def test_a_periodic_label_image_has_the_region_at_each_centre(tmp_path):
    net = bgn.shapes.voronoi(9)
    bgn.write_curves(tmp_path / "cells.tif", net, pixels=30)
    y, x = (np.mgrid[:30, :30] + 0.5) / 10
    shifts = [(i, j) for i in (-3, 0, 3) for j in (-3, 0, 3)]
    inside = [
        sum(shapely.contains_xy(own, x + i, 3 - y + j) for i, j in shifts) for own in net.polygons()
    ]
    assert np.array_equal(Image.open(tmp_path / "cells.tif"), 1 + np.argmax(inside, axis=0))


NETWORKS = [lambda: bgn.shapes.voronoi(5), lambda: mixed(mobilities=1), lambda: grain(4, 3)]


@pytest.mark.parametrize("make", NETWORKS)
def test_an_evolver_file_reads_back(make, tmp_path):
    bgn.write_curves(tmp_path / "own.fe", net := make())
    again = bgn.read_network(tmp_path / "own.fe")
    assert again.areas() == approx(net.areas(), nan_ok=True)
    assert (again.energy(), again.period) == (approx(net.energy()), net.period)
    assert (len(again.regions), len(again.walls)) == (len(net.regions), len(net.walls))


@pytest.mark.skipif(not shutil.which("evolver-nox-d"), reason="Surface Evolver is not installed")
def test_surface_evolver_finds_the_same_energy_and_areas(tmp_path):
    bgn.write_curves(path := tmp_path / "own.fe", net := mixed(mobilities=1))
    path.write_text(
        path.read_text()
        + 'read\nforeach body do printf "=%.12g\\n", volume\n'
        + 'printf "=%.12g\\n", total_energy\nquit 0\n'
    )
    said = subprocess.check_output(["evolver-nox-d", path], text=True, input="", timeout=60)
    assert list(map(float, re.findall(r"=(\d\S*)", said))) == approx([*net.areas(), net.energy()])


def test_an_evolver_file_written_by_hand(tmp_path):
    (tmp_path / "lens.fe").write_text(LENS)
    net = bgn.read_network(tmp_path / "lens.fe")
    assert (net.areas(), net.energy()) == (approx([1]), approx(8 * 1.25**0.5))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("STRING", "", "soap film"),
        ("autopop", "gravity_constant 1", "GRAVITY_CONSTANT"),
        ("vertices", "constraint 1\nformula: x^2 = y\nvertices", "curved constraint 1"),
        ("vertices", "torus periods 1 0 0.5 1\nvertices", "slanted PERIODS"),
        ("color red", "fixed", "FIXED on edge 4"),
        ("2 2 0", "2 2 0 fixed", "FIXED vertex 2"),
        ("1 0 0", "1 0 0 boundary 1", "BOUNDARY on vertex 1"),
        ("3 2 3", "3 2 9", "not listed"),
        ("1 rise", "1 __import__", "no number"),
    ],
)
def test_what_is_not_modelled_is_refused_by_name(old, new, message, tmp_path):
    (tmp_path / "lens.fe").write_text(LENS.replace(old, new))
    with pytest.raises(ValueError, match=message):
        bgn.read_network(tmp_path / "lens.fe")


def test_one_command_gives_the_movie_and_its_statistics(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    words = (
        "voronoi:cells=20 --track --time 0.5 --frames 2 -o a.gif -o a.png -o a.npz --table a.csv"
    )
    assert command("evolve", *words.split()).exit_code == 0
    rows = [
        row
        for row in csv.DictReader((tmp_path / "a.csv").read_text().splitlines())
        if row["t"] == "0.5"
    ]
    assert (sum(float(row["area"]) for row in rows), Image.open("a.gif").n_frames) == (
        approx(20),
        3,
    )
    (later,) = json.loads(command("evolve", "a.npz", "--time", 1, "--json").stdout)
    assert later["grains"] == len(rows) - later["vanished"]


def test_a_sweep_runs_seeds_and_resumes(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "a.toml").write_text(
        "time = 0.2\ntrack = true\n[shapes.voronoi]\ncells = 20\nseed = [0, 1]"
    )
    first, again = (command("sweep", "a.toml", "-o", "out", "--json") for _ in range(2))
    assert first.stdout == again.stdout
    assert json.loads(first.stdout)[1]["length"] == approx(
        bgn.track(bgn.shapes.voronoi(20, 1), 0.2).lengths[-1]
    )


def test_networks_in_format_version_4_still_open():
    solved, tracked = bgn.load(Path(__file__).parents[1] / "data" / "networks_v4.npz")
    assert (solved.final.areas().sum(), len(solved.final.walls)) == (approx(1), 4)
    assert tracked.areas.sum(1) == approx([4, 4])
    assert tracked.counts[-1] == 4 - sum(event.kind == "vanish" for event in tracked.events) < 4
