"""Writers, plots, saved runs and commands."""

import json
from xml.etree import ElementTree

import jax
import numpy as np
import pytest
import shapely
from matplotlib.figure import Figure
from PIL import Image

import bgn_jax as bgn
from tests.curves import approx
from tests.networks.examples import command, grain, mixed, three_neighbours


@pytest.fixture(scope="module")
def run():
    return bgn.solve(mixed(names=list("abcde")), 1e-3, 4, save_every=2)


@pytest.fixture
def source(tmp_path):
    (tmp_path / "three.geojson").write_text(json.dumps(three_neighbours()))
    return tmp_path / "three.geojson"


@pytest.mark.parametrize("suffix", ["geojson", "svg", "gpkg"])
def test_written_regions_read_back(suffix, tmp_path):
    net = bgn.smooth(three_neighbours(), 1.0)
    bgn.write_curves(tmp_path / f"own.{suffix}", net)
    again = bgn.read_network(tmp_path / f"own.{suffix}")
    assert again.areas() == approx(net.areas())
    assert len(again.regions) == 6
    assert again.names == net.names or suffix == "svg"


def test_edges_that_enclose_nothing_are_written_as_lines(tmp_path):
    bgn.write_curves(tmp_path / "own.geojson", grain(3, 2))
    features = json.loads((tmp_path / "own.geojson").read_text())["features"]
    assert [own["geometry"]["type"] for own in features] == ["Polygon"] + ["LineString"] * 3


def test_a_saved_run_opens_whole_and_goes_on(run, tmp_path):
    bgn.save(tmp_path / "run.npz", run)
    again = bgn.load(tmp_path / "run.npz")
    assert jax.tree.all(jax.tree.map(np.array_equal, again, run))
    assert (again.final.names, len(again.final.walls)) == (list("abcde"), 4)
    assert np.array_equal(again.areas, run.areas)
    later = [bgn.solve(own.final, 1e-3, 4, save_every=2).final.nodes for own in (again, run)]
    assert np.array_equal(*later)


def test_a_saved_network_with_a_wrong_index_is_refused(run, tmp_path):
    bgn.save(tmp_path / "run.npz", run)
    arrays = dict(np.load(tmp_path / "run.npz"))
    np.savez(tmp_path / "run.npz", **arrays | {"0/graph/ends": arrays["0/graph/ends"] + 5})
    with pytest.raises(ValueError, match="don't fit together"):
        bgn.load(tmp_path / "run.npz")


def test_paraview_gets_each_region_as_triangles(run, tmp_path):
    bgn.write_vtk(tmp_path / "run.pvd", run)
    last = ElementTree.parse(tmp_path / "run.pvd").findall(".//DataSet")[-1].get("file")
    tree = ElementTree.parse(tmp_path / last)
    points, corners, regions = (
        np.array(tree.find(f".//{own}/DataArray").text.split(), float)
        for own in ("Points", "Polys", "CellData")
    )
    triangles = shapely.polygons(points.reshape(-1, 3)[corners.astype(int).reshape(-1, 3)])
    areas = np.bincount(regions[regions >= 0].astype(int), shapely.area(triangles))
    assert areas == approx(run.final.areas())


def test_plots_fill_the_regions(run, tmp_path):
    cells = bgn.shapes.voronoi(9)
    ax = bgn.plot.curve(cells, Figure().add_subplot())
    box = shapely.box(0, 0, *cells.period)
    parts = [shapely.Polygon(own.vertices) & box for own in ax.collections[0].get_paths()]
    assert shapely.area(parts).sum() == approx(9)
    for color in ("time", "curvature"):
        assert (
            len(bgn.plot.evolution(run, Figure().add_subplot(), color).collections[0].get_paths())
            == 5
        )
    labels = [own.get_label() for own in bgn.plot.diagnostics(run, Figure().add_subplot()).lines]
    assert labels[-1] == f"surface energy / {run.curves[0].energy():.4g}"
    bgn.plot.save_gif(tmp_path / "run.gif", run)
    assert Image.open(tmp_path / "run.gif").n_frames == 3


def test_the_smooth_command(source, tmp_path):
    outputs = "-o", tmp_path / "out.geojson", "-o", tmp_path / "out.png"
    done = command("smooth", source, "--scale", 1, "--json", *outputs)
    assert json.loads(done.stdout)["largest_area_change"] < 1e-12
    written = json.loads((tmp_path / "out.geojson").read_text())
    assert written["crs"] == three_neighbours()["crs"]
    assert [own["properties"]["people"] for own in written["features"]] == [0, 1, 2]
    assert "Give --scale" in command("smooth", source).stderr


def test_evolve_takes_a_network_and_continues_it(source, tmp_path):
    options = "--flow", "area-preserving", "--steps", 20, "-o", tmp_path / "run.npz"
    assert command("evolve", source, "--network", "--time", 0.1, *options).exit_code == 0
    done = command(
        "evolve", tmp_path / "run.npz", "--time", 0.2, "--json", "-o", tmp_path / "a.json"
    )
    (row,) = json.loads(done.stdout)
    assert [own["area"] for own in row["regions"]] == approx([30, 42, 48], rel=1e-3)
    assert (row["time"], bgn.read_network(tmp_path / "a.json").names[2]) == (0.2, "north")
    assert "no form for networks" in command("evolve", source, "--network", "--remesh").stderr


def test_touching_outlines_get_one_warning(source):
    said = command("evolve", source, "--time", 0.01, "--elements", 256).stderr
    assert said.count("--network") == said.count("bgn smooth") == 1
