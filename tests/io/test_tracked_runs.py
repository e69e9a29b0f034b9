"""Runs of `track` in files and plots."""

import json
from pathlib import Path
from xml.etree import ElementTree

import matplotlib.pyplot as plt
import numpy as np
import pytest
import shapely
from PIL import Image

import bgn_jax as bgn
from bgn_jax.plot.pieces import lineage_colours
from tests.curves import approx
from tests.pieces import disc, forced

DATA = Path(__file__).parents[1] / "data"


@pytest.fixture(scope="module")
def run():
    """Two discs merge, a third vanishes, and a ring keeps its hole."""
    curves = [disc(1), disc(1.1, 2.3), disc(0.1, 0, 4), disc(3, 10), disc(2, 10, hole=True)]
    return bgn.track(curves, 0.1, tol=1e-4, flow=forced(3.0), save_at=[0, 0.02])


def described(run):
    frames = [[(own.closed, np.asarray(own.nodes).tolist()) for own in f] for f in run.frames]
    events = [(e.kind, e.t, e.point.tolist(), e.parents, e.children) for e in run.events]
    rest = run.ids, run.status, run.stats, run.tol, run.t_end, run.resolved, run.settings
    return run.ts.tolist(), frames, events, rest


def test_a_run_opens_as_it_was_saved(run, tmp_path):
    plain = bgn.solve(disc(1), 0.1)
    bgn.save(tmp_path / "a.npz", [run, plain])
    tracked, other = bgn.load(tmp_path / "a.npz")
    assert described(tracked) == described(run)
    assert np.array_equal(other.final.nodes, plain.final.nodes)


def test_version_4_opens():
    saved = bgn.load(DATA / "tracked_v4.npz")
    assert [(own.kind, own.parents) for own in saved.events] == [("vanish", (1,))]
    assert (saved.ids, saved.areas) == ([[0]], approx([np.pi / 2], rel=5e-3))


@pytest.mark.parametrize("name", ["ts", "counts", "ids", "sizes", "closed", "nodes"])
def test_a_damaged_run_is_refused(run, tmp_path, name):
    bgn.save(path := tmp_path / "a.npz", run)
    arrays = dict(np.load(path))
    np.savez(path, **arrays | {f"0/{name}": arrays[f"0/{name}"][1:]})
    with pytest.raises(ValueError, match="can't be opened"):
        bgn.load(path)


@pytest.mark.parametrize("whole", [True, False], ids=["run", "list"])
def test_a_hole_is_written_as_a_hole(run, tmp_path, whole):
    for name in ("a.geojson", "a.svg"):
        bgn.write_curves(tmp_path / name, run if whole else run.final)
    features = json.loads((tmp_path / "a.geojson").read_text())["features"]
    shapes = [shapely.geometry.shape(own["geometry"]) for own in features]
    assert [len(own.interiors) for own in shapes] == [1, 0]
    assert sum(own.area for own in shapes) == approx(run.areas[-1])
    assert [own["properties"].get("piece") for own in features] == [[None] * 2, [3, 5]][whole]
    paths = ElementTree.parse(tmp_path / "a.svg").getroot()
    assert [own.get("d").count("M") for own in paths] == [2, 1]


def test_a_cavity_in_a_solid_faces_inward(tmp_path):
    import trimesh

    cavity = bgn.Curve(bgn.shapes.sphere(1).nodes[::-1], closed=False)
    bgn.write_curves(tmp_path / "a.stl", [bgn.shapes.sphere(2), cavity])
    assert trimesh.load(tmp_path / "a.stl").volume == approx(28 * np.pi / 3, rel=5e-3)


def test_paraview_gets_each_piece_with_its_id(run, tmp_path):
    bgn.write_vtk(tmp_path / "a.pvd", run)
    sets = list(ElementTree.parse(tmp_path / "a.pvd").iter("DataSet"))
    assert [float(own.get("timestep")) for own in sets] == [0, 0.02, 0.1]
    for own, ids, frame in zip(sets, run.ids, run.frames, strict=True):
        arrays = ElementTree.parse(tmp_path / own.get("file")).iter("DataArray")
        found = {array.get("Name"): np.array(array.text.split(), float) for array in arrays}
        assert found["piece"].tolist() == ids
        last = found["connectivity"][int(found["offsets"][-2]) : -1].astype(int)
        assert np.array_equal(found[None].reshape(-1, 3)[last, :2], frame[-1].nodes)


def test_a_plot_fills_the_pieces_but_not_the_hole(run):
    colours = lineage_colours(run)
    assert colours[5] == colours[0] != colours[3]
    for draw in (bgn.plot.evolution, bgn.plot.curve):
        ax = draw(run)
        ax.figure.canvas.draw()
        picture = np.asarray(ax.figure.canvas.buffer_rgba())[::-1, :, :3] / 255
        places = ax.transData.transform([(10, 0), (12.5, 0), (0, 0)]).astype(int)
        expected = [(1, 1, 1), *(0.55 + 0.45 * np.array(colours[i][:3]) for i in (3, 5))]
        np.testing.assert_allclose(picture[places[:, 1], places[:, 0]], expected, atol=0.01)
    assert len(bgn.plot.evolution(run, color="time").collections[0].get_array()) == 12
    counts = bgn.plot.diagnostics(run).figure.axes[1].lines[0].get_ydata()
    assert counts.tolist() == [5, 4, 3, 3]
    plt.close("all")


def test_a_gif_has_each_frame(run, tmp_path):
    bgn.plot.save_gif(tmp_path / "a.gif", run)
    with Image.open(tmp_path / "a.gif") as gif:
        assert gif.n_frames == 3
