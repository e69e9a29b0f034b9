"""Inputs that are odd but have one sensible reading."""

import json

import numpy as np
import pytest
import shapely

import bgn_jax as bgn
from bgn_jax.io.outline import Outline
from bgn_jax.io.read import read_outlines
from bgn_jax.io.writers.geojson import to_geojson
from tests.reading import INPUTS, named_areas, told

ROWS = "0 0\n4 0\n4 3\n0 3\n"


@pytest.mark.parametrize("title", ["{run 3}", "[[a]] b", "<b>lake</b>", "[mm]"])
def test_a_title_in_brackets(title, saved):
    assert named_areas(saved("a.txt", f"{title}\n{ROWS}")) == [("", 12)]


@pytest.mark.parametrize("suffix", ["roi", "prj", "shp", "dbf", "zip", "mat"])
def test_text_under_the_name_of_a_binary_format(suffix, saved):
    assert named_areas(saved(f"a.{suffix}", ROWS)) == [("", 12)]


def test_a_real_prj_file_points_to_its_shapefile(saved):
    with pytest.raises(ValueError, match="one part of a shapefile"):
        named_areas(saved("a.prj", 'GEOGCS["a",DATUM["b",SPHEROID["c",6378137,298.25]]]'))


def test_an_array_that_crosses_itself(tmp_path):
    np.savetxt(tmp_path / "a.txt", points := np.random.default_rng(0).random((200, 2)))
    with told("crosses itself often"):
        assert len(read_outlines(points)[0].points) == 200
    with pytest.raises(ValueError, match="not in order"):
        bgn.read_curves(tmp_path / "a.txt")


@pytest.mark.parametrize(("style", "warning"), [('fill="none"', "painted"), ('x="90"', "outside")])
def test_a_drawing_that_shows_nothing(style, warning, saved):
    text = f'<svg viewBox="0 0 9 9"><rect {style} width="4" height="3"/></svg>'
    with told(warning):
        assert named_areas(saved("a.svg", text)) == [("", 12)]


def test_parallel_strokes_stay_apart(saved):
    text = "0 0\n1 0\n2 0\n3 0\n\n0 1\n1 1\n2 1\n3 1\n"
    assert len(bgn.read_curves(saved("a.txt", text), closed=False)) == 2


def test_a_radius_in_the_second_column_is_pointed_out(saved):
    with told("'r' as y"):
        named_areas(saved("a.txt", f"s r\n{ROWS}"))


def test_unknown_members_are_written_back():
    with told("nucleusGeometry"):
        written = json.loads(to_geojson(read_outlines(INPUTS / "qupath_cells.geojson")))
    given = json.loads((INPUTS / "qupath_cells.geojson").read_text())
    for new, old in zip(written["features"], given["features"], strict=True):
        assert new["nucleusGeometry"] == old["nucleusGeometry"]
        assert new["geometry"]["plane"] == old["geometry"]["plane"]


@pytest.mark.parametrize(("hole", "area"), [((3, 1, 5, 2), 11), ((6, 1, 7, 2), 12)])
def test_a_hole_that_left_its_polygon_gives_valid_geojson(hole, area):
    rings = [
        Outline(shapely.get_coordinates(shapely.box(*box)), place={"feature": 1, "hole": is_hole})
        for box, is_hole in (((0, 0, 4, 3), False), (hole, True))
    ]
    with told("less the holes"):
        shape = shapely.from_geojson(to_geojson(rings)).geoms[0]
    assert shape.is_valid
    assert shape.area == area
