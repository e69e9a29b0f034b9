"""One remesh, apart from any run."""

import equinox as eqx
import jax.numpy as jnp
import numpy as np
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st

import bgn_jax as bgn
from bgn_jax.fem.curve import coordinates_of, curve_of
from bgn_jax.fem.remeshing.polygon import Polygon
from bgn_jax.fem.remeshing.sizing import Surroundings, wanted_sizing
from bgn_jax.fem.remeshing.transfer import transferred
from tests.curves import approx, orders, random_polygon

pytestmark = pytest.mark.usefixtures("unoptimised")
slow = pytest.mark.slow


@eqx.filter_jit
def _remeshed(curve, around, is_start):
    x = coordinates_of(curve)
    sizing = wanted_sizing(Polygon.of(x), curve.elements, around, jnp.asarray(1e-5), is_start)
    return curve_of(transferred(x, sizing, around.axis, is_start))


def remeshed(curve, is_start=False, **around):
    return _remeshed(curve, Surroundings(**around), np.asarray(is_start))


def spacing(curve):
    nodes = np.asarray(curve.nodes)
    return np.hypot(*np.diff(np.vstack([nodes, nodes[:1]]) if curve.closed else nodes, axis=0).T)


@settings(max_examples=15)
@given(st.integers(0, 10**6), st.integers(-30, 20))
def test_the_given_polygon_stays_and_its_corners_get_a_graded_mesh(seed, exponent):
    points = random_polygon(seed) * 2.0**exponent
    curve = bgn.Curve.from_points(points, elements=512)
    new, given = remeshed(curve, True), shapely.LinearRing(curve.nodes)
    assert new.area() == approx(curve.area(), rel=1e-13, abs=0)
    distance = shapely.hausdorff_distance(given, shapely.LinearRing(new.nodes))
    assert distance < 1e-5 * curve.length() / (2 * np.pi)
    h = spacing(new)
    assert h.min() < spacing(curve).min() / 2
    jumps = np.exp(np.abs(np.log(h / np.roll(h, 1))))
    assert np.quantile(jumps, 0.95) < 1.25
    assert jumps.max() < 1.5**2  # Between two corners, a count of elements is rounded.


@pytest.mark.parametrize("degree", [1, 2, pytest.param(3, marks=slow)])
def test_a_smooth_curve_keeps_its_area_and_its_order(degree):
    errors = []
    for elements in (96, 192):
        curve = bgn.shapes.ellipse(3, 1, elements, degree)
        new = remeshed(curve)
        assert new.area() == approx(curve.area(), rel=1e-14)
        assert new.mesh_ratio() > 3
        errors.append(np.abs(np.hypot(*(new.nodes / np.array([3, 1])).T) - 1).max())
    assert orders(errors) > degree + 0.5


@pytest.mark.parametrize("degree", [1, pytest.param(3, marks=slow)])
def test_a_profile_keeps_its_volume_and_its_ends_and_refines_its_neck(degree):
    nodes = np.asarray(bgn.shapes.sphere(1.0, 96, degree).nodes)
    waist = 1 - 0.98 / (1 + (nodes[:, 1] / 0.5) ** 4)
    curve = bgn.Curve(nodes * np.c_[waist, np.ones_like(waist)], degree, closed=False)
    new = remeshed(curve, axis=np.zeros(()), poles=(True, True))
    assert new.volume() == approx(curve.volume(), rel=1e-14)
    np.testing.assert_array_equal(np.asarray(new.nodes)[[0, -1]], np.asarray(curve.nodes)[[0, -1]])
    assert abs(new.nodes[spacing(new).argmin(), 1]) < 0.2


def test_a_narrow_gap_draws_nodes_as_a_wall_does():
    x = np.linspace(3, -3, 129)

    def at_the_valley(gap, mirrored):
        upper = np.c_[x, gap + 1 - np.cos(x)]
        if mirrored:
            new = remeshed(bgn.Curve(np.vstack([upper, -upper])))
        else:
            new = remeshed(bgn.Curve(upper, closed=False), walls=(np.array([0.0, 1, 0]),))
        return spacing(new)[np.abs(new.nodes[:-1, 0]).argmin()]

    for mirrored in (False, True):
        assert at_the_valley(2e-3, mirrored) < at_the_valley(1.0, mirrored) / 3


def test_a_straight_line_is_refined_only_at_an_end_that_is_off_its_angle():
    line = bgn.Curve(np.linspace([0, 0], [3.0, 1], 129), closed=False)
    misfits = np.array([0, 0.01])
    np.testing.assert_allclose(remeshed(line, misfits=misfits).nodes, line.nodes, atol=1e-12)
    h = spacing(remeshed(line, True, misfits=misfits))
    assert h[-1] < h[0] / 30
