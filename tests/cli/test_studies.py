import csv
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

import bgn_jax
from bgn_jax.analysis import SmoothCurve
from bgn_jax.analysis.studies.meshes import check_resolved
from bgn_jax.analysis.studies.table import Table
from bgn_jax.workflow.starts import shape_named
from tests.curves import approx, ellipse_from, star


def assert_drawn(path):
    with Image.open(path) as picture:
        assert np.asarray(picture.convert("L")).std() > 10


@pytest.mark.slow
def test_converge_on_a_file(bgn):
    np.savetxt("a.txt", ellipse_from(0)(np.arange(400) / 400))
    rows = bgn(
        "converge a.txt --degrees 2 --elements 128,256 --json -o a.csv -o a.tex -o a.png"
    ).rows
    assert rows[1]["spatial_order"] == approx(2, abs=0.15)
    stored = list(csv.DictReader(Path("a.csv").read_text().splitlines()))
    assert [float(row["total"]) for row in stored] == [row["total"] for row in rows]
    assert f"& {rows[1]['spatial_order']:.2f} &" in Path("a.tex").read_text()
    assert_drawn("a.png")


@pytest.mark.slow
def test_converge_gives_the_published_table_of_surface_diffusion(bgn):
    """Jiang, Su and Zhang, J. Comput. Phys. 530, 113901, Table 1."""
    rows = bgn(
        "converge ellipse --flow surface-diffusion --scheme classical,predictor-corrector --time "
        "0.05 --degree 1 --elements 160,320,640,1280 --steps 8,16,32,64 --json -o a.png"
    ).rows
    published = [8.58e-3, 4.02e-3, 1.96e-3, 9.67e-4, 1.79e-3, 4.25e-4, 1.02e-4, 2.47e-5]
    # It has three digits, and its reference polygon of 10,000 nodes is itself off by 4e-7.
    found = [row["symmetric_difference"] for row in rows]
    np.testing.assert_allclose(found, published, rtol=0.005, atol=5e-7)
    assert_drawn("a.png")


@pytest.mark.slow
def test_a_pixel_outline_is_refused_with_a_remedy_that_works(bgn):
    np.savetxt("cell.txt", np.round(60 * star(300)))
    for command in ("verify", "converge"):
        assert "--smooth 0.02" in bgn(f"{command} cell.txt", status=2).stderr.splitlines()[-1]
    rows = bgn("converge cell.txt --smooth 0.02 --degree 2 --elements 128,256 --json").rows
    assert rows[1]["spatial_order"] == approx(2, abs=0.15)


@pytest.mark.slow
def test_stability(bgn):
    rows = bgn("stability --tau 0.01,0.001 --elements 32 --steps 2 --json -o a.png").rows
    assert [row["study"] for row in rows] == ["tau", "tau", "map", "map", "time", "time"]
    assert [row["rate"] for row in rows[:4]] == approx([0.932, 0.977, 0.916, 16.8], rel=0.01)
    assert_drawn("a.png")


@pytest.mark.slow
def test_verify_passes_on_the_ellipse(bgn):
    rows = bgn("verify --json -o a.png").rows
    assert {row["degree"] for row in rows} == {None, 1, 2, 3}
    assert all(row["passed"] for row in rows)
    assert_drawn("a.png")


def test_a_failed_claim_is_shown_and_sets_the_exit_status(bgn, monkeypatch):
    table = Table("claims", [{"claim": "a", "passed": True}, {"claim": "b", "passed": False}])
    monkeypatch.setattr(bgn_jax.analysis, "verify", lambda *_, **__: table)
    result = bgn("verify circle", status=1)
    assert "FAIL" in result.stdout
    assert "1 of 2 claims failed" in result.stderr


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("converge --elements 32", "at least two"),
        ("converge --elements 32,x", "commas"),
        ("stability --tau 0.01", "at least two"),
        ("verify --time 1", "extinction"),
        ("verify figure-eight", "crosses itself"),
    ],
)
def test_mistakes(bgn, arguments, cause):
    assert cause in bgn(arguments, status=2).stderr.splitlines()[-1]


@pytest.mark.parametrize("shape", ["spiral", "rounded-rectangle"])
def test_a_shape_with_fine_features_is_studied_with_a_warning(shape):
    with pytest.warns(UserWarning, match="may be slow|under-resolved") as caught:
        check_resolved(SmoothCurve.from_curve(shape_named(shape)(elements=256, degree=8), None))
    assert "may be slow" in str(caught[-1].message)
