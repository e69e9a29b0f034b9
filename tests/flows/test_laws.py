import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bgn_jax as bgn
from bgn_jax.analysis import hausdorff_distance
from bgn_jax.flows import NormalVelocity
from bgn_jax.schemes import Extrapolated
from tests import dense
from tests.curves import approx, orders, radii, uneven

slow = pytest.mark.slow
pytestmark = pytest.mark.usefixtures("unoptimised")

PLAIN = NormalVelocity(lambda kappa, x, n, t: -kappa)
AFFINE = NormalVelocity(lambda kappa, x, n, t: -jnp.cbrt(kappa))
CUBIC = NormalVelocity(lambda kappa, x, n, t: -(kappa**3))
HYPERBOLIC = NormalVelocity(lambda kappa, x, n, t: -(kappa - n[1] / x[1]) * x[1] ** 2)


@given(st.integers(0, 10**6), st.floats(-6, 3))
def test_minus_kappa_is_the_classical_step(seed, exponent):
    curve, tau = uneven(23, 1, seed), 10.0**exponent
    found = bgn.step(curve, tau, flow=PLAIN)
    np.testing.assert_allclose(found.nodes, bgn.step(curve, tau).nodes, rtol=0, atol=1e-10)


@pytest.mark.parametrize("degree", [1, *(pytest.param(k, marks=slow) for k in (2, 3, 4))])
def test_a_step_matches_the_dense_equations(degree):
    curve = uneven(23, degree)
    x = np.asarray(curve.nodes)
    _, normal, stiffness = dense.forms(x, degree)
    kappa = np.linalg.lstsq(normal, (stiffness @ x).ravel(), rcond=None)[0]
    expected = dense.mixed_step(x, degree, 0.01, force=2 * kappa**3, mobility=3 * kappa**2)
    found = bgn.step_with_curvature(curve, 0.01, flow=CUBIC)
    np.testing.assert_allclose(found[0].nodes, expected[0], rtol=0, atol=1e-9)
    np.testing.assert_allclose(found[1], expected[1], rtol=0, atol=1e-8)


def circle(radius, height, elements, degree):
    return bgn.Curve(
        bgn.shapes.circle(radius, elements, degree).nodes + np.array([0, height]), degree
    )


T = 0.1
SHRUNK = (1 - 4 * T / (3 * 2 ** (2 / 3))) ** 0.75
CLOSED_FORMS = {
    "affine": (
        AFFINE,
        lambda *mesh: bgn.shapes.ellipse(2, 1, *mesh),
        bgn.shapes.ellipse(2 * SHRUNK, SHRUNK, 128, 8),
    ),
    "cubic": (CUBIC, lambda *mesh: circle(1, 0, *mesh), circle((1 - 4 * T) ** 0.25, 0, 32, 8)),
    "hyperbolic": (
        HYPERBOLIC,
        lambda *mesh: circle(1, 2, *mesh),
        circle(np.sqrt(1 - 4 * (1 - np.exp(-2 * T))), 2 * np.exp(-T), 32, 8),
    ),
}


@slow
@pytest.mark.parametrize(
    ("name", "degree"), [("affine", 1), ("affine", 3), ("cubic", 2), ("hyperbolic", 1)]
)
def test_closed_forms_and_their_orders(name, degree):
    flow, start, exact = CLOSED_FORMS[name]
    runs = [
        bgn.solve(start(n, degree), T, 100, flow=flow, scheme=Extrapolated(3)) for n in (32, 64)
    ]
    assert orders([hausdorff_distance(run.final, exact) for run in runs]) > max(degree, 2) - 0.15


@slow
@pytest.mark.parametrize(("flow", "t_end"), [(AFFINE, 0.1), (CUBIC, 0.01)])
def test_powers_converge_on_the_flower(flow, t_end):
    *coarse, fine = (
        bgn.solve(bgn.shapes.flower(elements=n), t_end, tol=1e-5, flow=flow).final
        for n in (160, 320, 960)
    )
    errors = [hausdorff_distance(own, fine) for own in coarse]
    assert orders(errors) > 1.5
    assert errors[-1] < 2e-3


@slow
@pytest.mark.parametrize("flow", [AFFINE, CUBIC])
def test_straight_sides_have_finite_values_and_gradients(flow):
    square = bgn.Curve.from_points([[0, 0], [1, 0], [1, 1], [0, 1]], 64)
    area, slope = jax.value_and_grad(lambda curve: bgn.step(curve, 1e-4, flow=flow).area())(square)
    assert 0.95 < area < 1
    assert np.isfinite(slope.nodes).all()


@slow
def test_error_control_follows_a_fast_law_and_one_that_switches_on():
    """It has r² = 1 − 2 c (t − ½) after t = ½, in the time unit 1 / c."""

    def radius(c):
        flow = NormalVelocity(lambda kappa, x, n, t: -c * kappa * (c * t > 0.5))
        return bgn.solve(bgn.shapes.circle(1.0, 8, 4), 0.75 / c, tol=1e-5, flow=flow).final

    for c in (1.0, 1e9):
        assert radii(jax.jit(radius)(c)) == approx(np.sqrt(0.5), abs=1e-4)


@pytest.mark.parametrize(
    ("law", "cause"),
    [
        (lambda kappa, x, n, t: kappa, "backward heat"),
        (lambda kappa, x, n, t: -(kappa ** (1 / 3)), "cbrt"),
        (lambda kappa, x, n, t: -kappa * n, "one real number"),
        (1.0, "a function"),
    ],
)
def test_mistakes_name_their_cause(law, cause):
    with pytest.raises(ValueError, match=cause):
        bgn.solve(bgn.shapes.flower(), 0.1, flow=NormalVelocity(law))
