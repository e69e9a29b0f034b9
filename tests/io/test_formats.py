import json
import sys

import numpy as np
import pytest
import shapely
from PIL import Image

import bgn_jax as bgn
from bgn_jax.io import limits
from tests.curves import approx, star

HOLED = shapely.MultiPolygon(
    [shapely.box(0, 0, 4, 4) - shapely.box(1, 1, 2, 3), shapely.box(5, 0, 6, 3)]
)


def areas(source):
    return [float(curve.area()) for curve in bgn.read_curves(source)]


def svg(body, attributes=""):
    return f'<svg xmlns="http://www.w3.org/2000/svg" {attributes}>{body}</svg>'


def test_holes_and_parts_become_curves_and_the_user_is_told(saved):
    feature = {"type": "Feature", "properties": {"name": "表"}, "geometry": HOLED.__geo_interface__}
    text = json.dumps({"type": "FeatureCollection", "features": [feature]}, ensure_ascii=False)
    files = [saved(f"{code}.geojson", text, code) for code in ("utf-8-sig", "utf-16", "cp932")]
    for source in (
        HOLED,
        feature,
        saved("a.wkt", "SRID=4326;" + HOLED.wkt),
        saved("b.txt", HOLED.wkt),
        *files,
    ):
        with pytest.warns(UserWarning, match=r"2 part\(s\) and 1 hole"):
            assert areas(source) == [16, 2, 3]


def test_open_paths_get_a_warning(saved):
    for source in (
        shapely.LineString([(0, 0), (2, 0), (2, 1)]),
        saved("a.svg", svg('<path d="M0 0h2v1"/>')),
    ):
        with pytest.warns(UserWarning, match="open path"):
            assert areas(source) == [1]


def test_arrays(tmp_path):
    np.save(tmp_path / "two.npy", [star(), 2 * star()])
    one = shapely.Polygon(star()).area
    assert areas(tmp_path / "two.npy") == approx([one, 4 * one])
    assert areas([star(), [[0, 0], [2, 0], [0, 1]]]) == approx([one, 1])
    np.save(tmp_path / "objects.npy", np.array([{}, 1], object))
    with pytest.raises(ValueError, match="never loaded"):
        areas(tmp_path / "objects.npy")


def test_svg_shapes_with_their_transforms_in_view_box_units(saved):
    body = """<defs><rect id="r" width="1" height="2"/></defs>
      <clipPath><rect width="99" height="99"/></clipPath><rect width="9" height="9" display="none"/>
      <g transform="translate(10 20) scale(2)">
        <polygon points="0,0 3,0 0,1"/><use href="#r" x="5"/></g>
      <circle r="3" transform="skewX(30)"/><ellipse rx="2" ry="1" transform="rotate(20)"/>
      <path d="M0 0C0 1 1 1 1 0L0 0"/>"""
    path = saved("a.svg", svg(body, 'width="30mm" height="10mm" viewBox="-5 -7 50 50"'), "utf-16")
    assert areas(path) == approx([6, 8, 9 * np.pi, 2 * np.pi, 0.6], rel=2e-4)
    np.testing.assert_allclose(
        bgn.read_curves(path)[0].nodes, [[10, 20], [16, 20], [10, 22]], atol=1e-12
    )


@pytest.mark.parametrize("dark", [False, True])
def test_a_mask_with_a_hole(tmp_path, dark):
    y, x = np.mgrid[:90, :120]
    distance = np.hypot(x - 70, y - 40)
    Image.fromarray(((distance < 30) & (distance > 12)) ^ dark).save(tmp_path / "mask.png")
    with pytest.warns(UserWarning, match=r"1 part\(s\) and 1 hole"):
        outer, inner = bgn.read_curves(tmp_path / "mask.png")
    assert (outer.area(), inner.area()) == approx((900 * np.pi, 144 * np.pi), rel=0.03)
    np.testing.assert_allclose(outer.nodes.mean(0), [70, 40], atol=1e-9)


DOUBLING = "".join(
    f'<g id="g{i + 1}"><use href="#g{i}"/><use href="#g{i}"/></g>' for i in range(30)
)


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        (
            "a.svg",
            '<!DOCTYPE svg [<!ENTITY a "0 0 1 0 1 1">]>' + svg('<polygon points="&a;"/>'),
            "never expanded",
        ),
        ("a.svg", svg('<g id="g0"/>' + DOUBLING), "more than 200,000 elements"),
        ("a.svg", svg('<g id="a"><use href="#a"/></g>'), "nested"),
        ("a.svg", svg('<path d="M0 0 L1 0 L1 1 oops Z"/>'), "path data"),
        ("a.svg", "<svg", "not valid XML"),
        ("a.json", "[" * 100_000, "nested"),
        ("a.json", '{"type": "Polygon",\n "coordinates": }', "Line 2"),
        ("a.json", '{"type": "Polygon"}', "not valid GeoJSON"),
        ("a.wkt", "GEOMETRYCOLLECTION(" * 100_000, "nested"),
        ("a.wkt", "\nPOLYGON ((0 0, 1 0, 1", "Line 2.*WKT"),
        ("a.png", "not an image", "not a readable image"),
    ],
    ids=lambda value: value[:20],
)
def test_bad_files_are_refused(saved, name, text, cause):
    with pytest.raises(ValueError, match=f"{name}: .*{cause}"):
        areas(saved(name, text))


def test_size_limits(tmp_path, monkeypatch):
    with (tmp_path / "huge.txt").open("wb") as file:
        file.truncate(limits.MAX_FILE_BYTES + 1)
    with pytest.raises(ValueError, match="limit of 256 MiB"):
        areas(tmp_path / "huge.txt")
    monkeypatch.setattr(limits, "MAX_POINTS", 10)
    with pytest.raises(ValueError, match="more than 10 points"):
        areas(star())


def test_a_missing_extra_names_its_install_command(saved, monkeypatch):
    monkeypatch.setitem(sys.modules, "svgelements", None)
    with pytest.raises(ImportError, match=r'pip install ".\[svg\]"'):
        areas(saved("a.svg", svg("")))
