"""Masks as they arrive: in any shades, resized, blurred and compressed."""

import numpy as np
import pytest
import shapely
from hypothesis import example, given, settings
from hypothesis import strategies as st
from PIL import Image, ImageFilter
from scipy import ndimage

from tests.curves import approx
from tests.reading import polygons

WIDTH, HEIGHT = 360, 240
RESAMPLING = [Image.NEAREST, Image.BILINEAR, Image.BICUBIC, Image.LANCZOS, Image.BOX]


def blobs(random, count):
    """Apart from each other and from the border."""
    turn, shapes = np.linspace(0, 2 * np.pi, 200, endpoint=False), []
    for place in random.permutation(6)[:count]:
        waves = sum(
            random.uniform(0, 0.07) * np.cos(n * turn + random.uniform(0, 6)) for n in (2, 3, 5)
        )
        centre = 60 + 120 * (place % 3) + 1j * (60 + 120 * (place // 3))
        ring = centre + random.uniform(28, 42) * (1 + waves) * np.exp(1j * turn)
        shapes.append(shapely.Polygon(np.column_stack([ring.real, ring.imag])))
    return shapes


def two_shades(random, is_coloured):
    while True:
        pair = random.integers(0, 256, (2, 3 if is_coloured else 1))
        if abs(np.diff(pair @ [0.3, 0.59, 0.11] if is_coloured else pair[:, 0])) >= 60:
            return pair


def write_mask(folder, seed, is_coloured, scale, resampling, blur, quality):
    """Its path, and the areas in it."""
    random, (y, x) = np.random.default_rng(seed), np.mgrid[:HEIGHT, :WIDTH]
    parts = [shapely.contains_xy(own, x, y) for own in blobs(random, random.integers(1, 5))]
    pixels = two_shades(random, is_coloured)[np.any(parts, axis=0).astype(int)]
    size = round(scale * WIDTH), round(scale * HEIGHT)
    image = Image.fromarray(pixels.squeeze().astype(np.uint8)).resize(size, resampling)
    path = folder / f"{seed}.{'jpg' if quality else 'png'}"
    image.filter(ImageFilter.GaussianBlur(blur)).save(path, quality=quality or 100)
    # Nearest neighbours drop or repeat whole rows, which changes an area by more than the scale.
    resized = (Image.fromarray(own.astype(np.float32)).resize(size, resampling) for own in parts)
    return path, sorted(float(np.sum(own)) for own in resized)


@pytest.mark.filterwarnings("ignore:.*The mask has")
@settings(max_examples=80)
@example(seed=64, is_coloured=False, scale=0.903, resampling=Image.BOX, blur=0, quality=None)
@example(seed=20, is_coloured=False, scale=1.281, resampling=Image.NEAREST, blur=0, quality=75)
@given(
    st.integers(0, 10**6),
    st.booleans(),
    st.floats(0.8, 2.5),
    st.sampled_from(RESAMPLING),
    st.sampled_from([0, 0, 0.6, 1, 1.5]),
    st.sampled_from([None, None, 60, 75, 95]),
)
def test_the_count_and_the_areas(tmp_path, seed, is_coloured, scale, resampling, blur, quality):
    path, areas = write_mask(tmp_path, seed, is_coloured, scale, resampling, blur, quality)
    assert sorted(own.area for own in polygons(path)) == approx(areas, rel=0.01)


def disc(x, y, radius):
    rows, columns = np.mgrid[:150, :210]
    return np.hypot(columns - x, rows - y) < radius


@pytest.mark.parametrize("shades", [((255, 0, 0), (0, 255, 0)), ((255,) * 3, (50,) * 3)])
@pytest.mark.parametrize("name", ["a.jpg", "a.png"])
def test_a_third_shade_is_not_lost_in_silence(shades, name, tmp_path):
    pixels = np.zeros((150, 210, 3), np.uint8)
    pixels[disc(60, 70, 35)], pixels[disc(150, 80, 22)] = shades
    Image.fromarray(pixels).resize((420, 300), Image.BILINEAR).save(tmp_path / name, quality=90)
    with pytest.raises((UserWarning, ValueError), match="nearest neighbour"):
        polygons(tmp_path / name)


def test_ringing_and_rounding_in_fine_shades():
    mask = 1.0 * disc(60, 70, 35)
    (zoomed,) = polygons(ndimage.zoom(mask, 2, grid_mode=True, mode="grid-constant"))
    assert zoomed.area == approx(4 * mask.sum(), rel=0.01)
    (blurred,) = polygons((ndimage.gaussian_filter(mask, 4) * 4095 + 100).astype(np.uint16))
    # A blur moves the contour inward by σ² / 2r.
    assert blurred.area == approx(mask.sum() - 16 * np.pi, rel=0.003)


def test_a_thin_label_beside_another_is_no_edge():
    labels = np.zeros((150, 210), np.uint8)
    labels[20:100, 20:60], labels[20:100, 60:62] = 2, 1
    assert [own.area for own in polygons(labels)] == [159.5, 3199.5]


def test_a_black_drawing_of_one_bit_that_reaches_a_corner(tmp_path):
    Image.fromarray(~disc(0, 0, 25)).save(tmp_path / "a.png")
    with pytest.warns(UserWarning, match="Both shades"):
        assert polygons(tmp_path / "a.png")[0].area == disc(0, 0, 25).sum() - 0.5
