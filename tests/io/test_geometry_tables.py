"""Tables with a geometry in each row."""

import csv
import io

import openpyxl
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st

from bgn_jax.io.read import read_outlines
from tests.reading import named_areas, told

A, B = shapely.box(0, 0, 4, 3), shapely.box(5, 5, 6, 7)
FORMS = [shapely.to_wkt, shapely.to_geojson, lambda own: own.wkb_hex, lambda own: own.wkt.lower()]


@settings(max_examples=60)
@given(
    st.sampled_from(",;\t|"),
    st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    st.sampled_from(FORMS),
    st.permutations(range(4)),
    st.sampled_from(["utf-8-sig", "utf-16", "cp1252"]),
)
def test_any_layout(saved, delimiter, quoting, form, order, encoding):
    rows = [["x", "y", "name", "shape"], [2, 1.5, "é (a, b", form(A)], [5.5, 6, "b", form(B)]]
    writer = csv.writer(text := io.StringIO(), delimiter=delimiter, quoting=quoting)
    writer.writerows([row[i] for i in order] for row in rows)
    assert named_areas(saved("a.csv", text.getvalue(), encoding)) == [("é (a, b", 12), ("b", 2)]


def test_without_quotes_or_a_header(saved):
    assert named_areas(saved("a.csv", f"7,{A}\n8,{B}\n")) == [("7", 12), ("8", 2)]


def test_properties_and_the_crs(saved):
    (outline,) = read_outlines(saved("a.csv", f'code,n,geom\n007,3,"SRID=3857;{A}"\n'))
    assert outline.properties == {"code": "007", "n": 3}
    assert outline.place["crs"]["properties"]["name"] == "EPSG:3857"


def test_a_cell_that_is_cut_short_spoils_only_its_row(saved):
    path = saved("a.csv", f'id,wkt\n1,"{A.wkt[:-9]}"\n2,\n3,"{B}"\n')
    with told("Line 3 has no geometry"):
        (_, problem), last = named_areas(path)
    assert problem.startswith("Line 2: the geometry can't be read")
    assert last == ("3", 2)


def test_one_of_several_columns(saved):
    path = saved("a.csv", f'centre,cell,nucleus\nPOINT (1 1),"{A}","{B}"\n')
    with told("cell, nucleus hold geometries"):
        assert named_areas(path) == [("", 12)]
    assert named_areas(path, columns="nucleus") == [("", 2)]
    with pytest.raises(ValueError, match="no column 'centre' of lines or polygons"):
        named_areas(path, columns="centre")


@pytest.mark.parametrize("row", ['{x},{y},"POINT ({x} {y})"', f'{{x}},{{y}},"{B}"'])
def test_a_table_of_vertices_stays_one(row, saved):
    rows = [row.format(x=x, y=y) for x, y in A.exterior.coords]
    assert named_areas(saved("a.csv", "\n".join(["x,y,wkt", *rows]))) == [("", 12)]


def test_the_sheet_of_a_workbook_is_a_layer(tmp_path):
    book = openpyxl.Workbook()
    for sheet, shape in ((book.active, A), (book.create_sheet("second"), B)):
        sheet.append(["id", "wkt"])
        sheet.append([1, shape.wkt])
    book.save(tmp_path / "a.xlsx")
    assert named_areas(tmp_path / "a.xlsx", layer="second") == [("1", 2)]


def test_no_break_spaces_in_a_geometry(saved):
    path = saved("a.csv", 'name,WKT\na,"POLYGON\xa0((0\xa00, 4 0, 4 3, 0 3, 0 0))"\n')
    assert named_areas(path) == [("a", 12)]
