import zlib

import numpy as np
import png
import pytest
import shapely
import tifffile
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image, ImageOps
from scipy import ndimage

import bgn_jax as bgn
from bgn_jax.io import limits
from bgn_jax.io.read import read_outlines
from tests.curves import approx
from tests.reading import named_areas, polygons, told

Y, X = np.mgrid[:40, :60]
DISTANCE = np.hypot(X - 35, Y - 18)
DISC = DISTANCE < 12
AREA = DISC.sum() - 0.5
# The ramp is wider than a pixel, so that linear interpolation finds its middle.
SMOOTHED = np.clip(0.5 + (12 - DISTANCE) / 2, 0, 1)


def touching_cells(seed, count, largest):
    """Convex cells with random numbers, some of them at the border."""
    random = np.random.default_rng(seed)
    sites = random.permutation(np.stack([Y[4::9, 4::9].ravel(), X[4::9, 4::9].ravel()], -1))[:count]
    distances = np.hypot(*(np.stack([Y, X])[..., None] - sites.T[:, None, None]))
    numbers = 1 + random.choice(largest, count, replace=False)
    return np.where(distances.min(-1) < 6, numbers[distances.argmin(-1)], 0)


def with_palette(path, labels):
    image = Image.fromarray(labels.astype(np.uint8))
    image.putpalette(np.random.default_rng(0).integers(0, 256, 768).tolist())
    image.save(path)


SAVERS = {
    "8.png": (254, lambda path, a: Image.fromarray(a.astype(np.uint8)).save(path)),
    "16.png": (60000, lambda path, a: Image.fromarray(a.astype(np.uint16)).save(path)),
    "palette.png": (254, with_palette),
    "palette.tif": (254, with_palette),
    "lzw.tif": (
        2**31 - 2,
        lambda p, a: Image.fromarray(a.astype(np.int32)).save(p, compression="tiff_lzw"),
    ),
    "32.tif": (
        2**32 - 2,
        lambda path, a: tifffile.imwrite(path, a.astype(np.uint32), compression="zlib"),
    ),
    "64.tif": (10**6, lambda path, a: tifffile.imwrite(path, a, byteorder=">")),
    "float.tif": (1000, lambda path, a: tifffile.imwrite(path, a.astype(np.float32))),
    "a.npy": (10**6, np.save),
}


@pytest.mark.parametrize("name", SAVERS)
@settings(max_examples=12)
@given(st.integers(0, 10**6), st.integers(1, 22))
def test_label_images_round_trip(name, tmp_path, seed, count):
    largest, save = SAVERS[name]
    save(tmp_path / name, labels := touching_cells(seed, count, largest))
    drawn = np.zeros_like(labels)
    for outline in read_outlines(tmp_path / name):
        drawn += int(outline.name) * shapely.contains_xy(shapely.Polygon(outline.points), X, Y)
    np.testing.assert_array_equal(drawn, labels)


@pytest.mark.parametrize("name", ["imagej.tif", "pages.tif", "a.npy"])
def test_each_page_of_a_stack(name, tmp_path):
    stack = np.array([7 * DISC, 0 * DISC, DISC + 2 * (X < 5), 0 * DISC, 0 * DISC], np.uint16)
    if name == "pages.tif":
        first, *rest = map(Image.fromarray, stack)
        first.save(tmp_path / name, save_all=True, append_images=rest, compression="tiff_lzw")
    elif name == "imagej.tif":
        tifffile.imwrite(tmp_path / name, stack, imagej=True)
    else:
        np.save(tmp_path / name, stack)
    axis = "channel" if name == "imagej.tif" else "page"
    expected = [(f"7 ({axis} 1)", AREA), (f"1 ({axis} 3)", AREA), (f"2 ({axis} 3)", 199.5)]
    assert named_areas(tmp_path / name) == expected


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_a_stack_of_three_pages_is_no_colour_image(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", np.uint8([DISC, 2 * DISC, 0 * DISC]))
    assert named_areas(tmp_path / "a.tif") == [("1 (page 1)", AREA), ("2 (page 2)", AREA)]


@pytest.mark.parametrize("orientation", range(1, 9))
@pytest.mark.parametrize(
    ("name", "compression"), [("a.png", None), ("a.tif", None), ("a.tif", "tiff_lzw")]
)
def test_orientation_tags(name, compression, orientation, tmp_path):
    image = Image.fromarray(DISC.astype(np.uint8) * 255)
    image.getexif()[274] = orientation
    image.save(tmp_path / name, exif=image.getexif(), compression=compression)
    centre = ndimage.center_of_mass(np.asarray(ImageOps.exif_transpose(image)))
    (polygon,) = polygons(tmp_path / name)
    assert (polygon.area, *polygon.centroid.coords[0]) == approx((AREA, *centre[::-1]))


def coloured(share, inside, outside):
    return np.rint(share[..., None] * inside + (1 - share[..., None]) * np.array(outside)).astype(
        np.uint8
    )


@pytest.mark.parametrize(
    ("name", "pixels"),
    [
        ("equal brightness.png", coloured(DISC, (255, 0, 0), (0, 130, 0))),
        ("smoothed equal brightness.png", coloured(SMOOTHED, (255, 0, 0), (0, 130, 0))),
        ("smoothed.png", coloured(SMOOTHED, (0,), (255,))[..., 0]),
        ("lossy.jpg", coloured(DISC, (255,) * 3, (0,) * 3)),
        ("alpha.png", coloured(SMOOTHED, (9, 9, 200, 255), (9, 9, 200, 0))),
        ("noise under alpha.png", np.dstack([(X * Y % 251 * ~DISC), 255 * DISC]).astype(np.uint8)),
        ("photograph cut out.png", np.dstack([X * Y % 251, 255 * DISC]).astype(np.uint8)),
        ("fading.png", np.dstack([255 * DISC, 60 + 3 * X]).astype(np.uint8)),
        ("overlay.png", coloured(DISC, (255, 0, 0, 160), (0, 0, 0, 255))),
        ("nan.tif", np.where(DISC, 1, np.nan).astype(np.float32)),
        ("data on nan.tif", np.where(DISC, np.sin(X * Y), np.nan)),
        ("16-bit colour.tif", coloured(DISC, (3, 0, 1), (0, 0, 0)).astype(np.uint16)),
        ("16-bit colour.png", coloured(DISC, (3, 0, 1), (0, 0, 0)).astype(np.uint16)),
    ],
    ids=lambda own: own if isinstance(own, str) else "",
)
def test_masks_of_every_kind(name, pixels, tmp_path):
    if name.endswith(".tif"):
        tifffile.imwrite(tmp_path / name, pixels)
    elif pixels.dtype == np.uint16:
        png.from_array(pixels.reshape(40, -1), "RGB;16").save(tmp_path / name)
    else:
        Image.fromarray(pixels).save(tmp_path / name, quality=90)
    (polygon,) = polygons(tmp_path / name)
    is_smoothed = name.startswith(("smoothed", "alpha"))
    assert polygon.area == approx(np.pi * 144 if is_smoothed else AREA, rel=0.002)
    assert polygon.centroid.coords[0] == approx((35, 18), abs=0.05)


def test_coloured_labels_on_nothing_and_on_white(tmp_path):
    colours = np.array([(0, 0, 0, 0), (0, 0, 0, 255), (255, 0, 16, 255)], np.uint8)
    labels = DISC * (1 + (X > 35))
    expected = [(name, (labels == i).sum() - 0.5) for i, name in ((1, "#000000"), (2, "#ff0010"))]
    Image.fromarray(colours[labels]).save(tmp_path / "a.png")
    Image.fromarray(np.where(DISC[..., None], colours[labels, :3], 255)).save(tmp_path / "b.png")
    assert named_areas(tmp_path / "a.png") == named_areas(tmp_path / "b.png") == expected


@pytest.mark.parametrize(
    ("pixels", "background", "areas", "warning"),
    [
        (255 * ~DISC, None, [AREA], None),
        (255 * (DISTANCE > 19), None, None, None),
        (255 * (Y > 9), "light", [599.5], None),
        (255 * (Y > 9), 0, [1799.5], None),
        (255 * ((X > 9) | (Y > 9)), None, [99.5], "light one is taken"),
        (1 + DISC + 2 * (X < 5), None, [AREA, 199.5], "value 1 fills most of the border"),
        (1 + X // 20, None, [799.5] * 3, "every value is taken as a label"),
        (X // 20, "none", [799.5] * 3, None),
        (X // 20, "2", [799.5] * 2, None),
    ],
)
def test_the_background(pixels, background, areas, warning, tmp_path):
    Image.fromarray(pixels.astype(np.uint8)).save(tmp_path / "a.png")
    with told(warning):
        found = [own.area for own in polygons(tmp_path / "a.png", background=background)]
    assert found == (areas or [(pixels == 0).sum() - 0.5])


def photographs():
    random, (y, x) = np.random.default_rng(0), np.mgrid[:200, :600]
    blurred = ndimage.gaussian_filter(random.normal(size=x.shape), 12)
    yield random.integers(0, 256, (*x.shape, 3))
    yield x // 3
    yield 255 * np.exp(-((x - 300) ** 2 + (y - 100) ** 2) / 9000)
    yield 128 + 20 * blurred / blurred.std()
    yield np.where(blurred > 0, 100 + random.normal(0, 4, x.shape), 0)
    yield np.kron(random.integers(0, 256, (50, 150)), np.ones((4, 4)))


@pytest.mark.parametrize("pixels", list(photographs()))
def test_a_photograph_is_refused(pixels, tmp_path):
    Image.fromarray(pixels.astype(np.uint8)).save(tmp_path / "a.png")
    with pytest.raises(ValueError, match=r"photograph\. Segment it") as caught:
        bgn.read_curves(tmp_path / "a.png")
    assert "hreshold" not in str(caught.value)


def test_limits_come_before_the_pixels(tmp_path, monkeypatch):
    tifffile.imwrite(tmp_path / "a.tif", np.zeros((5, 40, 60), np.uint8))
    Image.fromarray(DISC).save(tmp_path / "a.png")
    data = bytearray((tmp_path / "a.png").read_bytes())
    data[16:24] = (10_000).to_bytes(4) * 2
    data[29:33] = zlib.crc32(data[12:29]).to_bytes(4)
    (tmp_path / "a.png").write_bytes(data)
    with pytest.raises(ValueError, match="80,000,000 pixels"):
        bgn.read_curves(tmp_path / "a.png")
    monkeypatch.setattr(limits, "MAX_PIXELS", 10_000)
    with pytest.raises(ValueError, match="10,000 pixels in all"):
        bgn.read_curves(tmp_path / "a.tif")
