import jax
import numpy as np
import pytest
from scipy.optimize import brentq

import bgn_jax as bgn
from bgn_jax.flows import Willmore
from tests.curves import approx, orders, radii, uneven

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("unoptimised")]

VESICLE = Willmore(conserve_area=True, conserve_length=True)
LEAST_ENERGIES = {0.99: 1.0300847, 0.9: 1.3088007, 0.8: 1.6368089, 0.6: 2.3623882}


def ellipses(elements, degree):
    """Of length 2π, one for each reduced area."""

    def scaled(a):
        curve = bgn.shapes.ellipse(a, 1, elements, degree)
        return bgn.Curve(np.asarray(curve.nodes) * 2 * np.pi / float(curve.length()), degree)

    return [
        scaled(brentq(lambda a, v=v: scaled(a).area() / np.pi - v, 1, 9)) for v in LEAST_ENERGIES
    ]


def energy_errors(elements, degree):
    runs = bgn.sweep(ellipses(elements, degree), 3.0, 600, flow=VESICLE, throw=True)
    assert runs.final.length() == approx(2 * np.pi, rel=1e-12)
    assert runs.final.area() == approx(np.pi * np.array([*LEAST_ENERGIES]), rel=1e-12)
    return np.abs(runs.final.bending_energy() / np.pi - np.array([*LEAST_ENERGIES.values()]))


def test_the_least_bending_energies():
    assert energy_errors(32, 4).max() < 1e-6
    assert orders(np.transpose([energy_errors(n, 1) for n in (64, 128)])).min() > 1.85


def test_a_circle_stays_under_error_control():
    run = bgn.solve(bgn.shapes.circle(1.0, 48), 10.0, tol=1e-6, flow=VESICLE)
    np.testing.assert_allclose(radii(run.final), 1, atol=1e-9)


@pytest.mark.parametrize("axis", [1.0001, 1.001, 1.01, 1.1])
def test_a_vesicle_rests_in_long_steps(axis):
    """To first order in axis − 1, the ellipse is the shape at rest."""
    run = bgn.solve(bgn.shapes.ellipse(axis, 1, 48), 1e6, tol=1e-6, flow=VESICLE, max_steps=200)
    width, height = np.ptp(run.final.nodes, axis=0) / 2
    assert width - height == approx(axis - 1, rel=0.02)


def test_a_long_step_does_not_turn_a_circle_inside_out():
    circle = bgn.shapes.circle(1.0, 48)
    for tau in (3.0, 100.0):
        new = bgn.step(circle, tau, flow=Willmore(conserve_area=True))
        np.testing.assert_allclose(new.nodes, circle.nodes, atol=1e-9)


@pytest.mark.parametrize("name", ["area", "length"])
def test_one_constraint_holds_with_the_corrector_and_has_its_derivative(name):
    flow, curve = Willmore(**{f"conserve_{name}": True}), uneven(23, 1)

    def both(scale):
        start = bgn.Curve(scale * curve.nodes)
        new = bgn.step(start, 0.01, flow=flow, scheme=bgn.schemes.PredictorCorrector())
        return new.bending_energy(), getattr(new, name)() / getattr(start, name)()

    f = jax.jit(jax.value_and_grad(both, has_aux=True))
    (energy, ratio), slope = f(1.0)
    assert ratio == approx(1, abs=1e-13)
    assert energy < curve.bending_energy()
    assert slope == approx((f(1 + 1e-5)[0][0] - f(1 - 1e-5)[0][0]) / 2e-5, rel=1e-6)
