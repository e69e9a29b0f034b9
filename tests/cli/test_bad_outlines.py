import csv
import json
from pathlib import Path

import numpy as np
import shapely

from tests.curves import approx, star
from tests.reading import INPUTS


def test_evolve_gives_a_bad_outline_its_row_and_writes_the_others(bgn):
    result = bgn("evolve", INPUTS / "one_flat_polygon.geojson", "--json -o a.geojson", status=1)
    assert [row["area"] for row in result.rows] == [approx(8, rel=1e-3), None, approx(2, rel=1e-3)]
    assert "three distinct points" in result.rows[1]["reason"]
    assert "error: Outline 2 can't be run" in result.stderr
    assert len(json.loads(Path("a.geojson").read_text())["features"]) == 2


def test_so_does_a_sweep_also_when_it_resumes(bgn):
    Path("junk.txt").write_text("nothing")
    command = "sweep junk.txt junk.txt", INPUTS / "one_figure_eight.csv", "--chunk 2 -o out --json"
    rows = bgn(*command, status=1).rows
    assert [row["status"] for row in rows] == ["invalid", "invalid", "ok", "invalid"]
    assert rows[2]["area"] == approx(50, rel=1e-4)
    again = bgn(*command, status=1)
    assert ("1 of 2 chunks" in again.stderr, again.rows) == (True, rows)
    assert (
        "no rows"
        in next(csv.DictReader(Path("out/summary.csv").read_text().splitlines()))["reason"]
    )


def test_repeated_warnings_are_summarised(bgn):
    touching = np.array([[0, 0], [4, 0], [4, 4], [2, 0], [0, 4]])
    np.save("a.npy", [touching * size for size in range(1, 41)])
    for command in ("evolve", "sweep --chunk 4 -o out"):
        lines = bgn(command, "a.npy --elements 32 --steps 2").stderr.splitlines()
        assert any("touches" in line and "more like this" in line for line in lines)
        assert len(lines) < 10


def test_geojson_keeps_its_crs_ids_parts_and_holes(bgn):
    given = json.loads((INPUTS / "hole_and_crs.geojson").read_text())
    parts = {
        "type": "MultiPolygon",
        "coordinates": [[star(centre=(x, 0))[::-1].tolist()] for x in (0, 9)],
    }
    given["features"].append(
        {"type": "Feature", "id": 0, "properties": {"a": 1}, "geometry": parts}
    )
    Path("in.geojson").write_text(json.dumps(given))
    bgn("evolve in.geojson --time 0.01 -o a.npz")
    bgn("evolve a.npz --time 0.1 -o out.geojson")
    found = json.loads(Path("out.geojson").read_text())
    assert found["crs"] == given["crs"]
    assert [(own["id"], own["properties"]) for own in found["features"]] == [
        ("pond", {}),
        (0, {"a": 1}),
    ]
    pond, islands = (shapely.geometry.shape(own["geometry"]) for own in found["features"])
    assert (pond.is_valid, pond.area) == (True, approx(9600, rel=1e-5))
    rings = [pond.exterior, *pond.interiors, *(own.exterior for own in islands.geoms)]
    assert [ring.is_ccw for ring in rings] == [True, False, True, True]
