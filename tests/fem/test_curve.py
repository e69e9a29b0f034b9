import jax
import jax.numpy as jnp
import numpy as np
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import ellipe, ellipeinc

import bgn_jax as bgn
from tests.curves import approx, ellipse_from, orders, radii, star

SQUARE = np.array([[0.0, 0], [1, 0], [1, 1], [0, 1]])


def test_measures_of_the_ellipse():
    curve = bgn.shapes.ellipse(2, 1, 31, 8)
    assert curve.length() == approx(8 * ellipe(0.75), abs=1e-11)
    assert curve.area() == approx(2 * np.pi, abs=1e-11)
    assert curve.mesh_ratio() == approx(1, abs=1e-10)
    np.testing.assert_allclose(np.asarray(curve.sample(7)) ** 2 @ [0.25, 1], 1, atol=1e-8)
    assert bgn.Curve(SQUARE[::-1] + 1e8).area() == -1


def test_from_function_places_nodes_by_arclength_or_by_label():
    breaks = np.array([0, 0.1, 0.15, 0.5, 0.9, 1])
    x, y = np.asarray(bgn.Curve.from_function(ellipse_from(0), degree=1, breaks=breaks).nodes).T
    along = ellipeinc(np.arctan2(y, x / 2) % (2 * np.pi), -3) / (4 * ellipe(-3))
    np.testing.assert_allclose(along, breaks[:-1], atol=1e-13)
    plain = bgn.Curve.from_function(ellipse_from(0), degree=1, arclength=False, breaks=breaks[:-1])
    np.testing.assert_allclose(plain.nodes, ellipse_from(0)(breaks[:-1]), atol=1e-15)


def test_shapes_are_differentiable_in_their_parameters():
    slope = jax.jit(jax.grad(lambda a: bgn.shapes.ellipse(a, 1.0, 16, 6).area()))(2.0)
    assert slope == approx(np.pi, abs=1e-6)


@pytest.mark.parametrize(
    ("shape", "area"),
    [
        (bgn.shapes.circle, np.pi),
        (bgn.shapes.flower, np.pi * (1 + 0.3**2 / 2)),
        (bgn.shapes.bean, np.pi * (1 + (0.25**2 + 0.1**2 + 0.05**2) / 2)),
        (bgn.shapes.rounded_rectangle, 2 - (4 - np.pi) / 16),
        (bgn.shapes.figure_eight, 0),
        # The band's width times the length of its middle line, and its two ends.
        (
            bgn.shapes.spiral,
            np.pi / 16 + np.trapezoid(np.hypot(2 * np.pi * np.linspace(1, 4), 1), dx=3 / 49) / 2,
        ),
    ],
)
def test_shapes_have_their_areas_and_even_meshes(shape, area):
    curve = shape(elements=512, degree=4)
    assert curve.area() == approx(area, abs=1e-4)
    assert curve.mesh_ratio() < 1.001
    assert shapely.linearrings(curve.nodes).is_simple == (area != 0)


@given(
    st.lists(st.integers(1, 3), min_size=24, max_size=24),
    st.booleans(),
    st.sampled_from([0, 1e-15]),
)
def test_from_points_undoes_repeats_and_orientation(repeats, clockwise, rounding):
    points = star(centre=(5, -3))
    given = np.roll(points[::-1], 1, axis=0) if clockwise else points
    given = np.vstack([np.repeat(given, repeats, axis=0), given[0] * (1 + rounding)])
    np.testing.assert_array_equal(bgn.Curve.from_points(given).nodes, points)


def test_from_points_keeps_precision_and_takes_shapely():
    assert bgn.Curve.from_points(np.float32(SQUARE), 8).nodes.dtype == np.float32
    assert bgn.Curve.from_points(shapely.box(0, 0, 2, 3)).area() == 6


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: bgn.Curve.from_points([[0, 0], [1, np.nan], [0, 1]]), "Point 1 is NaN"),
        (lambda: bgn.Curve.from_points([[0, 0], [1, 1], [1, 1], [0, 0]]), "three distinct"),
        (lambda: bgn.Curve.from_points([[0, 0], [1, 1]] * 3), "three distinct"),
        (lambda: bgn.Curve.from_points(np.zeros((0, 2))), "three distinct"),
        (lambda: bgn.Curve.from_points([[0, 0.1], [0.1, 0.4], [0.7, 2.2]]), "collinear"),
        (lambda: bgn.Curve.from_points(SQUARE.T), "shape.*Transpose"),
        (lambda: bgn.Curve.from_points(np.float32(SQUARE + 1e5), 4096), "float32 can't"),
        (lambda: bgn.Curve.from_points(SQUARE, 10**10), "limit"),
        (lambda: bgn.Curve.from_points(star(7), degree=2), "don't fit degree 2"),
        (lambda: bgn.Curve(np.zeros((5, 3))), "shape"),
        (lambda: bgn.Curve(SQUARE, 0), "degree"),
        (lambda: bgn.Curve.from_function(lambda s: np.stack([s, s])), "axis=-1"),
        (lambda: bgn.Curve.from_function(ellipse_from(0), breaks=[0, 0.5, 0.4, 1]), "rise"),
        (lambda: bgn.shapes.circle(-1.0), "radius"),
        (lambda: bgn.shapes.circle(1.0, 2), "at least 3"),
    ],
)
def test_bad_input_names_its_cause(make, cause):
    with pytest.raises(ValueError, match=cause):
        make()


def test_a_crossing_curve_warns_and_runs():
    with pytest.warns(UserWarning, match="theorem doesn't cover"):
        curve = bgn.Curve.from_points(bgn.shapes.figure_eight(elements=64).nodes)
    assert bgn.step(curve, 0.01).length() < curve.length()


@pytest.mark.parametrize("degree", [1, 3])
def test_resampling_keeps_corners(degree):
    ell = np.array([[0.3, 0], [3, 0], [3, 1], [1, 1], [1, 2.5], [0, 2.5], [0, 0]])
    curve = bgn.Curve.from_points(ell, 37, degree)
    assert curve.elements == 37
    assert curve.mesh_ratio() == approx(4 / 3)  # The two unit edges get 3 and 4 elements.
    assert (curve.area(), curve.length()) == approx((4.5, 11), abs=1e-12)


@pytest.mark.parametrize("degree", [2, 3, 4])
def test_resampling_smooth_points_keeps_the_order(degree):
    errors = []
    for count in (40, 80):
        labels = (np.arange(count) + 0.3 * np.sin(np.arange(count))) / count
        points = np.stack([np.cos(2 * np.pi * labels), np.sin(2 * np.pi * labels)], -1)
        errors.append(np.abs(radii(bgn.Curve.from_points(points, count, degree)) - 1).max())
    assert orders(errors) > degree + 0.7


def test_a_batch_has_one_measure_for_each_curve():
    batch = bgn.Curve(jnp.stack([SQUARE, 2 * SQUARE]))
    np.testing.assert_array_equal(batch.area(), [1, 4])
    assert [curve.length() for curve in batch] == [4, 8]
    assert len(jax.tree.leaves(batch)) == 1
