"""Error control follows a mode that grows, however small it is."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import bgn_jax as bgn
from bgn_jax.ends import Axis, Wall
from bgn_jax.flows import AreaPreserving, Axisymmetric, CurveShortening, SurfaceDiffusion
from tests.curves import approx, radii

slow = pytest.mark.slow
pytestmark = pytest.mark.usefixtures("unoptimised")

# A wave cos qz on a cylinder of radius 1 grows at the rate q² (1 − q²) = 1/4.
Q, LENGTH = 2**-0.5, 40 * np.pi * 2**0.5
WIRE = Axisymmetric(SurfaceDiffusion(ends=(Wall(), Wall(through=(0, LENGTH), direction=(-1, 0)))))


def wire(ripple):
    """In P1, so many nodes would put the rate 0.5% too low."""
    z = np.linspace(0, LENGTH, 1025)
    return bgn.Curve(jnp.stack([1 + ripple * np.cos(Q * z), z], axis=-1), 2, closed=False)


def amplitude(curve):
    r, z = curve.nodes.T
    return 2 * (curve.weights() * (r - 1) * jnp.cos(Q * z)).sum() / LENGTH


@pytest.mark.parametrize("ripple", [1e-4, 1e-10])
def test_a_ripple_on_a_wire_grows_at_its_rate(ripple):
    final = bgn.solve(wire(ripple), 20.0, tol=1e-5, flow=WIRE).final
    assert amplitude(final) == approx(ripple * np.exp(5), rel=0.01)


@slow
def test_the_pinch_off_does_not_depend_on_the_end_time():
    options = {"tol": 1e-5, "flow": WIRE, "stop": bgn.events.contact}
    times = [bgn.solve(wire(1e-4), t_end, **options).t for t_end in (40.0, 60.0, 1e9)]
    assert times == approx([times[0]] * 3, rel=1e-4)
    assert times[0] == approx(32, rel=0.01)


@slow
def test_the_pinch_off_on_a_coarse_mesh_has_its_derivative():
    """A ripple that is e times as large saves 1 / rate."""

    def time(ripple):
        curve = bgn.Curve(wire(ripple).nodes, closed=False)
        return bgn.solve(curve, 60.0, tol=1e-5, flow=WIRE, stop=bgn.events.contact).t

    assert jax.jit(jax.jacfwd(time))(1e-2) == approx(-4 / 1e-2, rel=0.01)


@slow
@pytest.mark.parametrize("mode", [jax.jacfwd, jax.grad])
def test_a_wire_at_rest_shows_its_instability_in_the_derivative(mode):
    def final(ripple):
        return amplitude(bgn.solve(wire(ripple), 10.0, tol=1e-5, flow=WIRE).final)

    assert jax.jit(mode(final))(0.0) == approx(np.exp(2.5), rel=0.01)


@slow
def test_a_forcing_can_make_a_straight_line_unstable():
    """Under V = −κ + 5y, sin x grows at the rate 4, and has no curvature to tell of it."""
    x = np.linspace(np.pi, 0, 129)
    line = bgn.Curve(np.stack([x, 1e-9 * np.sin(x)], axis=-1), closed=False)
    run = bgn.solve(line, 2.0, tol=1e-5, flow=CurveShortening(lambda x, t: 5 * x[1]))
    assert run.final.nodes[:, 1].max() == approx(1e-9 * np.exp(8), rel=0.01)


@slow
def test_a_nucleus_just_over_its_critical_size_grows():
    """r′ = 1 − 1 / r. A polygon rests at the radius 1 / cos(π / n)."""
    rest = 1 / np.cos(np.pi / 256)
    flow = CurveShortening(lambda x, t: 1.0)
    run = bgn.solve(bgn.shapes.circle(rest + 1e-10, 256), 12.0, tol=1e-5, flow=flow)
    assert radii(run.final).mean() - rest == approx(1e-10 * np.exp(12), rel=0.01)


@pytest.mark.parametrize(
    ("curve", "flow"),
    [
        (bgn.shapes.circle(1.0, 256), SurfaceDiffusion()),
        pytest.param(
            bgn.shapes.sphere(1, 24), Axisymmetric(AreaPreserving(ends=Axis())), marks=slow
        ),
        pytest.param(bgn.shapes.cap(1, 2, 64), SurfaceDiffusion(ends=Wall(np.pi / 2)), marks=slow),
    ],
)
def test_a_stable_rest_keeps_its_long_steps(curve, flow):
    assert bgn.solve(curve, 1e6, tol=1e-5, flow=flow, max_steps=500).status == bgn.Status.ok


@slow
def test_the_derivative_at_a_rest_that_a_forcing_holds_and_then_releases():
    """Near r = 1, r′ = 1 − 1 / r + push + slope (r − 1)."""
    circle = bgn.shapes.circle(1.0, 128)
    rest = 1 / np.cos(np.pi / 128)

    @jax.jit
    @jax.jacfwd
    def radius(push, late_slope):
        def forcing(x, t):
            slope = jnp.where(t < 297.5, -3.0, late_slope)
            return rest + push + slope * (jnp.linalg.norm(x) - 1)

        final = bgn.solve(circle, 300.0, tol=1e-5, flow=CurveShortening(forcing)).final
        return jnp.linalg.norm(final.nodes, axis=1).mean()

    assert radius(0.0, -3.0) == approx(0.5, rel=0.01)
    assert radius(0.0, 1.0) == approx(np.exp(5) - 0.5, rel=0.05)
