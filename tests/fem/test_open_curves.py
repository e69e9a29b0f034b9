import jax
import numpy as np
import pytest

import bgn_jax as bgn
from tests.curves import approx, orders


def parabola(s):
    return np.stack([1 - 2 * s, 4 * s * (1 - s)], axis=-1)


def test_measures_of_a_cap(unoptimised):
    angle = 2.0
    cap = bgn.shapes.cap(1.5, angle, 12, 4)
    assert (cap.elements, cap.nodes.shape, len(jax.tree.leaves(cap))) == (12, (49, 2), 1)
    assert cap.length() == approx(3 * angle)
    assert cap.area() == approx(1.5**2 * (angle - np.sin(angle) * np.cos(angle)))
    assert cap.weights().sum() == approx(3 * angle)
    assert cap.energy(lambda n: 2.0) == approx(6 * angle)
    assert cap.turning_number() == approx(angle / np.pi, rel=0.02)
    centre = np.array([0, -1.5 * np.cos(angle)])
    np.testing.assert_allclose(1.5 * cap.normals(), cap.nodes - centre, atol=1e-4)
    np.testing.assert_allclose(cap.curvature(), 1 / 1.5, rtol=1e-3)
    np.testing.assert_allclose(cap.sample(3)[::36], cap.nodes[::48], atol=1e-15)


def test_area_and_volume_of_surfaces():
    sphere, torus = bgn.shapes.sphere(2, 16, 5), bgn.shapes.torus(3, 0.5, 32, 5)
    assert [sphere.surface_area(), sphere.volume()] == approx([16 * np.pi, 32 * np.pi / 3])
    assert [torus.surface_area(), torus.volume()] == approx([6 * np.pi**2, 1.5 * np.pi**2])


def test_a_film_keeps_its_corners_and_has_gradients():
    assert bgn.shapes.film(60, 1, 37, 3).area() == approx(60, rel=1e-14)
    assert jax.jit(jax.grad(lambda h: bgn.shapes.film(5, h, 20).area()))(1.0) == approx(5)


@pytest.mark.parametrize("degree", [1, 3])
@pytest.mark.parametrize("way", [1, -1])
def test_points_keep_their_direction_and_both_ends(degree, way):
    points = parabola(np.linspace(0, 1, 2001))[::way]
    curves = [bgn.Curve.from_points(points, n, degree, closed=False) for n in (16, 32)]
    np.testing.assert_array_equal(np.asarray(curves[0].nodes)[[0, -1]], points[[0, -1]])
    assert orders([curve.area() - way * 4 / 3 for curve in curves]) > degree + 0.9
    assert curves[1].mesh_ratio() < 1.02


def test_a_function_is_read_up_to_its_end():
    curve = bgn.Curve.from_function(parabola, 20, 3, closed=False)
    np.testing.assert_array_equal(np.asarray(curve.nodes)[[0, -1]], [[1, 0], [-1, 0]])
    assert curve.mesh_ratio() == approx(1, abs=1e-5)


def test_two_points_make_a_line_and_a_wrong_count_is_refused():
    assert bgn.Curve.from_points([[0, 0], [3, 4]], 5, 2, closed=False).length() == approx(5)
    with pytest.raises(ValueError, match="one more than a multiple"):
        bgn.Curve(np.zeros((8, 2)), 2, closed=False)
