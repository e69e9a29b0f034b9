import json
from pathlib import Path

import numpy as np
import pytest
import shapely
from PIL import Image

import bgn_jax
from tests.curves import approx, data_points, star, thin_airfoil, turning_number


def assert_half_area(rows, within):
    for row in rows:
        assert row["status"] == "ok"
        assert row["time"] == approx(row["initial_area"] / (4 * np.pi))
        assert row["area"] == approx(row["initial_area"] / 2, rel=within)
    assert all(shapely.Polygon(c.nodes).is_valid for c in bgn_jax.read_curves("final.csv"))


def test_version_names_the_back_end(bgn, backend):
    assert f"{backend} back end" in bgn("--version").stdout


@pytest.mark.parametrize("command", ["", "evolve", "sweep", "converge", "stability", "verify"])
def test_help_has_an_example(bgn, command):
    assert f"bgn {command}" in bgn(command, "--help").stdout.split("Example:")[1]


@pytest.mark.parametrize(
    "source", ["square.txt", "airfoil.txt", pytest.param("spiral", marks=pytest.mark.slow)]
)
def test_hard_outlines_with_default_options(bgn, source):
    upper, lower = thin_airfoil()
    np.savetxt("square.txt", [[0, 0], [1, 0], [1, 1], [0, 1]])
    np.savetxt("airfoil.txt", [*upper[::-1], *lower[1:]])
    assert_half_area(bgn("evolve", source, "--json -o final.csv").rows, 0.005)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "count"),
    [
        ("cells_first10.txt", 10),
        ("clarky_selig.dat", 1),
        ("e850_lednicer.dat", 1),
        ("ne_110m_lakes.geojson", 25),
        ("heart-fill.svg", 1),
    ],
)
def test_real_outlines_with_default_options(bgn, real_outlines, name, count):
    rows = bgn("evolve", real_outlines / name, "--json -o final.csv").rows
    assert len(rows) == count
    assert_half_area(rows, 0.005)


def test_outlines_of_different_sizes_share_a_compilation(bgn, compilations):
    bgn_jax.write_curves("a.txt", [bgn_jax.Curve(star(n, size=n)) for n in (11, 40, 97)])
    result = bgn("evolve a.txt --steps 37 --scheme dziuk")
    assert compilations("integrate") == 1
    assert result.stdout.count(" ok ") == 3


def test_extinction_is_reported_with_its_time(bgn):
    (row,) = bgn("evolve flower --time 9 --json").rows
    assert row["status"] == "extinct"
    assert row["time"] == approx(1.045 / 2, rel=1e-3)


@pytest.mark.slow
def test_willmore_flow_of_real_lakes(bgn, real_outlines):
    source = real_outlines / "ne_110m_lakes.geojson"
    rows = bgn("evolve", source, "--flow willmore --time 0.001 --json -o a.npz").rows
    assert [row["status"] for row in rows] == ["ok"] * 25
    assert [turning_number(run.final.nodes) for run in bgn_jax.load("a.npz")] == [1] * 25


def test_a_spur_with_default_options(bgn):
    np.savetxt("spur.txt", data_points("spur.txt"))
    assert_half_area(bgn("evolve spur.txt --json -o final.csv").rows, 1e-4)


@pytest.mark.slow
def test_a_crossing_on_the_way_is_reported_or_ends_the_run(bgn):
    np.savetxt("strip.txt", [[0, 0], [200, 0], [200, 1], [0, 1]])
    command = "evolve strip.txt --flow surface-diffusion --time 10000 --frames 1 --json"
    result = bgn(command, "-o final.csv")
    (row,), (met,) = result.rows, bgn(command, "--stop-at-contact -o met.npz").rows
    assert (row["status"], row["time"], met["status"]) == ("ok", 10000, "stopped")
    assert shapely.linearrings(bgn_jax.read_curves("final.csv")[0].nodes).is_simple
    assert row["crossed_at"] == approx(met["time"]) == approx(3200, rel=0.05)
    assert f"crosses itself at t = {met['time']:.6g}" in result.stderr
    (later,) = bgn("evolve met.npz --time 10000 --frames 1 --json").rows
    assert (later["length"], later["crossed_at"]) == (approx(row["length"], rel=1e-3), None)
    assert "at the start" in bgn("evolve met.npz --time 1e4 --frames 1 --stop-at-contact").stderr


@pytest.mark.slow
def test_a_poor_run_of_curve_shortening_that_crosses_itself_is_reported(bgn):
    (row,) = bgn("evolve spiral --elements 40 --steps 4 --json").rows
    assert 0 < row["crossed_at"] < row["time"]


def test_a_poor_answer_gets_a_warning_with_the_remedy(bgn):
    result = bgn("evolve flower --steps 2 --elements 32")
    assert "misses the area law" in result.stderr
    assert "more --elements (now 32), --remesh or more --steps" in result.stderr


@pytest.mark.slow
def test_every_output_and_continuing(bgn):
    properties = {"name": "$[red]<b>", "depth": 3}
    geometry = shapely.Polygon(star(centre=(100, 50))).__geo_interface__
    Path("in.json").write_text(
        json.dumps({"type": "Feature", "properties": properties, "geometry": geometry})
    )
    options = (
        "--elements 32 --degree 2 --steps 16 --flow area-preserving --scheme predictor-corrector"
    )
    outputs = " ".join(f"-o a.{suffix}" for suffix in ("npz", "png", "gif", "svg", "pvd", "txt"))
    assert "$[red]<b>" in bgn("evolve in.json --time 0.1", options, outputs).stdout
    with Image.open("a.png") as picture:
        assert np.asarray(picture.convert("L")).std() > 10
    (row,) = bgn("evolve a.npz --time 0.2 -o b.npz -o b.geojson --json").rows
    assert (row["time"], row["degree"]) == (0.2, 2)
    expected = bgn_jax.load("a.npz").final
    method = {
        "flow": bgn_jax.flows.AreaPreserving(),
        "scheme": bgn_jax.schemes.PredictorCorrector(),
    }
    for _ in range(16):
        expected = bgn_jax.step(expected, 0.1 / 16, **method)
    np.testing.assert_allclose(
        bgn_jax.load("b.npz").final.nodes, expected.nodes, rtol=0, atol=1e-10
    )
    (feature,) = json.loads(Path("b.geojson").read_text())["features"]
    assert feature["properties"] == properties
    assert shapely.geometry.shape(feature["geometry"]).contains(shapely.Point(100, 50))
    assert "later --time" in bgn("evolve b.npz --time 0.2", status=2).stderr


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("nothing.txt", "neither a file nor a shape"),
        ("line.txt", "Outline 1: The points are collinear"),
        (".", "folder"),
        ("circle --time -1", "--time must be positive"),
        ("circle --time nan", "finite"),
        ("circle --time 1 --area-fraction 0.5", "not both"),
        ("circle --area-fraction 1.5", "below 1"),
        ("circle --steps 0", "--steps"),
        ("circle --elements 10000000000", "limit"),
        ("circle --elements 100000 --frames 10000", "fewer --frames"),
        ("circle --degree 0", "degree"),
        ("circle --flow willmore", "--time"),
        ("circle --flow wilmore --time 1", "Choose from"),
        ("circle --flow willmore --time 1 --scheme dziuk", "curve shortening only"),
        ("figure-eight", "--time"),
        ("line.txt -o line.txt", "never overwritten"),
        ("circle -o missing/a.png", "can't be written"),
        ("circle -o a.doc", ".geojson"),
    ],
)
def test_mistakes_get_one_line_before_any_run(bgn, arguments, cause):
    Path("line.txt").write_text("0 0\n1 1\n2 2\n")
    result = bgn("evolve", arguments, status=2)
    assert cause in result.stderr.splitlines()[-1]
    assert not result.stdout
    assert [path.name for path in Path().iterdir()] == ["line.txt"]
