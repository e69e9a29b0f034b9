import csv
import json
from pathlib import Path
from xml.etree import ElementTree

import equinox as eqx
import jax
import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

import bgn_jax as bgn
from bgn_jax.io.atomic import atomic_file
from bgn_jax.io.outline import Outline
from bgn_jax.io.read import read_outlines
from bgn_jax.io.write import write_outlines
from bgn_jax.io.writers.tables import to_latex
from tests.curves import COARSE, approx, radii, star

VERSION_1 = Path(__file__).parents[1] / "data" / "solution_v1.npz"

outlines = st.builds(
    lambda count, x, y, size: star(count, (x * 10**size, y * 10**size), 10**size),
    *(st.integers(3, 30), st.floats(-1e3, 1e3), st.floats(-1e3, 1e3), st.floats(-6, 6)),
)


@pytest.mark.parametrize("suffix", [".txt", ".csv", ".geojson", ".svg"])
@given(st.lists(outlines, min_size=1, max_size=3))
def test_outlines_round_trip(tmp_path, suffix, points):
    bgn.write_curves(tmp_path / f"a{suffix}", [bgn.Curve(part) for part in points])
    for curve, part in zip(bgn.read_curves(tmp_path / f"a{suffix}"), points, strict=True):
        np.testing.assert_array_equal(curve.nodes, part)


@given(st.text(min_size=1))
@example('=cmd|"/c calc"!A1')
@example("</title><script>\r\x00")
def test_names_stay_text(tmp_path, name):
    named = [Outline(star(), name, {"name": name, name: [1, None]})]
    for suffix in (".csv", ".svg", ".geojson"):
        write_outlines(tmp_path / f"a{suffix}", named)
        np.testing.assert_allclose(
            read_outlines(tmp_path / f"a{suffix}")[0].points[:24], star(), atol=1e-14
        )
    assert read_outlines(tmp_path / "a.geojson")[0].properties == named[0].properties
    assert len(list(ElementTree.parse(tmp_path / "a.svg").iter())) == 4
    header, row, *_ = csv.reader((tmp_path / "a.csv").read_text("utf-8").splitlines())
    assert not any(cell.lstrip().startswith(tuple("=+-@")) for cell in header + row[3:])


def test_latex_is_escaped():
    assert r"\textbackslash{}input\{x\} \& 5\% $\le$ $\tau$ & 0.5 \\" in to_latex(
        [{"a": r"\input{x} & 5% ≤ τ", "b": 0.5}]
    )


def test_version_1_still_opens():
    """64 nodes of the unit circle, 10 steps to t = 0.1, every fifth saved."""
    run = bgn.load(VERSION_1)
    radius = [1.0]
    for _ in range(10):
        radius.append(radius[-1] / (1 + 0.01 / (radius[-1] * np.cos(np.pi / 64)) ** 2))
    np.testing.assert_allclose(radii(run.curves), np.outer(radius[::5], np.ones(64)), rtol=1e-13)
    assert (run.ts.tolist(), run.status, run.t_end, run.tol) == (
        approx([0, 0.05, 0.1]),
        bgn.Status.ok,
        0.1,
        None,
    )
    assert (run.settings.flow, run.settings.scheme, run.settings.steps) == (
        "curve-shortening",
        "classical",
        10,
    )
    assert run.stats == {"accepted": 10, "rejected": 0}


@COARSE
def test_solutions_round_trip(tmp_path):
    failed = bgn.solve(
        bgn.Curve(np.float32(star())), 1.0, tol=1e-3, scheme=bgn.schemes.DeTurck(0.25), throw=False
    )
    batch = jax.tree.map(lambda leaf: np.stack([leaf] * 2), failed)
    for original in (failed, batch, [failed, bgn.load(VERSION_1)]):
        bgn.save(tmp_path / "run", original)
        assert eqx.tree_equal(bgn.load(tmp_path / "run"), jax.device_get(original))
    assert bgn.load(tmp_path / "run")[0].settings.scheme == "deturck:0.25"


def test_files_of_versions_2_and_3_open_and_tell_what_their_status_does():
    stopped, failed = (bgn.load(VERSION_1.with_name(f"solution_v{n}.npz")) for n in (2, 3))
    assert (stopped.status, stopped.t, stopped.reason) == (bgn.Status.stopped, 0.125, None)
    assert (failed.final.closed, failed.reason) == (False, bgn.Status.degenerate.message)


def test_other_files_are_refused(tmp_path):
    arrays, path = dict(np.load(VERSION_1)), tmp_path / "a.npz"
    future = json.dumps(json.loads(arrays["header"].item()) | {"version": 99})
    for change, cause in [
        ({"header": np.array(future)}, "version 99.*upgrade"),
        ({"0/ts": np.array([{}, {}, {}])}, "allow_pickle"),
        ({"0/ts": np.zeros(5)}, "don't fit"),
    ]:
        np.savez(path, **arrays | change)
        with pytest.raises(ValueError, match=cause):
            bgn.load(path)
    path.write_bytes(VERSION_1.read_bytes()[:900])
    with pytest.raises(ValueError, match="can't be opened"):
        bgn.load(path)


def test_a_failed_write_leaves_the_old_file(tmp_path):
    def interrupted():
        with atomic_file(tmp_path / "a") as file:
            file.write(b"half")
            raise KeyboardInterrupt

    (tmp_path / "a").write_text("old")
    with pytest.raises(KeyboardInterrupt):
        interrupted()
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_the_vtk_series_has_each_frame_as_a_closed_line(tmp_path):
    run = bgn.load(VERSION_1)
    bgn.write_vtk(tmp_path / "run.pvd", run)
    entries = list(ElementTree.parse(tmp_path / "run.pvd").iter("DataSet"))
    assert [float(entry.get("timestep")) for entry in entries] == approx([0, 0.05, 0.1])
    points, line, _ = ElementTree.parse(tmp_path / entries[-1].get("file")).iter("DataArray")
    np.testing.assert_array_equal(
        np.array(points.text.split(), float).reshape(-1, 3)[:, :2], run.final.nodes
    )
    assert list(map(int, line.text.split())) == [*range(64), 0]
