"""Maps and CAD drawings, written by other libraries or by hand."""

import contextlib
import json
import socket
import sqlite3
import zipfile

import ezdxf
import numpy as np
import pyogrio.raw
import pytest
import shapefile
import shapely

import bgn_jax as bgn
from bgn_jax.io import limits
from bgn_jax.io.read import read_outlines
from bgn_jax.io.write import write_outlines
from tests.curves import approx
from tests.reading import INPUTS, named_areas, told

LAKE = shapely.box(0, 0, 4, 3).difference(shapely.box(1, 1, 2, 2))
RING = "0,0,9 4,0,9 4,3,9 0,3,9 0,0,9"
PLACEMARK = (
    "<Placemark><name>Ø</name><Polygon><outerBoundaryIs><LinearRing><coordinates>"
    f"{RING}</coordinates></LinearRing></outerBoundaryIs></Polygon></Placemark>"
)


def write_layer(path, layer, shapes, **options):
    names = np.array([f"{layer} {i}" for i in range(len(shapes))], object)
    options |= {"layer": layer, "geometry_type": shapes[0].geom_type, "crs": "EPSG:32633"}
    pyogrio.raw.write(str(path), shapely.to_wkb(shapes), [names], ["name"], **options)


def kml(content):
    return f'<kml xmlns="http://www.opengis.net/kml/2.2"><Document>{content}</Document></kml>'


def test_layers_of_a_geopackage(tmp_path):
    write_layer(path := tmp_path / "a.gpkg", "lakes", [shapely.box(0, 0, 4, 3)])
    write_layer(path, "wells", [shapely.Point(1, 1)])
    write_layer(path, "Woods", [shapely.box(0, 0, 5, 5)])
    with told("'lakes', 'Woods' are all read.*--layer"):
        assert named_areas(path) == [("lakes 0", 12), ("Woods 0", 25)]
    assert named_areas(path, layer="woods") == [("Woods 0", 25)]
    with pytest.raises(ValueError, match=r"no layer 'wells'.*'lakes', 'Woods'"):
        named_areas(path, layer="wells")
    with pytest.raises(ValueError, match="has no layers"):
        named_areas(INPUTS / "frames.csv", layer="a")


def test_edits_in_the_log_of_an_open_geopackage_count(tmp_path):
    write_layer(path := tmp_path / "a.gpkg", "a", [LAKE.envelope] * 2, SPATIAL_INDEX="NO")
    with contextlib.closing(sqlite3.connect(path, isolation_level=None)) as editor:
        editor.executescript("PRAGMA journal_mode=WAL; DELETE FROM a WHERE fid = 1;")
        assert named_areas(path) == [("a 1", 12)]


def test_flatgeobuf_under_any_name(tmp_path):
    write_layer(tmp_path / "a.fgb", "a", [LAKE])
    with told("1 hole"):
        shell, hole = read_outlines((tmp_path / "a.fgb").rename(tmp_path / "a.bin"))
    assert shapely.Polygon(shell.points, [hole.points]).equals(LAKE)
    assert shell.place["crs"]["properties"]["name"] == "EPSG:32633"


def test_a_geopackage_keeps_holes_properties_and_the_crs(tmp_path):
    properties = [
        {"name": "Ø", "n": 2**60, "depth": 1.5, "fid": "x", "N": True, "tags": ["a"]},
        {"name": None, "n": 1, "depth": 2},
    ]
    shapes = [LAKE, shapely.MultiPolygon([shapely.box(9, 9, 10, 10)])]
    features = [
        {"type": "Feature", "properties": own, "geometry": shapely.geometry.mapping(shape)}
        for own, shape in zip(properties, shapes, strict=True)
    ]
    crs = {"type": "name", "properties": {"name": "urn:ogc:def:crs:EPSG::32633"}}
    with told("1 hole"):
        outlines = read_outlines({"type": "FeatureCollection", "crs": crs, "features": features})
    write_outlines(path := tmp_path / "lakes.gpkg", outlines)
    meta, _, written, _ = pyogrio.raw.read(path, layer="lakes")
    assert meta["crs"] == "EPSG:32633"
    assert shapely.equals(shapely.from_wkb(written), shapes).all()
    with contextlib.closing(sqlite3.connect(path)) as database:
        rows = database.execute("SELECT name, n, depth, fid, N_, tags FROM lakes").fetchall()
    assert rows == [("Ø", 2**60, 1.5, "x", 1, '["a"]'), (None, 1, 2.0, None, None, None)]


def test_kml_in_utf_16_and_zipped(saved, tmp_path):
    text = '<?xml version="1.0" encoding="UTF-16"?>' + kml(PLACEMARK)
    with zipfile.ZipFile(tmp_path / "a.kmz", "w") as archive:
        archive.writestr("doc.kml", kml(PLACEMARK))
    for path in (saved("a.xml", text, "utf-16"), tmp_path / "a.kmz"):
        assert named_areas(path) == [("Ø", 12)]


def test_a_gpx_track_is_read_once(saved):
    points = "".join(f'<trkpt lat="{y}" lon="{x}"/>' for x, y in [(0, 0), (4, 0), (4, 3), (4, 5)])
    text = f'<gpx version="1.1"><wpt lat="1" lon="1"/><trk><trkseg>{points}</trkseg></trk></gpx>'
    (curve,) = bgn.read_curves(saved("a.gpx", text), closed=False)
    assert np.asarray(curve.nodes).tolist() == [[0, 0], [4, 0], [4, 3], [4, 5]]


@pytest.mark.parametrize(("version", "form"), [("R2018", "asc"), ("R2018", "bin"), ("R12", "asc")])
def test_a_drawing_of_lines_and_arcs(version, form, tmp_path):
    drawing = ezdxf.new(version, setup=True)
    space, slot = drawing.modelspace(), {"layer": "slot"}
    space.add_line((0, -1), (4, -1), slot)
    space.add_line((0, 1), (4, 1), slot)
    space.add_arc((4, 0), 1, -90, 90, dxfattribs=slot)
    space.add_arc((0, 0), 1, 90, 270, dxfattribs=slot)
    space.add_text("a")
    space.add_linear_dim((0, 3), (0, 1), (4, 1)).render()
    drawing.blocks.new("bore").add_circle((0, 0), 1)
    space.add_blockref("bore", (10, 0), {"xscale": 2, "yscale": 2, "layer": "bores"})
    drawing.paperspace().add_circle((0, 0), 50)
    drawing.saveas(path := tmp_path / "a.dxf", fmt=form)
    with told("left out|are all read"):
        assert [area for _, area in named_areas(path)] == approx([8 + np.pi, 4 * np.pi], rel=1e-4)
    with told("left out"):
        assert named_areas(path, layer="slot") == [("", approx(8 + np.pi, rel=1e-4))]


def test_whole_numbers_in_a_wide_column_stay_whole(tmp_path):
    with shapefile.Writer(path := tmp_path / "a.shp") as writer:
        writer.field("id", "N", size=50)
        writer.poly([[(0, 0), (0, 3), (4, 3), (4, 0)]])
        writer.record(2**53 + 1)
    assert read_outlines(path)[0].properties == {"id": 2**53 + 1}


def test_a_shapefile_without_its_index_and_one_cut_short(tmp_path):
    with shapefile.Writer(path := tmp_path / "a.shp") as writer:
        writer.field("name", "C")
        for name in "ab":
            writer.poly([[(0, 0), (0, 3), (4, 3), (4, 0)]])
            writer.record(name)
    path.with_suffix(".shx").unlink()
    assert named_areas(path) == [("a", 12), ("b", 12)]
    path.write_bytes(path.read_bytes()[:-30])
    with pytest.raises(ValueError, match="cut short"):
        named_areas(path)


def test_no_file_makes_gdal_open_another_or_the_network(saved, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as server:
        server.setblocking(False)
        address = f"http://127.0.0.1:{server.getsockname()[1]}/a"
        link = f"<NetworkLink><Link><href>{address}</href></Link></NetworkLink>"
        styled = PLACEMARK.replace("<name>", f"<styleUrl>{address}#s</styleUrl><name>")
        with told("links to others"):
            assert named_areas(saved("a.kml", kml(link + styled))) == [("Ø", 12)]
        topology = json.loads((INPUTS / "three_neighbours.topojson").read_text())
        outlines = read_outlines(
            topology | {"crs": {"type": "name", "properties": {"name": address}}}
        )
        with told("neither a code nor a definition"):
            write_outlines(tmp_path / "b.gpkg", outlines)
        with pytest.raises(BlockingIOError):
            server.accept()
    source = f"<SrcDataSource>{INPUTS / 'three_neighbours.kml'}</SrcDataSource>"
    virtual = f'<OGRVRTDataSource><OGRVRTLayer name="a">{source}</OGRVRTLayer></OGRVRTDataSource>'
    with pytest.raises(ValueError, match="its root is <OGRVRTDataSource>"):
        named_areas(saved("a.gpkg", virtual))
    with pytest.raises(ValueError, match="not a readable FlatGeobuf"):
        named_areas(saved("a.fgb", virtual + "\0"))


def test_limits_hold_for_maps(saved, monkeypatch):
    with pytest.raises(ValueError, match="declares the XML entity"):
        named_areas(saved("a.kml", '<!DOCTYPE kml [<!ENTITY a "b">]>' + kml(PLACEMARK)))
    with pytest.raises(ValueError, match="nested more than"):
        named_areas(saved("a.kml", kml("<Folder>" * 200 + "</Folder>" * 200)))
    monkeypatch.setattr(limits, "MAX_POINTS", 10)
    with pytest.raises(ValueError, match="more than 10 points"):
        named_areas(INPUTS / "three_neighbours.topojson")
    monkeypatch.setattr(limits, "MAX_CHILD_SECONDS", 0.001)
    with pytest.raises(ValueError, match="takes more than"):
        named_areas(INPUTS / "three_neighbours.topojson")


@pytest.mark.parametrize("form", ["asc", "bin"])
def test_no_piece_of_a_dimension_is_an_outline(form, tmp_path):
    drawing = ezdxf.new()
    drawing.modelspace().add_lwpolyline([(0, 0), (4, 0), (4, 3), (0, 3)], close=True)
    drawing.modelspace().add_linear_dim((0, -1), (0, 0), (4, 0)).render()
    drawing.saveas(tmp_path / "a.dxf", fmt=form)
    with told("dimensions"):
        assert named_areas(tmp_path / "a.dxf") == [("", 12)]


def test_a_spline_gets_a_warning(tmp_path):
    drawing = ezdxf.new()
    drawing.modelspace().add_open_spline([(0, 0), (3, 3), (-3, 3), (0, 0)])
    drawing.saveas(tmp_path / "a.dxf")
    with told("splines coarsely"):
        assert named_areas(tmp_path / "a.dxf") == [("", approx(2.7, rel=0.01))]


def test_a_collection_inside_a_topology(saved):
    arcs = [shapely.get_coordinates(shapely.box(0, 0, side, 3)).tolist() for side in (4, 2)]
    first, second = ({"type": "Polygon", "arcs": [[i]]} for i in (0, 1))
    inner = {"type": "GeometryCollection", "geometries": [second], "properties": {"name": "b"}}
    objects = {"a": {"type": "GeometryCollection", "geometries": [first, inner]}}
    path = saved("a.topojson", json.dumps({"type": "Topology", "arcs": arcs, "objects": objects}))
    assert named_areas(path) == [("", 12), ("b", 6)]


def test_ids_and_a_collections_members_are_kept(tmp_path):
    square = shapely.geometry.mapping(shapely.box(0, 0, 1, 1))
    features = [{"type": "Feature", "id": own, "geometry": square} for own in (17, 42)]
    outlines = read_outlines({"type": "FeatureCollection", "license": "CC", "features": features})
    for name in ("a.geojson", "a.gpkg"):
        write_outlines(tmp_path / name, outlines)
        assert [own.place["id"] for own in read_outlines(tmp_path / name)] == [17, 42]
    assert json.loads((tmp_path / "a.geojson").read_text())["license"] == "CC"
