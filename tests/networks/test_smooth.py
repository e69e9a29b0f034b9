import json

import jax
import numpy as np
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st

import bgn_jax as bgn
from tests.curves import approx
from tests.networks.examples import mixed, random_labels, three_neighbours


def assert_is_a_smoothing(before, after):
    polygons = after.polygons()
    assert shapely.is_valid(polygons).all()
    assert shapely.coverage_is_valid(polygons)
    assert shapely.area(polygons) == approx(before.areas(), rel=1e-9)
    assert shapely.union_all(polygons).area == approx(before.areas().sum(), rel=1e-9)
    assert np.array_equal(after.regions, before.regions)
    fixed = before.ends[[not edge.closed for edge in before.edges]]
    assert np.array_equal(after.nodes[fixed], before.nodes[fixed])


@settings(max_examples=60)
@given(st.integers(0, 10**6), st.sampled_from([None, 0.4, 5.0, 1e3]))
def test_rough_labels_keep_their_areas_and_neighbours(seed, scale):
    net = bgn.read_network(random_labels(seed), lines=False)
    assert_is_a_smoothing(net, bgn.smooth(net, scale))


def errors_on_an_ellipse(scale, centre, turn):
    (y, x), angles = np.mgrid[:80, :80], np.linspace(0, 2 * np.pi, 2001)
    z = (x + 1j * y - centre) / turn
    net = bgn.smooth((z.real / 30.3) ** 2 + (z.imag / 17.1) ** 2 < 1, scale)
    z = (30.3 * np.cos(angles) + 17.1j * np.sin(angles)) * turn + centre
    exact, found = shapely.linestrings(z.real, z.imag), net.polygons()[0].exterior
    points = shapely.line_interpolate_point(found, np.linspace(0, 1, 200), normalized=True)
    distance = np.sqrt((shapely.distance(points, exact) ** 2).mean())
    return distance, 100 * (found.length / exact.length - 1), len(net.nodes)


@pytest.mark.parametrize(
    ("scale", "distance", "perimeter"),
    [(0.5, 0.20, 1.7), (1, 0.15, 0.3), (1.5, 0.12, 0.03), (2, 0.10, -0.04), (3, 0.09, -0.1)],
)
def test_the_pixels_of_an_ellipse_give_it_back(scale, distance, perimeter):
    """The figures are for surface diffusion of one placement, so they must fit the scatter of many.

    The pixel count alone moves the perimeter by 0.09%.
    """
    places = np.random.default_rng(0).random((16, 3))
    each = [errors_on_an_ellipse(scale, 40 + 40j + x + 1j * y, 1j ** (2 * a)) for x, y, a in places]
    distances, perimeters, points = np.transpose(each)
    assert distances.mean().round(2) <= distance
    assert abs(perimeter - perimeters.mean()) < 2 * perimeters.std()
    assert points.max() < 140 / scale + 20


@pytest.mark.parametrize("wavenumber", [0.5, 1.0, 2.0])
def test_a_wave_decays_as_under_surface_diffusion(wavenumber):
    x = np.linspace(0, 40 * np.pi, 4000)
    line = 1e5 + 1e-3 * np.stack([x, 0.2 / wavenumber * np.sin(wavenumber * x)], axis=1)
    nodes = 1e3 * (np.asarray(bgn.smooth(bgn.Network([line], [(0, 1)]), 1e-3).edges[0].nodes) - 1e5)
    left = np.abs(np.interp(x[1000:3000], *nodes.T)).max() * wavenumber / 0.2
    assert left == approx(np.exp(-(wavenumber**4)), abs=0.06)


def test_only_the_place_where_borders_would_cross_is_smoothed_less():
    labels = np.ones((40, 200), int)
    labels[20:], labels[19, ::2] = 2, 2
    labels[8:20, 30:33], labels[10, 31] = 2, 3
    before = bgn.read_network(labels)
    after = bgn.smooth(before, 4.0)
    assert_is_a_smoothing(before, after)
    border = max((edge.nodes for edge in after.edges), key=lambda own: np.ptp(own[:, 0]))
    assert np.interp(np.arange(80, 180), *border[np.argsort(border[:, 0])].T) == approx(19, abs=0.1)


def test_straight_borders_get_no_points_and_a_tiny_scale_few():
    net = bgn.smooth(three_neighbours(), 1e-6)
    assert_is_a_smoothing(bgn.read_network(three_neighbours()), net)
    assert len(net.nodes) < 80


def test_lone_curves_and_any_network_are_taken():
    flower = bgn.shapes.flower(9, 0.1)
    net = bgn.smooth(flower, 0.3)
    assert net.areas() == approx([float(flower.area())], rel=1e-12)
    assert np.ptp(np.hypot(*net.nodes.T)) < 0.03
    assert bgn.smooth(mixed(3), 0.2).areas() == approx(mixed(3).areas(), rel=1e-12)
    cells = bgn.shapes.voronoi(12)
    rough = cells.replace(nodes=cells.nodes + 1e-3 * np.sin(1e3 * cells.nodes))
    assert bgn.smooth(rough, 0.3).areas() == approx(rough.areas(), rel=1e-12)


def test_it_works_in_double_precision_without_x64():
    with jax.enable_x64(False):
        net = bgn.smooth(shapely.box(5e6, 0, 5e6 + 3, 2), 0.5)
    assert net.areas() == approx([6], rel=1e-9)


@pytest.mark.parametrize("scale", [0.05, 0.5, 20])
def test_the_countries_of_africa_keep_their_areas(real_outlines, scale):
    features = json.loads((path := real_outlines / "africa.geojson").read_text())["features"]
    net = bgn.smooth(path, scale)
    assert_is_a_smoothing(bgn.read_network(path), net)
    given = [shapely.geometry.shape(own["geometry"]).area for own in features]
    assert net.areas() == approx(given, rel=1e-9)


@pytest.mark.parametrize(("scale", "message"), [(None, "Only an image"), (-1, "not negative")])
def test_a_bad_scale_is_refused(scale, message):
    with pytest.raises(ValueError, match=message):
        bgn.smooth(three_neighbours(), scale)
