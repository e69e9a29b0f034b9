import json

import numpy as np
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image
from scipy import ndimage

import bgn_jax as bgn
from tests.curves import approx
from tests.networks.examples import neighbours, random_labels, three_neighbours


@given(st.integers(0, 10**6))
def test_each_label_is_the_union_of_its_pixels(seed):
    labels = random_labels(seed)
    net = bgn.read_network(labels, lines=False)
    assert net.names == [str(own) for own in np.unique(labels[labels > 0])]
    for name, area, polygon in zip(net.names, net.areas(), net.polygons(), strict=True):
        y, x = np.nonzero(labels == int(name))
        assert area == len(x)
        assert polygon.is_valid
        assert polygon.equals(shapely.union_all(shapely.box(x - 0.5, y - 0.5, x + 0.5, y + 0.5)))
    again = bgn.Network(net.edges, net.regions, walls=net.walls)
    assert again.areas() == approx(net.areas())


def test_an_end_on_the_frame_of_an_image_slides():
    y, x = np.mgrid[:8, :12]
    net = bgn.read_network(1 + (x > 3 + y // 2))
    final = bgn.solve(net, 300.0, 100, flow=bgn.flows.AreaPreserving()).final
    assert final.nodes[:, 0] == approx(5.0, abs=0.05)


def discs():
    y, x = np.mgrid[:48, :64]
    distances = np.stack([np.hypot(x - a, y - b) for a, b in ((18, 20), (38, 24), (56, 40))])
    return np.where(
        distances.min(0) < np.array([12, 12, 5])[distances.argmin(0)], distances.argmin(0) + 1, 0
    )


@pytest.mark.parametrize("shades", [(0, 255), (255, 0)])
def test_the_outline_pixels_of_cells_belong_to_them(shades, tmp_path):
    labels = discs()
    lines = sum((labels == i) & ~ndimage.binary_erosion(labels == i) for i in (1, 2, 3))
    Image.fromarray(np.array(shades, np.uint8)[lines]).save(tmp_path / "lines.png")
    net = bgn.read_network(tmp_path / "lines.png")
    assert net.areas() == approx(np.bincount(labels.ravel())[1:], abs=1)
    assert neighbours(net) == {(-1, 0), (-1, 1), (-1, 2), (0, 1)}


def test_lines_between_cells_that_fill_the_image_leave_no_gap():
    lines = np.zeros((21, 31), bool)
    lines[10], lines[:10, 15], lines[10:, 9] = True, True, True
    for source in (lines, ndimage.label(~lines)[0]):
        net = bgn.read_network(source)
        assert (len(net.names), net.areas().sum(), net.regions.min()) == (4, lines.size, 0)
    assert bgn.read_network(lines, lines=False).areas().tolist() == [lines.sum()]


def test_a_mask_gives_a_region_for_each_part_and_soft_edges_keep_their_level(tmp_path):
    mask = discs() > 0
    assert sorted(bgn.read_network(mask).areas()) == sorted(
        np.bincount(ndimage.label(mask)[0].ravel())[1:]
    )
    soft = ndimage.gaussian_filter(255.0 * mask, 1).astype(np.uint8)
    Image.fromarray(soft).save(tmp_path / "soft.png")
    assert bgn.smooth(tmp_path / "soft.png").areas().sum() == approx(mask.sum(), rel=0.02)


def test_a_georeference_mirrors_the_image_and_keeps_its_sides(tmp_path):
    tifffile = pytest.importorskip("tifffile")
    tags = [
        (33550, "d", 3, (2.0, 2.0, 0.0)),
        (33922, "d", 6, (0, 0, 0, 5e5, 4e6, 0)),
        (34735, "H", 12, (1, 1, 0, 2, 1024, 0, 1, 1, 3072, 0, 1, 32633)),
    ]
    tifffile.imwrite(tmp_path / "map.tif", discs().astype(np.uint16), extratags=tags)
    net = bgn.smooth(tmp_path / "map.tif", calibrated=True)
    assert net.areas() == approx(4 * np.bincount(discs().ravel())[1:], rel=1e-9)
    assert net.energy() == approx(2 * bgn.smooth(discs()).energy(), rel=1e-3)
    bgn.write_curves(tmp_path / "map.geojson", net)
    assert "32633" in json.dumps(json.loads((tmp_path / "map.geojson").read_text())["crs"])


def test_borders_with_different_vertices_are_joined():
    net = bgn.read_network(three_neighbours())
    assert (net.names, net.areas().tolist()) == (["west", "east", "north"], [30, 42, 48])
    assert net.properties[1] == {"name": "east", "people": 1}
    assert neighbours(net) == {(-1, 0), (-1, 1), (-1, 2), (0, 1), (0, 2), (1, 2)}


def test_a_vertex_that_rounding_took_off_a_border_is_put_back():
    third = round(1 / 3, 5)
    lower = shapely.Polygon([(0, 0), (3, 0), (3, 1)])
    upper = shapely.Polygon([(0, 0), (1, third), (3, 1), (0, 1)])
    assert neighbours(bgn.read_network([lower, upper])) == {(-1, 0), (-1, 1), (0, 1)}


@pytest.mark.parametrize(
    ("shapes", "message", "areas"),
    [
        (
            [shapely.box(0, 0, 2, 2), shapely.box(1.5, 0, 3, 2)],
            r"overlap of the area 1 at \(1.75, 1\)",
            [3, 3],
        ),
        ([shapely.box(0, 0, 2, 2), shapely.box(2.01, 0, 3, 2)], None, [4, 1.98]),
        (
            [shapely.box(0, 0, 2, 2), shapely.Polygon([(2, 0), (4, 0), (4, 2), (2, 2), (2.1, 1)])],
            r"gap of the area 0.1 at \(2.0\d+, .*region 0 and region 1",
            [4, 3.9],
        ),
    ],
)
def test_gaps_and_overlaps_are_reported_with_their_place(shapes, message, areas):
    with pytest.warns(UserWarning, match=message or r"gap of the width 0.01 at \(2.01, "):
        assert bgn.read_network(shapes).areas() == approx(areas)
    if "overlap" not in str(message):
        assert (0, 1) in neighbours(bgn.read_network(shapes, snap=0.2))


def test_a_spike_that_crosses_itself_costs_no_area():
    lower = [(0, -5), (10, -5), (10, 0), (6, 1e-6), (3, 0), (0, 0)]
    upper = [(0, 0), (3, 0), (10, 0), (10, 5), (0, 5)]
    spiked = [(10, 0), (10, -5), (15, 0), (10, 5), (10, 0), (3, 0), (6, 1e-6)]
    shapes = list(map(shapely.Polygon, (lower, upper, spiked)))
    assert bgn.read_network(shapes).areas() == approx(shapely.area(shapes), rel=1e-11)


def test_parts_and_holes_stay_in_their_region():
    ring = shapely.box(0, 0, 4, 4) - shapely.box(1, 1, 2, 2)
    net = bgn.read_network([ring, shapely.box(1, 1, 2, 2) | shapely.box(5, 0, 7, 1)])
    assert net.areas().tolist() == [15, 3]
    assert net.polygons()[0].equals(ring)


@pytest.mark.parametrize(
    ("source", "options", "message"),
    [
        (np.ones((6, 6), int), {}, "one shade only"),
        (np.arange(2 * 36).reshape(2, 6, 6), {}, "2 pages"),
        (shapely.box(0, 0, 1, 1), {"lines": True}, "needs an image"),
        (shapely.box(0, 0, 1, 1), {"snap": -1}, "snap"),
        (np.eye(9, dtype=bool) & (np.arange(9) < 5), {"lines": True}, "enclose no cell"),
    ],
)
def test_what_is_no_network_is_refused(source, options, message):
    with pytest.raises(ValueError, match=message):
        bgn.read_network(source, **options)


@pytest.mark.parametrize("shades", [(0, 200), (90, 160)])
def test_a_soft_mask_of_any_shades_is_one_region(shades, tmp_path):
    mask = discs() == 1
    picture = Image.fromarray(np.array(shades, np.uint8)[1 * mask])
    picture.resize((128, 96), Image.Resampling.BILINEAR).save(tmp_path / "soft.png")
    assert bgn.read_network(tmp_path / "soft.png").areas() == approx([4 * mask.sum()], rel=0.01)


def test_lines_that_could_be_a_mask_get_a_warning():
    y, x = np.mgrid[:90, :90]
    with pytest.warns(UserWarning, match="thick lines.*lines=True"):
        bgn.read_network((x % 30 < 4) | (y % 30 < 4))
    with pytest.warns(UserWarning, match="thin ring.*lines=False"):
        bgn.read_network(np.abs(np.hypot(x - 45, y - 45) - 30) < 1)


def test_borders_rounded_to_centimetres_are_joined_and_a_copy_keeps_its_number():
    cells = shapely.get_parts(
        shapely.voronoi_polygons(
            shapely.multipoints(200 * np.random.default_rng(0).random((12, 2)))
        )
    )
    cells = shapely.segmentize(cells & shapely.box(0, 0, 200, 200), np.linspace(9, 20, 12))
    rounded = shapely.transform(cells, lambda points: (points + 5e5).round(2))
    assert neighbours(bgn.read_network(list(rounded))) == neighbours(bgn.read_network(list(cells)))
    with pytest.warns(UserWarning, match="overlap"):
        assert bgn.read_network([shapely.box(0, 0, 1, 1)] * 2).areas().tolist() == [1, 0]
