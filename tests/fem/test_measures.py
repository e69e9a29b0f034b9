import jax
import numpy as np
import pytest
from scipy.integrate import quad

import bgn_jax as bgn
from tests.curves import approx, orders


def test_a_batch_of_regular_polygons():
    radii, half = np.array([1.0, 2.0]), np.pi / 12
    unit = np.asarray(bgn.shapes.circle(1.0, 12).nodes)
    batch = bgn.Curve(np.stack([unit, 2 * unit[::-1]]))
    np.testing.assert_allclose(batch.normals(), [unit, -unit[::-1]], atol=1e-14)
    np.testing.assert_allclose(batch.curvature().T, [[1, -0.5] / np.cos(half)] * 12, rtol=1e-13)
    np.testing.assert_allclose(batch.weights().T, [2 * radii * np.sin(half)] * 12, rtol=1e-13)
    np.testing.assert_allclose(batch.energy(lambda n: 3.0), 3 * batch.length(), rtol=1e-14)
    assert batch.turning_number().tolist() == [1, -1]
    assert bgn.Curve(np.float32(unit)).energy(bgn.energies.KFold(3, 0.1)).dtype == np.float32


@pytest.mark.parametrize("degree", [1, pytest.param(3, marks=pytest.mark.slow)])
def test_an_ellipse_converges(degree, unoptimised):
    def speed(angle):
        return np.hypot(2 * np.sin(angle), np.cos(angle))

    bending = quad(lambda angle: 2 / speed(angle) ** 5, 0, 2 * np.pi, epsrel=1e-13)[0]
    errors = []
    for elements in (128, 256):
        curve = bgn.shapes.ellipse(2, 1, elements, degree)
        x, y = np.asarray(curve.nodes).T
        exact = 2 / speed(np.arctan2(y, x / 2)) ** 3
        # This energy is the length of the unit circle that the ellipse is the image of, times 2.
        energy = curve.energy(bgn.energies.Ellipsoidal([[4, 0], [0, 1]]))
        errors.append([np.abs(curve.curvature() - exact).max(), curve.bending_energy() - bending])
        assert energy == approx(4 * np.pi, rel=1e-3**degree)
    assert orders(np.transpose(errors)).min() > max(degree, 2) - 0.15


def test_they_have_derivatives():
    circle = bgn.shapes.circle(1.0, 8, 4)
    slope = jax.grad(lambda r: bgn.Curve(r * circle.nodes, 4).bending_energy())(2.0)
    assert slope == approx(-np.pi / 4, rel=1e-5)
