"""The marked-point values come from separate Fourier and P6 prototypes, which agree to 1e-10."""

import jax
import numpy as np
import pytest
from scipy.special import ellipe

import bgn_jax as bgn
from bgn_jax import analysis as an
from tests.curves import approx, ellipse_from

X = an.SmoothCurve.from_function(ellipse_from(0.7))
CIRCLE = an.SmoothCurve.from_curve(bgn.shapes.circle(2.0, 64, 8), 16)
LABELS = np.linspace(0, 1, 37)


def test_the_geometry_of_the_ellipse():
    assert (X.length(), X.area()) == approx((8 * ellipe(0.75), 2 * np.pi), abs=1e-10)
    (x, y), frame = X(LABELS).T, X.frame(LABELS)
    gradient = np.stack([x / 4, y], -1)
    steepness = np.linalg.norm(gradient, axis=1)
    np.testing.assert_allclose(frame.normal, gradient / steepness[:, None], atol=1e-8)
    np.testing.assert_allclose(frame.curvature, 1 / (4 * steepness**3), atol=1e-6)
    np.testing.assert_allclose(X.chi(LABELS), LABELS, atol=1e-10)


def test_clockwise_input_keeps_its_marked_point():
    turned = an.SmoothCurve.from_function(lambda s: ellipse_from(0.7)(-s))
    np.testing.assert_allclose(turned(LABELS), X(LABELS), atol=1e-12)


def test_chi_on_an_unevenly_labelled_circle():
    def angle(s):
        return 2 * np.pi * s + 0.5 * np.sin(2 * np.pi * s)

    grid = angle(np.arange(65) / 65)
    x = an.SmoothCurve(np.stack([np.cos(grid), np.sin(grid)], -1))
    np.testing.assert_allclose(x.chi(LABELS), angle(LABELS) / (2 * np.pi), atol=1e-13)
    np.testing.assert_allclose(x.chi_inverse(angle(LABELS) / (2 * np.pi)), LABELS, atol=1e-13)
    np.testing.assert_allclose(x.by_arclength()(LABELS), CIRCLE(LABELS) / 2, atol=1e-12)


def test_an_under_resolved_curve_names_the_remedy():
    with pytest.warns(UserWarning, match="modes=64"):
        an.SmoothCurve.from_function(ellipse_from(0), modes=32)


def test_the_operators_on_a_circle():
    ops = an.operators(CIRCLE)
    wave, q, kappa = np.cos(6 * np.pi * ops.labels), 1.5, 0.5
    ell = q**2 + kappa**2
    k = -4 * kappa**2 * q**2 / ell
    for matrix, factor in [(ops.L, ell), (ops.K, k), (ops.S, ell + k)]:
        np.testing.assert_allclose(matrix @ wave, factor * wave, atol=1e-10)
    np.testing.assert_allclose(
        ops.D @ wave, -2 * kappa * q * np.sin(6 * np.pi * ops.labels), atol=1e-10
    )


def test_the_step_of_a_circle_and_its_derivative():
    def radius(tau):
        return an.semidiscrete_step(CIRCLE, tau)(0.0)[0]

    assert radius(0.3) == approx(2 / 1.075, abs=1e-12)
    assert jax.jit(jax.grad(radius))(0.3) == approx(-0.5 / 1.075**2, abs=1e-11)
    assert an.exact_flow(CIRCLE, 1.5)(0.0) == approx([1, 0], abs=1e-9)


def test_alpha_is_the_limit_of_the_tangential_velocity():
    moved = (an.semidiscrete_step(X, 1e-6)(LABELS) - X(LABELS)) / 1e-6
    expected = (moved * X.frame(LABELS).tangent).sum(1)
    np.testing.assert_allclose(an.tangential_velocity(X, LABELS), expected, atol=1e-4)


@pytest.mark.parametrize(
    ("evolve", "expected"),
    [
        (lambda: an.semidiscrete_flow(X, 0.25, 10)[-1], (1.2409468120, 0.6096173028, 8.1254912385)),
        (
            lambda: an.semidiscrete_flow(X, 0.25, 320)[-1],
            (1.2353934339, 0.6088740296, 8.0948962644),
        ),
        (lambda: an.exact_flow(X, 0.25), (1.2352077659, 0.6088492878, 8.0938749258)),
    ],
)
def test_the_marked_point_and_the_length(evolve, expected):
    x = evolve()
    assert (*x(0.0), x.length()) == approx(expected, abs=1e-9)


@pytest.mark.slow
def test_thousands_of_steps_stay_smooth():
    start = an.SmoothCurve.from_curve(bgn.shapes.ellipse(1.3, 1, 64, 8), 64)
    x = an.semidiscrete_flow(start, 0.5, 3000)[-1]
    assert x.tail() < 1e-11
    assert x.area() == approx(0.3 * np.pi, rel=5e-3)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: an.SmoothCurve.from_curve(bgn.Curve(np.float32(X.points))), "jax_enable_x64"),
        (lambda: an.exact_flow(X, 1.0), "extinction"),
        (lambda: an.converge(X, 1.5), "extinction"),
        (lambda: an.converge(X, elements=[32]), "at least two"),
        (lambda: an.converge(X, refine="tau", steps=[10, 10]), "at least two"),
        (lambda: an.stability_factor(X, 0.01, norm="l2"), "Unknown norm"),
        (lambda: an.stability_factor(bgn.shapes.circle(), 0.01), "SmoothCurve.from_"),
    ],
)
def test_bad_input_names_its_cause(call, cause):
    with pytest.raises(ValueError, match=cause):
        call()


def test_float32_mode_is_refused():
    with jax.enable_x64(False), pytest.raises(ValueError, match="jax_enable_x64"):
        an.SmoothCurve.from_function(ellipse_from(0))
