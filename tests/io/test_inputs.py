"""Small files of the kinds that people bring, each with its right answer."""

import contextlib
import gzip
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bgn_jax as bgn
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


@pytest.mark.parametrize("name", sorted(path.name for path in INPUTS.iterdir()))
@settings(max_examples=20)
@given(edits)
def test_a_mutated_file_gives_curves_or_a_clear_error(name, tmp_path, changes):
    assert_curves_or_a_clear_error(tmp_path / name, (INPUTS / name).read_bytes(), changes)
