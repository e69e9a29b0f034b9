"""A user's subclass takes its own step, in the user's own units."""

import jax.numpy as jnp
import numpy as np
import pytest

import bgn_jax as bgn
from bgn_jax.flows import CurveShortening, Willmore
from bgn_jax.linalg.field import without_ghosts
from tests.curves import approx, radii

slow = pytest.mark.slow
pytestmark = pytest.mark.usefixtures("unoptimised")


def slowed(base):
    class Slowed(base):
        def update(self, geometry, pull, t, tau):
            return super().update(geometry, pull, t, tau / 10)

    return Slowed()


@pytest.mark.parametrize("control", [{"steps": 100}, pytest.param({"tol": 1e-6}, marks=slow)])
@pytest.mark.parametrize("base", [CurveShortening, pytest.param(Willmore, marks=slow)])
def test_a_run_calls_its_update(base, control):
    """Plain curve shortening would be extinct at t = 0.5."""
    circle = bgn.shapes.circle(1.0, 64)
    run = bgn.solve(circle, 3.0, flow=slowed(base), **control)
    exact = 0.4**0.5 if base is CurveShortening else 1.6**0.25
    np.testing.assert_allclose(radii(run.final), exact, rtol=0.01)
    found, expected = bgn.step(circle, 0.1, flow=slowed(base)), bgn.step(circle, 0.01, flow=base())
    np.testing.assert_allclose(found.nodes, expected.nodes, atol=1e-12)


def test_it_sees_the_true_position_and_time_and_may_raise_the_length():
    class Pushed(CurveShortening):
        def update(self, geometry, pull, t, tau):
            x, y = without_ghosts(geometry.coordinates)
            force = (t - 999) * 1e4 / ((x - 5e3) ** 2 + y**2) ** 0.5
            return CurveShortening().update(geometry, pull + force * geometry.normal, t, tau)

    curve = bgn.Curve(bgn.shapes.circle(100.0, 256).nodes + np.array([5e3, 0]))
    final = bgn.solve(curve, 1001.0, 2000, t_start=1000.0, flow=Pushed()).final
    assert final.area() == approx(np.pi * 4e4, rel=2e-3)  # (r²)′ = 2e4 (t − 999) − 2


@slow
def test_error_control_calls_the_update_of_an_extrapolated_scheme():
    class Slowed(bgn.schemes.Extrapolated):
        def update(self, flow, x, t, tau):
            return super().update(flow, x, t, tau / 10)

    run = bgn.solve(bgn.shapes.circle(1.0, 64), 3.0, tol=1e-5, scheme=Slowed(2))
    np.testing.assert_allclose(radii(run.final), 0.4**0.5, rtol=0.01)


@slow
def test_an_update_that_reads_the_time_gets_the_cap_on_its_steps():
    class Pulsed(CurveShortening):
        def update(self, geometry, pull, t, tau):
            mobility = 1e-3 + 5 * jnp.exp(-(((t - 0.6) / 0.02) ** 2))
            return super().update(geometry, pull, t, tau * mobility)

    run = bgn.solve(bgn.shapes.circle(1.0, 64), 1.0, tol=1e-4, flow=Pulsed())
    np.testing.assert_allclose(radii(run.final) ** 2, 0.998 - 0.2 * np.pi**0.5, rtol=0.01)


def test_a_scheme_with_equations_of_its_own_says_that_it_ignores_the_update():
    with pytest.warns(UserWarning, match="Dziuk.*ignores the update of Slowed"):
        bgn.step(bgn.shapes.circle(), 0.1, flow=slowed(CurveShortening), scheme=bgn.schemes.Dziuk())
