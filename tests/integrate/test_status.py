"""A run that says `ok` has followed the flow."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

import bgn_jax as bgn
from bgn_jax import Status
from bgn_jax.flows import AreaPreserving, CurveShortening, SurfaceDiffusion, Willmore
from bgn_jax.schemes import Extrapolated, PredictorCorrector
from tests.curves import (
    COARSE,
    approx,
    data_points,
    pixel_outline,
    radii,
    random_polygon,
    turning_number,
)

pytestmark = pytest.mark.filterwarnings("ignore:The curve touches")

slow = pytest.mark.slow
FLOWS = [
    CurveShortening(),
    AreaPreserving(),
    SurfaceDiffusion(),
    SurfaceDiffusion(True),
    Willmore(),
]
CIRCLE = bgn.shapes.circle(1.0, 16, 4)
NODES = 1024


def each_flow_and_loop(steps):
    cases = [(flow, {"tol": 1e-5}) for flow in FLOWS]
    cases += [(flow, {"steps": steps}) for flow in FLOWS if not flow.needs_classical_scheme]
    return [cases[0], *(pytest.param(*case, marks=slow) for case in cases[1:])]


def label(value):
    return getattr(value, "label", None) or next(iter(value))


def is_simple(curve):
    return shapely.linearrings(np.asarray(curve.nodes)).is_simple


def bending_energy(curve):
    edges = np.roll(curve.nodes, -1, axis=0) @ [1, 1j] - np.asarray(curve.nodes) @ [1, 1j]
    before = np.roll(edges, 1)
    return (np.angle(edges / before) ** 2 / (abs(edges) + abs(before))).sum()


def test_willmore_flow_from_corners(backend):
    star, areas = bgn.Curve.from_points(data_points("star.txt"), NODES), []
    for tol in (1e-4, 1e-5, 1e-6):
        final = bgn.solve(star, 0.01, tol=tol, flow=Willmore()).final
        assert is_simple(final)
        areas.append(final.area())
    # Smoothing by surface diffusion first, a prototype tends to about 1.75 as the mesh is refined.
    assert areas == approx([1.75] * 3, rel=0.005)


@slow
def test_willmore_flow_from_corners_in_curved_elements_with_many_steps():
    star = bgn.Curve.from_points(data_points("star.txt"), 512, 2)
    assert bgn.solve(star, 0.01, tol=1e-7, flow=Willmore()).final.area() == approx(1.75, rel=0.02)


@slow
@pytest.mark.usefixtures("unoptimised")
def test_willmore_flow_of_a_smooth_curve_is_the_plain_step_however_coarse():
    curve = bgn.shapes.flower()
    run = bgn.solve(curve, 2e-3, 10, flow=Willmore())
    for _ in range(10):
        curve = bgn.step(curve, 2e-4, flow=Willmore())
    np.testing.assert_allclose(run.final.nodes, curve.nodes, rtol=0, atol=1e-10)


@slow
@pytest.mark.usefixtures("unoptimised")
def test_equal_steps_that_tangle_the_curve_fail_and_are_not_extinct():
    curve = bgn.shapes.flower(7, 0.5, NODES)
    plain = bgn.step(bgn.step(curve, 1e-5, flow=Willmore()), 1e-5, flow=Willmore())
    assert turning_number(plain.nodes) != 1
    # The longer step keeps the turning number, and raises the energy.
    for t_end in (1e-4, 1.0):
        run = bgn.solve(curve, t_end, 10, flow=Willmore(), throw=False)
        assert (run.status, turning_number(run.final.nodes)) == (Status.degenerate, 1)
    assert turning_number(bgn.solve(curve, 1e-4, tol=1e-5, flow=Willmore()).final.nodes) == 1


@pytest.mark.parametrize("control", [{"steps": 400}, pytest.param({"tol": 1e-4}, marks=slow)])
@pytest.mark.usefixtures("unoptimised")
def test_only_a_curve_that_crosses_itself_at_the_start_may_lose_a_loop(control):
    def polar(radius):
        turn = np.exp(2j * np.pi * np.arange(256) / 256)
        z = radius(turn) * turn
        return bgn.Curve(np.stack([z.real, z.imag], axis=-1))

    inward = CurveShortening(lambda x, t: -12.0)
    looped = bgn.solve(polar(lambda z: 2 + 2.6 * z.real), 0.05, flow=inward, **control)
    assert (turning_number(looped.final.nodes), looped.status) == (1, Status.ok)
    # The waist crosses, and then the smaller lobe shrinks to a cusp.
    waisted = polar(lambda z: 1 + 0.8 * (z**2).real + 0.1 * z.real)
    run = bgn.solve(waisted, 0.1, flow=inward, throw=False, **control)
    assert (turning_number(run.final.nodes), run.status) == (1, Status.degenerate)
    assert not is_simple(run.final)


def switched(x, t):
    return jnp.where(t < 0.9, 1.0, 3.0)


class Pulse(eqx.Module):
    start: float

    def __call__(self, x, t):
        return jnp.where((t > self.start) & (t < self.start + 1 / 40), 3.0, 1.0)


def forced_radius(*pieces):
    """Of the unit circle, after each force for its duration."""
    radius = 1.0
    for force, duration in pieces:
        law = solve_ivp(
            lambda t, r, f=force: f - 1 / r, (0, duration), [radius], rtol=1e-12, atol=0
        )
        radius = law.y[0, -1]
    return radius


@pytest.mark.parametrize(
    "scheme",
    [
        None,
        *(pytest.param(s, marks=slow) for s in (PredictorCorrector(), Extrapolated(4))),
    ],
)
@pytest.mark.usefixtures("unoptimised")
def test_error_control_sees_a_switch_even_without_a_cap(scheme):
    expected = forced_radius((3, 0.1))
    assert expected == approx(1.20907, abs=1e-5)
    for max_step in (None, np.inf):
        options = {"flow": CurveShortening(switched), "scheme": scheme, "max_step": max_step}
        final = bgn.solve(CIRCLE, 1.0, tol=1e-6, **options).final
        np.testing.assert_allclose(radii(final), expected, atol=1e-4)


@pytest.mark.usefixtures("unoptimised")
def test_error_control_sees_a_pulse_wherever_it_lies():
    for start in np.linspace(0.1, 0.97, 12).tolist():
        final = bgn.solve(CIRCLE, 1.0, tol=1e-6, flow=CurveShortening(Pulse(start))).final
        expected = forced_radius((3, 1 / 40), (1, 1 - 1 / 40 - start))
        np.testing.assert_allclose(radii(final), expected, atol=1e-4)


@slow
@pytest.mark.usefixtures("unoptimised")
@COARSE
def test_only_a_flow_that_depends_on_time_has_a_cap_by_default():
    def steps(forcing, **options):
        run = bgn.solve(CIRCLE, 1.0, tol=1e-4, flow=CurveShortening(forcing), **options)
        return run.stats["accepted"]

    assert steps(lambda x, t: (x @ x) ** -1.0) < 20  # Under the forcing 1, the rest is unstable.
    assert 100 <= steps(Pulse(2.0)) < 120
    assert 400 <= steps(Pulse(2.0), max_step=1 / 400) < 420


@pytest.mark.parametrize("control", [{"tol": 1e-4}, pytest.param({"steps": 1000}, marks=slow)])
def test_float32_far_from_the_origin(control):
    curve = bgn.Curve.from_points(np.float32(data_points("far_float32.txt")), 256)
    with pytest.warns(UserWarning, match="float32 rounds.*Move it to the origin"):
        run = bgn.solve(curve, curve.area() / (4 * np.pi), **control)
    assert run.final.area() / curve.area() == approx(0.5, abs=2e-3)
    assert run.final.nodes.dtype == np.float32
    np.testing.assert_allclose(np.float64(run.final.nodes).mean(0), [5e5, 5e6], atol=1)


@slow
@pytest.mark.usefixtures("unoptimised")
def test_a_forcing_and_an_event_see_the_true_position_and_time():
    centre = np.array([100.0, -50.0])
    flow = CurveShortening(lambda x, t: (t - 999) / jnp.linalg.norm(x - centre))
    run = bgn.solve(
        bgn.Curve(CIRCLE.nodes + centre, 4),
        1002.0,
        t_start=1000.0,
        tol=1e-6,
        flow=flow,
        stop=lambda curve, t: 101.25 - curve.nodes[:, 0].max(),
    )
    assert (run.status, run.t) == (Status.stopped, approx(1000.75, abs=1e-4))  # r² = 1 + t²


@pytest.mark.parametrize(("flow", "control"), each_flow_and_loop(3000), ids=label)
def test_a_spur_retracts_at_once(flow, control):
    spur, square = (
        bgn.Curve.from_points(points, NODES)
        for points in (data_points("spur.txt"), data_points("spur.txt")[[0, 1, 5, 6]])
    )
    final = bgn.solve(spur, 25 / np.pi, flow=flow, **control).final
    # Equal steps have an error in time, which the square without the spur shares.
    expected = bgn.solve(square, 25 / np.pi, flow=flow, **control).final.area()
    if "tol" in control and flow.label != "willmore":
        assert final.area() == approx(50 if flow.follows_area_law else 100, rel=1e-4)
    assert final.area() == approx(expected, rel=1e-4)
    assert is_simple(final)


@slow
@pytest.mark.usefixtures("unoptimised")
def test_a_spur_stays_in_the_first_frame_and_has_a_gradient():
    spur = bgn.Curve.from_points(data_points("spur.txt"), 104)

    def area(scale):
        run = bgn.solve(bgn.Curve(scale * spur.nodes), 1.0, 100, save_every=50)
        return run.final.area(), run.curves[0]

    slope, first = jax.grad(area, has_aux=True)(1.0)
    assert slope == approx(200, rel=1e-2)
    np.testing.assert_array_equal(first.nodes, spur.nodes)


@pytest.mark.parametrize(
    ("flow", "scheme"),
    [
        (AreaPreserving(), None),
        pytest.param(SurfaceDiffusion(), None, marks=slow),
        pytest.param(AreaPreserving(), Extrapolated(3), marks=slow),
        pytest.param(AreaPreserving(), PredictorCorrector(), marks=slow),
    ],
)
@pytest.mark.usefixtures("unoptimised")
def test_the_step_keeps_growing_at_an_equilibrium(flow, scheme):
    ellipse = bgn.shapes.ellipse(2, 1, 256)
    run = bgn.solve(ellipse, 1e13, tol=1e-6, flow=flow, scheme=scheme, max_steps=1000)
    np.testing.assert_allclose(radii(run.final), np.sqrt(2), rtol=2e-4)


@pytest.mark.parametrize(("flow", "control"), each_flow_and_loop(3000), ids=label)
@settings(max_examples=8)
@given(st.sampled_from([random_polygon, pixel_outline]), st.integers(0, 10**6), st.floats(0.05, 1))
def test_rough_outlines_keep_what_the_flow_keeps(flow, control, outline, seed, share):
    curve = bgn.Curve.from_points(outline(seed), NODES)
    area = float(curve.area())
    t_end = share * (area / (4 * np.pi) if flow.spatial_order == 2 else area**2 / 5000)
    final = bgn.solve(curve, t_end, flow=flow, **control).final
    assert turning_number(final.nodes) == 1
    if flow.label == "willmore":
        assert bending_energy(final) < bending_energy(curve)
    else:
        assert final.length() < curve.length()
        expected = area - 2 * np.pi * t_end * flow.follows_area_law
        within = 1e-10 if flow.needs_classical_scheme else 1e-3 if "tol" in control else 0.02
        assert final.area() == approx(expected, rel=within)
