import jax
import numpy as np
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st

import bgn_jax as bgn
from bgn_jax.fem.spurs import may_have_spurs, without_spurs
from tests.curves import approx, data_points, pixel_outline, random_polygon

pytestmark = pytest.mark.filterwarnings("ignore:The curve touches")

cut = jax.jit(without_spurs)
FORKED = [[0, 0], [4, 0], [4, 2], [6, 2], [7, 3], [6, 2], [8, 0], [6, 2], [4, 2], [4, 4], [0, 4]]


@pytest.mark.parametrize(
    ("points", "side", "elements", "degree"),
    [
        (data_points("spur.txt"), 10, 203, 1),
        (data_points("spur.txt"), 10, 51, 3),
        (data_points("spur.txt") * [[1], [1], [1], [0], [1], [1], [1]] + 1e6, 10, 203, 1),
        (np.array(FORKED), 4, 203, 1),
        (np.array(FORKED), 4, None, 1),
    ],
)
def test_a_square_is_what_is_left(points, side, elements, degree):
    curve = bgn.Curve.from_points(points, elements, degree)
    assert may_have_spurs(curve.nodes)
    left = cut(curve)
    assert (left.area(), left.length()) == approx((side**2, 4 * side), rel=1e-9)
    assert left.nodes.shape == curve.nodes.shape
    assert bgn.events.contact(left) > 0
    assert left.mesh_ratio() < 4.01


def test_curved_elements_are_split_exactly():
    nodes = np.asarray(bgn.shapes.circle(1.0, 8, 4).nodes)
    out = np.linspace(nodes[0], 2 * nodes[0], 5)
    curve = bgn.Curve(np.concatenate([out[:-1], out[:0:-1], nodes]), 4)
    np.testing.assert_allclose(np.linalg.norm(cut(curve).nodes, axis=1), 1, atol=2e-5)


@given(st.integers(0, 10**6))
def test_traced_pixels_keep_their_region(seed):
    curve = bgn.Curve.from_points(pixel_outline(seed), 1024)
    left = cut(curve)
    assert not may_have_spurs(left.nodes)
    assert left.area() == approx(curve.area(), rel=1e-12)
    assert shapely.linearrings(curve.nodes).buffer(1e-9).contains(shapely.linearrings(left.nodes))


@given(st.integers(0, 10**6))
def test_a_curve_without_spurs_stays_bit_for_bit(seed):
    curve = bgn.Curve.from_points(random_polygon(seed), 1024)
    assert not may_have_spurs(curve.nodes)
    np.testing.assert_array_equal(cut(curve).nodes, curve.nodes)
