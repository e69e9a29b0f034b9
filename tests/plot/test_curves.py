import dataclasses

import jax
import numpy as np
import pytest
from matplotlib.figure import Figure
from PIL import Image

import bgn_jax as bgn


@pytest.fixture(scope="module")
def run():
    return jax.device_get(bgn.solve(bgn.shapes.circle(), 0.3, 100, save_every=25))


def test_high_degree_elements_are_drawn_curved():
    ax = Figure().add_subplot()
    assert bgn.plot.curve(bgn.shapes.circle(1.0, 4, 5), ax) is ax
    line, interior, ends = (drawn.get_xydata() for drawn in ax.lines)
    assert (len(interior), len(ends)) == (16, 4)
    np.testing.assert_allclose(np.linalg.norm(line[1:] + line[:-1], axis=1) / 2, 1, atol=1e-4)


def test_colours_are_times_or_curvatures(run):
    by_time, by_curvature = (
        bgn.plot.evolution(run, Figure().add_subplot(), color).collections[0].get_array()
        for color in ("time", "curvature")
    )
    np.testing.assert_array_equal(by_time, run.ts)
    np.testing.assert_allclose(by_curvature[::64], (1 - 2 * run.ts) ** -0.5, rtol=0.01)


def test_diagnostics(run):
    area = bgn.plot.diagnostics(run, Figure().add_subplot()).lines[1]
    np.testing.assert_allclose(area.get_ydata(), 1 - 2 * run.ts, atol=0.01)


def test_the_gif_has_a_picture_for_each_frame(run, tmp_path):
    bgn.plot.save_gif(tmp_path / "a.gif", run)
    with Image.open(tmp_path / "a.gif") as gif:
        assert gif.n_frames == 5


def test_a_graded_mesh_shows_its_element_lengths(run):
    angles = np.cumsum(np.geomspace(0.01, 1, 24))
    graded = bgn.Curve(np.c_[np.cos(angles), np.sin(angles)], closed=False)
    (dots,) = bgn.plot.curve(graded, Figure().add_subplot()).collections
    np.testing.assert_allclose(dots.get_array()[:-1], 2 * np.sin(np.diff(angles) / 2))
    remeshed = dataclasses.replace(run, settings=dataclasses.replace(run.settings, remesh=True))
    _, right = bgn.plot.diagnostics(remeshed, Figure().add_subplot()).figure.axes
    shown = right.collections[0].get_paths()[0].vertices[:, 1]
    np.testing.assert_allclose([shown.max(), shown.min()], run.lengths[np.array([0, -1])] / 64)
