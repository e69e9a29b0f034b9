import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.integrate import solve_ivp

import bgn_jax as bgn
from bgn_jax.analysis.reference.fourier import resample
from bgn_jax.flows import AreaPreserving, CurveShortening, SurfaceDiffusion, Willmore
from tests.curves import approx, radii, uneven
from tests.dense import mixed_step

pytestmark = pytest.mark.usefixtures("unoptimised")


class Pulse(eqx.Module):
    strength: float

    def __call__(self, x, t):
        return self.strength * jnp.cos(3 * t) * jnp.linalg.norm(x)


@pytest.mark.parametrize(
    ("flow", "degree"),
    [(AreaPreserving(), 2), (SurfaceDiffusion(), 1), (SurfaceDiffusion(), 4), (Willmore(), 2)],
)
def test_each_flow_matches_its_dense_equations(backend, flow, degree):
    curve = uneven(23, degree)
    new, curvature = bgn.step_with_curvature(curve, 0.01, flow=flow)
    nodes, kappa = mixed_step(curve.nodes, degree, 0.01, flow.label)
    np.testing.assert_allclose(new.nodes, nodes, rtol=0, atol=1e-9)
    np.testing.assert_allclose(curvature, kappa, rtol=0, atol=1e-9)


def test_forcing_matches_its_dense_equations():
    curve = uneven(23, 2)
    new, curvature = bgn.step_with_curvature(curve, 0.01, flow=CurveShortening(Pulse(0.7)), t=0.2)
    nodes, kappa = mixed_step(curve.nodes, 2, 0.01, force=0.7 * np.cos(0.6) * radii(curve))
    np.testing.assert_allclose(new.nodes, nodes, rtol=0, atol=1e-9)
    np.testing.assert_allclose(curvature, kappa, rtol=0, atol=1e-9)


@pytest.mark.slow
def test_circles_follow_their_exact_radius():
    circle = bgn.shapes.circle(1.0, 16, 6)
    forced = solve_ivp(
        lambda t, r: 1.5 * np.cos(3 * t) * r - 1 / r, (0, 0.4), [1.0], rtol=1e-12, atol=1e-12
    )
    for flow, scheme, radius, within in [
        (CurveShortening(Pulse(1.5)), bgn.schemes.Extrapolated(3), forced.y[0, -1], 1e-7),
        (CurveShortening(Pulse(1.5)), bgn.schemes.PredictorCorrector(), forced.y[0, -1], 1e-5),
        (Willmore(), bgn.schemes.Extrapolated(3), 1.8**0.25, 1e-7),
    ]:
        final = bgn.solve(circle, 0.4, 100, flow=flow, scheme=scheme).final
        np.testing.assert_allclose(radii(final), radius, atol=within)


@pytest.mark.slow
def test_bending_energy_falls_at_the_rate_of_the_squared_speed():
    def energy_and_rate(curve):
        x = bgn.analysis.SmoothCurve.from_curve(curve, None)
        speed, _, _, kappa = x.frame()
        kappa_ss = resample(kappa, len(kappa), 2) / x.length() ** 2
        return np.mean(speed * kappa**2) / 2, np.mean(speed * (kappa_ss + kappa**3 / 2) ** 2)

    start = bgn.shapes.ellipse(1.3, 1, 64, 6)
    options = {"flow": Willmore(), "scheme": bgn.schemes.Extrapolated(3), "save_every": 10}
    frames = bgn.solve(start, 2e-4, 20, **options).curves
    energies, rates = np.transpose([energy_and_rate(frame) for frame in frames])
    assert (energies[0] - energies[2]) / 2e-4 == approx(rates @ [1, 4, 1] / 6, rel=1e-3)


@pytest.mark.parametrize("degree", [1, pytest.param(3, marks=pytest.mark.slow)])
def test_the_area_option_keeps_the_area_to_rounding(degree):
    flower = bgn.shapes.flower(elements=96 // degree, degree=degree)
    run = bgn.solve(flower, 0.02, 1000, flow=SurfaceDiffusion(conserve_area=True), save_every=1)
    assert np.abs(run.areas - run.areas[0]).max() < 1e-12
    assert (np.diff(run.lengths) < 0).all()


@pytest.mark.slow
@pytest.mark.parametrize("flow", [AreaPreserving(), SurfaceDiffusion(True), Willmore()])
def test_derivatives_and_batches(flow):
    curve, direction = uneven(11, 1), np.random.default_rng(0).normal(size=(11, 2))

    def loss(amount):
        moved = bgn.Curve(curve.nodes + amount * direction)
        return jnp.sin(bgn.step(moved, 0.01 + amount, flow=flow).nodes).sum()

    values, slopes = jax.jit(jax.vmap(jax.value_and_grad(loss)))(np.array([-1e-6, 0, 1e-6]))
    assert slopes[1] == approx((values[2] - values[0]) / 2e-6, rel=1e-6)
    assert jax.jit(jax.jacfwd(loss))(0.0) == approx(slopes[1], rel=1e-10)


@pytest.mark.slow
def test_forcing_parameters_get_gradients_from_a_module_or_a_closure():
    def area(forcing):
        return bgn.solve(uneven(11, 1), 0.2, 7, flow=CurveShortening(forcing)).final.area()

    expected = (area(Pulse(0.50001)) - area(Pulse(0.49999))) / 2e-5
    assert jax.grad(area)(Pulse(0.5)).strength == approx(expected, rel=1e-7)
    closure = jax.grad(lambda a: area(lambda x, t: Pulse(a)(x, t)))(0.5)
    assert closure == approx(expected, rel=1e-7)
