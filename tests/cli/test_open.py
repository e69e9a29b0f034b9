"""Open curves and surfaces in the commands."""

import json
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from PIL import Image

import bgn_jax
from tests.curves import approx

slow = pytest.mark.slow
FILM = "--flow surface-diffusion --energy k-fold:4,0.06 --ends wall:angle=150,mobility=100"


@slow
def test_one_command_takes_a_film_to_its_pinch_off(bgn):
    options = "--time 400 --stop-at-contact -o film.gif -o film.npz --json"
    (row,) = bgn(f"evolve film:width=60,height=1 {FILM} {options}").rows
    assert (row["status"], row["time"]) == ("stopped", approx(373, abs=1))
    assert row["area"] == approx(60, rel=1e-3)
    with Image.open("film.gif") as gif:
        assert gif.n_frames == 16
    run = bgn_jax.load("film.npz")
    assert abs(run.final.nodes[100:-100, 1].min()) < 1e-9
    energy = bgn_jax.plot.diagnostics(run).lines[-1]
    assert energy.get_label().startswith("total energy")
    assert (np.diff(energy.get_ydata())[:-1] < 0).all()
    assert len(bgn_jax.plot.evolution(run).lines) == 1


@pytest.mark.usefixtures("unoptimised")
def test_a_path_stands_on_its_chord_stays_open_and_continues(bgn):
    """A half circle on a tilted line, given clockwise."""
    turn = np.exp(1j * np.linspace(0.4 + np.pi, 0.4, 500)) + 3
    np.savetxt("arc.txt", np.stack([turn.real, turn.imag], -1))
    options = "--ends wall --steps 100 --elements 64 --frames 1"
    first = bgn(f"evolve arc.txt {options} --area-fraction 0.75 -o a.npz --json")
    assert "reversed" in first.stderr
    assert first.rows[0]["time"] == approx(0.125, rel=1e-3)
    bgn("evolve a.npz --time 0.25 --frames 1 -o b.geojson -o b.svg -o b.csv -o b.txt")
    assert (
        json.loads(Path("b.geojson").read_text())["features"][0]["geometry"]["type"] == "LineString"
    )
    for suffix in ("geojson", "svg", "csv", "txt"):
        (curve,) = bgn_jax.read_curves(f"b.{suffix}", closed=False)
        found = np.asarray(curve.nodes) @ [1, 1j] - 3
        np.testing.assert_allclose(np.abs(found), np.sqrt(0.5), rtol=2e-3)
        np.testing.assert_allclose(np.angle(found[[0, -1]]), [0.4, 0.4 - np.pi], atol=1e-13)
    assert "is an open path" in bgn("evolve arc.txt --steps 10").stderr


@slow
@pytest.mark.usefixtures("unoptimised")
def test_a_sweep_of_rings_and_paths_with_their_own_walls(bgn):
    turn = np.exp(1j * np.linspace(0, np.pi, 200))
    paths = [turn, 1j * turn + 5, np.append(turn**2, 1)]
    texts = (", ".join(f"{z.real:.15f} {z.imag:.15f}" for z in path) for path in paths)
    Path("all.wkt").write_text("\n".join(f"LINESTRING ({text})" for text in texts))
    Path("ends.toml").write_text('ends = ["wall", "wall:angle=60"]\n[shapes.cap]')
    options = "--steps 100 --elements 64 --time 0.1 --json"
    rows = bgn(f"sweep all.wkt --ends wall {options} -o out").rows
    rows += bgn(f"sweep ends.toml {options} -o grid").rows
    lost = [row["initial_area"] - row["area"] for row in rows]
    assert lost == approx(0.1 * np.pi * np.array([1, 1, 2, 1, 2 / 3]), rel=0.03)
    saved = bgn_jax.load("out/chunk-000000.npz")
    assert [own.settings.ends for own in saved] == ["wall:x=1,y=0", "wall:x=5,y=1,tilt=90", None]


@pytest.mark.usefixtures("unoptimised")
def test_a_surface_is_reported_and_written_revolved(bgn):
    options = "--time 0.125 --steps 200 --elements 64 --frames 1"
    (row,) = bgn(f"evolve sphere {options} -o a.stl -o a.pvd -o a.png -o a.gif --json").rows
    assert [row["surface_area"], row["volume"]] == approx([2 * np.pi, 2**0.5 * np.pi / 3], rel=5e-3)
    facets = np.fromfile("a.stl", np.dtype([("", "<f4", (4, 3)), ("", "<u2")]), offset=84)["f0"]
    assert np.linalg.det(facets[:, 1:]).sum() / 6 == approx(row["volume"], rel=2e-3)
    assert ((facets[:, 0] * facets[:, 1]).sum(-1) > 0.7).all()
    last = ElementTree.parse("a.pvd").findall(".//DataSet")[-1].get("file")
    points, corners, _ = (a.text.split() for a in ElementTree.parse(last).iter("DataArray"))
    # Euler's formula for a closed surface without a hole.
    assert len(points) // 3 - len(corners) // 6 == 2


def test_mistakes(bgn):
    for arguments, cause in (
        ("circle --ends fixed", "needs an open path"),
        ("film --ends wall:y=-1", "1 off its wall"),
        ("film --ends wall:angle=200", "from 0 to 180"),
        ("film --ends axis", "--axisymmetric"),
        ("film --flow willmore", "no form for open curves"),
        ("film --scheme dziuk", "no form for open curves"),
        ("film:depth=3", "This shape has: width, height"),
        ("circle --axisymmetric", "r = x ≥ 0"),
        ("circle -o a.stl", "Add --axisymmetric"),
    ):
        assert cause in bgn(f"evolve {arguments} --time 1", status=2).stderr
    assert "no form for open curves" in bgn("verify cap", status=2).stderr
