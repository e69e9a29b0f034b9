import numpy as np
import pytest
import shapely

import bgn_jax as bgn
from bgn_jax import analysis as an
from bgn_jax.shapes import circle
from tests.curves import approx, star


def smooth_circle(radius):
    return an.SmoothCurve.from_curve(circle(radius, 64, 8), 16)


def test_matched_errors_of_concentric_circles():
    errors = an.matched_errors(circle(1.3, 16, 8), smooth_circle(1.1), smooth_circle(1.0))
    shape = np.array([1, 1, np.hypot(1, 2 * np.pi), 1 + 2 * np.pi])
    np.testing.assert_allclose(errors, np.outer([0.2, 0.1, 0.3], shape), rtol=1e-8)
    assert an.curvature_error(smooth_circle(2.0), smooth_circle(1.0)) == approx(0.5)


def test_matching_undoes_the_material_labels():
    angles = 2 * np.pi * np.arange(65) / 65
    angles += 0.5 * np.sin(angles)
    x = an.SmoothCurve(np.stack([np.cos(angles), np.sin(angles)], -1))
    assert np.max(an.matched_errors(x.interpolate(32, 8), x, smooth_circle(1.0))) < 1e-8


@pytest.mark.parametrize("shift", [1e-9, 0.3, 5.0])
def test_distances_between_shifted_circles(shift):
    a, b = (
        circle(1.0, 23, 10),
        bgn.Curve(circle(1.0, 32, 9).nodes + np.array([0.6, 0.8]) * shift, 9),
    )
    half = min(shift / 2, 1)
    expected = 4 * (np.arcsin(half) + half * np.sqrt(1 - half**2))
    assert an.symmetric_difference(a, b) == approx(expected, rel=1e-5, abs=0)
    assert an.hausdorff_distance(a, b) == approx(shift, rel=1e-5, abs=0)


@pytest.mark.parametrize("seed", range(4))
def test_the_symmetric_difference_of_polygons_matches_shapely(seed):
    a, b = star(9), star(7, np.random.default_rng(seed).normal(size=2) / 3)[:: (-1) ** seed]
    expected = shapely.Polygon(a).symmetric_difference(shapely.Polygon(b)).area
    assert an.symmetric_difference(bgn.Curve(a), bgn.Curve(b)) == approx(expected, rel=1e-9)


def test_an_inscribed_polygon_and_a_curve_with_itself():
    polygon, exact = circle(1.0, 12), smooth_circle(1.0)
    assert an.hausdorff_distance(polygon, exact) == approx(1 - np.cos(np.pi / 12), rel=1e-9)
    assert an.symmetric_difference(polygon, exact) == approx(np.pi - 3, rel=1e-9)
    assert an.symmetric_difference(exact, exact) < 1e-12


def test_regular_and_embedded():
    assert an.is_regular_and_embedded(bgn.shapes.spiral(degree=3))
    assert not an.is_regular_and_embedded(bgn.shapes.figure_eight())
    nodes = np.array(circle(1.0, 8, 2).nodes)
    nodes[1] = 0.95 * nodes[0] + 0.05 * nodes[2] + 0.001  # The element doubles back.
    assert not an.is_regular_and_embedded(bgn.Curve(nodes, 2))
    assert not an.is_regular_and_embedded(bgn.Curve(np.repeat(star(), 2, axis=0)))
