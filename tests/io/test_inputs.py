"""Small files of the kinds that people bring, each with its right answer."""

import contextlib
import gzip
import warnings

import numpy as np
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st

import bgn_jax as bgn
from bgn_jax.io.read import read_outlines
from bgn_jax.io.readers.options import Reading
from tests.curves import approx
from tests.reading import INPUTS, named_areas, polygons, told

AREAS = [
    ("mask_on_border.png", [175.5], "dark one is taken as the background.*--background"),
    ("mask_tight_crop.png", [351.5], None),
    ("stray_alpha.png", [192.5], None),
    ("rotated.tif", [192.5], None),
    ("touching_labels.png", [29.5, 41.5], None),
    ("invisible_frame.svg", [24], None),
    ("symbol.svg", [2500], None),
    ("switch.svg", [100], None),
    ("trailing_dot.svg", [800], None),
    ("napari_ellipse.csv", [8 * np.pi], None),
    ("two_elements.dat", [0.062, 0.00558], None),
    ("two_elements_domain.dat", [0.062, 0.00558], None),
    ("title_dash.dat", [0.062], None),
    ("title_dots.dat", [0.062], None),
    ("frames.csv", [300, 363], None),
    ("nan_separated.csv", [16, 4], None),
    ("a_cp_outlines.txt", [16, 18], None),
    ("labelme.json", [16], None),
    ("opencv_contour.npy", [16], None),
    ("one_flat_polygon.geojson", [16, 4], "Outline 2: .* left out"),
    ("mask_stray_pixel.png", [5012.5], None),
    ("mask_in_corner.tif", [4899.5], None),
    ("lake_utm_nodata.tif", [199.5], "georeference.*--calibrated"),
    *(
        (name, [1256.5, 1173.5, 708.5], None)
        for name in (
            "labels_lzw_bigendian_i32.ome.tif",
            "labels_lzw_bigtiff_be.ome.tif",
            "labels_lzw_int64.tif",
            "pyramid_pages_lzw.tif",
        )
    ),
    ("wkt_with_centroid.csv", [35, 37, 72], None),
    ("three_neighbours.kml", [35, 37, 72], None),
    ("three_neighbours.topojson", [35, 37, 72], None),
    ("qupath_cells.geojson", [400, 400], "nucleusGeometry, which is kept as it is and not evolved"),
    ("dateline.geojson", [1424], "date line"),
    ("coco_rle.json", [199.5], None),
    ("round_big.roi", [200 * 40 - (4 - np.pi) * 60 * 20], None),
    ("round_or.roi", [60 * 40 - (4 - np.pi) * 100, 900], "2 part"),
    ("bracket_title.txt", [60 * np.sin(np.pi / 30)], None),
]


@pytest.mark.parametrize(("name", "areas", "warning"), AREAS, ids=[own[0] for own in AREAS])
def test_areas_also_through_gzip(name, areas, warning, saved):
    for path in (INPUTS / name, saved(f"{name}.gz", gzip.compress((INPUTS / name).read_bytes()))):
        with told(warning):
            assert [curve.area() for curve in bgn.read_curves(path)] == approx(areas, rel=1e-4)


@pytest.mark.parametrize(
    ("name", "bounds"),
    [
        ("nested.svg", (20, 30, 30, 40)),
        ("origin.svg", (50, 40, 60, 60)),
        ("symbol.svg", (10, 10, 60, 60)),
        ("percent.svg", np.array([100, 50, 100, 50]) + np.sqrt(1000) * np.array([-1, -1, 1, 1])),
        ("napari_ellipse.csv", (0, 0, 4, 8)),
    ],
)
def test_places(name, bounds):
    (polygon,) = polygons(INPUTS / name)
    assert polygon.bounds == approx(tuple(bounds), abs=1e-9)


def test_names():
    files = ("touching_labels.png", "labelme.json", "frames.csv")
    names = [name for own in files for name, _ in named_areas(INPUTS / own)]
    assert names == ["1", "2", "a", "1 0", "1 1"]


@pytest.mark.parametrize(
    ("name", "area"), [("mask_resized_200.png", 4978), ("mask_on_grey.png", 1252)]
)
def test_a_smoothed_mask_in_any_shade_is_one_outline(name, area):
    assert named_areas(INPUTS / name) == [("", approx(area, abs=0.5))]


def test_big_endian_labels_keep_their_names():
    found = named_areas(INPUTS / "labels_lzw_bigendian_i32.ome.tif")
    assert [name for name, _ in found] == ["1", "2", "3"]


def test_a_georeference_is_applied_on_request():
    (lake,) = read_outlines(INPUTS / "lake_utm_nodata.tif", Reading(calibrated=True))
    assert shapely.Polygon(lake.points).area == approx(179_550)
    assert (lake.points[:, 0].min(), lake.points[:, 0].max()) == approx((500_150, 500_750))
    assert lake.place["crs"]["properties"]["name"].endswith("32633")


def test_a_comment_in_the_neck_of_a_dumbbell_is_named():
    with told("comment before line 43 .* read as one"):
        assert len(bgn.read_curves(INPUTS / "dumbbell_comment.txt")) == 1


def test_an_empty_line_does_not_split_an_open_path():
    with told("go on across the empty line"):
        (curve,) = bgn.read_curves(INPUTS / "profile_blank_mid.csv", closed=False)
    assert curve.length() == approx(31.375, abs=1e-3)


@pytest.mark.parametrize(
    ("name", "tool"),
    [("label_studio.json", "Label Studio"), ("via.json", "VIA"), ("yolo_seg.txt", "YOLO")],
)
def test_exports_that_are_not_read_are_named(name, tool):
    with pytest.raises(ValueError, match=f"{tool} export.*COCO"):
        bgn.read_curves(INPUTS / name)


def test_points_in_scan_order_are_refused():
    with pytest.raises(ValueError, match="not in order round the outline"):
        bgn.read_curves(INPUTS / "raster_order.csv")


edits = st.lists(
    st.tuples(
        st.floats(0, 1),
        st.integers(0, 6),
        st.binary(max_size=3) | st.sampled_from([b"-", b"9e99", b"\n", b",", b'"', b"[]", b"NaN"]),
    ),
    min_size=1,
    max_size=3,
)


def assert_curves_or_a_clear_error(path, data, changes):
    for share, count, new in changes:
        at = int(share * len(data))
        data = data[:at] + new + data[at + count :]
    path.write_bytes(data)
    with warnings.catch_warnings(), contextlib.suppress(ValueError):
        warnings.simplefilter("ignore", UserWarning)
        curves = bgn.read_curves(path)
        assert curves
        assert all(np.isfinite(curve.nodes).all() for curve in curves)


def in_its_tier(name):
    """GDAL starts a process for each file."""
    return pytest.param(name, marks=[pytest.mark.slow] * name.endswith((".kml", ".topojson")))


@pytest.mark.parametrize("name", [in_its_tier(path.name) for path in sorted(INPUTS.iterdir())])
@settings(max_examples=20)
@given(edits)
def test_a_mutated_file_gives_curves_or_a_clear_error(name, tmp_path, changes):
    assert_curves_or_a_clear_error(tmp_path / name, (INPUTS / name).read_bytes(), changes)
