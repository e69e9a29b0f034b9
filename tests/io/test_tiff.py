"""TIFF files of every layout, and their calibration."""

import json

import numpy as np
import pytest
import shapely
import tifffile
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image

from bgn_jax.io.read import read_outlines
from bgn_jax.io.readers.options import Reading
from bgn_jax.io.writers.geojson import to_geojson
from tests.curves import approx
from tests.io.test_images import AREA, DISC, X, Y, touching_cells
from tests.reading import INPUTS, named_areas, polygons, told

TYPES = ["u1", "i1", "u2", "i2", "u4", "i4", "u8", "i8", "f2", "f4", "f8"]


@settings(max_examples=150)
@given(
    st.integers(0, 10**6),
    st.sampled_from(TYPES),
    st.sampled_from("<>"),
    st.sampled_from([None, "lzw", "packbits", "zlib", "zstd", "lzma"]),
    st.sampled_from([{}, {"bigtiff": True}, {"tile": (16, 32)}, {"rowsperstrip": 7}]),
)
def test_labels_round_trip(tmp_path, seed, kind, order, compression, layout):
    largest = 2000 if kind[0] == "f" else min(np.iinfo(kind).max - 1, 2**40)
    labels = touching_cells(seed, 1 + seed % 22, largest)
    options = {"byteorder": order, "compression": compression, **layout}
    tifffile.imwrite(path := tmp_path / "a.tif", labels.astype(kind), **options)
    drawn = np.zeros_like(labels)
    for outline in read_outlines(path):
        drawn += int(outline.name) * shapely.contains_xy(shapely.Polygon(outline.points), X, Y)
    np.testing.assert_array_equal(drawn, labels)


@pytest.mark.parametrize(
    ("mode", "compression"),
    [
        ("1", "group4"),
        ("1", "group3"),
        ("CMYK", None),
        ("YCbCr", None),
        ("RGB", "jpeg"),
        ("LA", None),
    ],
)
def test_masks_as_pillow_saves_them(mode, compression, tmp_path):
    image = Image.fromarray(np.uint8(255) * DISC).convert(mode)
    image.save(tmp_path / "a.tif", compression=compression)
    assert [own.area for own in polygons(tmp_path / "a.tif")] == approx([AREA], rel=0.01)


@pytest.mark.parametrize("flavour", [{"imagej": True}, {"ome": True}])
def test_a_page_is_named_by_its_channel_slice_and_frame(flavour, tmp_path):
    stack = np.zeros((2, 3, 2, *DISC.shape), np.uint16)
    stack[1, 2, 0] = 7 * DISC
    tifffile.imwrite(tmp_path / "a.tif", stack, metadata={"axes": "TZCYX"}, **flavour)
    assert named_areas(tmp_path / "a.tif") == [("7 (channel 1, slice 3, frame 2)", AREA)]


def test_a_thumbnail_is_left_out(tmp_path):
    with tifffile.TiffWriter(tmp_path / "a.tif") as tiff:
        tiff.write(np.uint8(DISC[::3, ::3]), subfiletype=1, metadata=None)
        tiff.write(np.uint8(DISC), metadata=None)
    assert named_areas(tmp_path / "a.tif") == [("1", AREA)]


@pytest.mark.parametrize(
    "options",
    [
        {"imagej": True, "resolution": (2, 4), "metadata": {"unit": "um"}},
        {
            "ome": True,
            "metadata": {"PhysicalSizeX": 0.5, "PhysicalSizeY": 250, "PhysicalSizeYUnit": "nm"},
        },
    ],
)
def test_pixels_that_are_not_square(options, tmp_path):
    tifffile.imwrite(path := tmp_path / "a.tif", np.uint8(DISC), **options)
    with told("not square.*0.5 times"):
        assert named_areas(path) == [("1", AREA)]
    (disc,) = polygons(path, calibrated=True)
    assert (disc.area, disc.centroid.x, disc.centroid.y) == approx((AREA / 8, 35 / 2, 18 / 4))


def test_outputs_keep_the_crs():
    outlines = read_outlines(INPUTS / "lake_utm_nodata.tif", Reading(calibrated=True))
    assert json.loads(to_geojson(outlines))["crs"]["properties"]["name"] == "EPSG:32633"


def test_an_image_without_a_calibration_says_so():
    with pytest.raises(ValueError, match="no georeference or pixel size"):
        polygons(INPUTS / "touching_labels.png", calibrated=True)


def test_no_data_by_a_rounded_extreme_and_by_a_mask_page(tmp_path):
    pixels = np.zeros((40, 50), np.float32)
    pixels[10:20, 10:30], pixels[:, 40:] = 1, np.finfo(np.float32).min
    tifffile.imwrite(tmp_path / "a.tif", pixels, extratags=[(42113, "s", 0, "-3.40282e+38")])
    with tifffile.TiffWriter(tmp_path / "b.tif") as writer:
        writer.write(np.where(pixels < 0, 7, pixels).astype(np.uint8))
        writer.write(pixels >= 0, subfiletype=4, photometric="mask")
    assert named_areas(tmp_path / "a.tif") == named_areas(tmp_path / "b.tif") == [("1", 199.5)]
