import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
import shapely

import bgn_jax as bgn
from bgn_jax import Status
from bgn_jax.schemes import Extrapolated
from tests.curves import approx, radii

slow = pytest.mark.slow
CIRCLE = bgn.shapes.circle(1.0, 16, 4)
SQUARE = bgn.Curve.from_points([[0, 0], [1, 0], [1, 1], [0, 1]], 256)
CONTROLS = [{"tol": 1e-8, "scheme": Extrapolated(3)}, {"steps": 200, "scheme": Extrapolated(3)}]


class AreaFallsTo(eqx.Module):
    area: float

    def __call__(self, curve, t):
        return curve.area() - self.area


def scaled(curve, scale):
    return bgn.Curve(scale * curve.nodes, curve.degree)


@pytest.mark.parametrize("control", CONTROLS)
@pytest.mark.usefixtures("unoptimised")
def test_a_circle_stops_at_its_area(control):
    saving = {"save_at": [0.1, 0.4]} if "tol" in control else {"save_every": 80}
    run = bgn.solve(CIRCLE, 1.0, stop=AreaFallsTo(1.0), **control, **saving)
    assert run.status is Status.stopped
    assert int(run.status) == 5
    assert run.t == approx((1 - 1 / np.pi) / 2, abs=1e-6)
    assert run.final.area() == approx(1, abs=1e-11)
    assert run.ts[0] <= 0.1
    np.testing.assert_array_equal(run.ts[1:], run.t)
    np.testing.assert_allclose(
        radii(run.curves), np.sqrt(1 - 2 * run.ts)[:, None] + 0 * radii(run.curves), atol=2e-6
    )

    for area, status, t in [
        (4.0, Status.stopped, 0),
        (0.1, Status.ok, 0.45),
        (np.nan, Status.nonfinite, 0),
    ]:
        run = bgn.solve(CIRCLE, 0.45, stop=AreaFallsTo(area), throw=False, **control, **saving)
        assert (run.status, run.t) == (status, t)


@slow
@pytest.mark.parametrize(
    ("control", "order"), [(CONTROLS[0], 1), (CONTROLS[1], 1), (CONTROLS[0], 2)]
)
@pytest.mark.usefixtures("unoptimised")
def test_the_time_and_the_curve_of_an_event_have_their_derivatives(control, order):
    def found(z):
        scale, area, t_start, t_end = z
        run = bgn.solve(
            scaled(CIRCLE, scale),
            t_end,
            t_start=t_start,
            stop=lambda curve, t: curve.area() - area * (1 + t),
            **control,
        )
        return jnp.stack([run.t, run.final.nodes[0, 0]])

    def exact(z):
        scale, area, t_start, _ = z
        t = (np.pi * scale**2 + 2 * np.pi * t_start - area) / (2 * np.pi + area)
        return jnp.stack([t, jnp.sqrt(area * (1 + t) / np.pi)])

    z = np.array([1.1, 1.0, 0.2, 0.7])
    if order == 1:
        reverse = jax.jit(jax.jacrev(found))(z)
        np.testing.assert_allclose(reverse, jax.jacfwd(exact)(z), atol=1e-5)
        np.testing.assert_allclose(jax.jit(jax.jacfwd(found))(z), reverse, atol=1e-9)
    else:
        second = jax.jit(jax.hessian(found))(z)
        np.testing.assert_allclose(second, jax.hessian(exact)(z), atol=1e-3)


@slow
@pytest.mark.parametrize("control", [{"tol": 1e-6}, {"steps": 100, "scheme": Extrapolated(2)}])
@pytest.mark.usefixtures("unoptimised")
def test_members_stop_apart_and_leave_each_others_gradients_alone(control):
    areas = np.array([2.0, 1.0, 0.1, 9.0, 1.0])
    batch = bgn.Curve(np.array([1, 1, 1, 1, np.nan])[:, None, None] * CIRCLE.nodes, 4)
    statuses = [Status.stopped, Status.stopped, Status.ok, Status.stopped, Status.nonfinite]
    ts = [0.5 - 1 / np.pi, 0.5 - 0.5 / np.pi, 0.4, 0, 0]
    runs = bgn.sweep(batch, 0.4, stop=[AreaFallsTo(a) for a in areas.tolist()], **control)
    assert (runs.status.tolist(), runs.t) == (statuses, approx(ts, abs=1e-4))

    def total(shift):
        def one(curve, area):
            return bgn.solve(curve, 0.4, stop=AreaFallsTo(area + shift), throw=False, **control).t

        return jax.vmap(one)(batch, areas).sum()

    assert jax.jit(jax.value_and_grad(total))(0.0) == approx((sum(ts), -1 / np.pi), rel=1e-3)


@slow
@pytest.mark.usefixtures("unoptimised")
def test_a_sweep_sees_what_its_stop_function_closes_over():
    def time(area):
        return bgn.sweep([CIRCLE] * 2, 0.45, 100, stop=lambda c, t: c.area() - area).t.sum()

    assert jax.grad(time)(2.0) == approx(-1 / np.pi, rel=0.02)


@pytest.mark.parametrize(
    ("stop", "t"),
    [
        (lambda curve, t: jnp.where(t < 0.2345, 1, -1), 0.2345),
        pytest.param(lambda curve, t: jnp.maximum(0.2345 - t, 0), 0.2345, marks=slow),
        pytest.param(lambda curve, t: 0.3 - t, 0.3, marks=slow),
        pytest.param(lambda curve, t: 0.42 - t, 0.42, marks=slow),
    ],
)
def test_a_jump_a_plateau_a_level_and_a_step_that_would_end_extinct(stop, t):
    run = bgn.solve(bgn.shapes.circle(), 0.6, 4, stop=stop)
    assert (run.status, run.t) == (Status.stopped, approx(t, abs=1e-8))
    assert run.final.mesh_ratio() == approx(1, abs=1e-6)


def waist(half_width):
    """Its waist is at (0, ±half_width), with the curvature −1/10 or a little more."""
    x = np.linspace(-1, 1, 201)
    y = half_width + x**2 / 20
    return jnp.concatenate([jnp.stack([x, -y], -1), jnp.stack([-x, y], -1)])


@slow
@pytest.mark.parametrize(
    ("name", "control"), [("native", {"tol": 1e-7}), ("portable", {"steps": 200})]
)
@pytest.mark.usefixtures("unoptimised")
def test_contact_and_its_derivative(name, control, monkeypatch):
    """Under V = −κ − c, the waist closes at the speed c − 1/10 at first."""
    monkeypatch.setenv("BGN_JAX_BACKEND", name)

    def contact_time(z):
        flow = bgn.flows.CurveShortening(lambda x, t: -z[1])
        return bgn.solve(
            bgn.Curve(waist(z[0])), 0.002, flow=flow, stop=bgn.events.contact, **control
        ).t

    t, slopes = jax.jit(jax.value_and_grad(contact_time))(np.array([0.01, 10.1]))
    assert t == approx(1e-3, rel=1e-5)
    assert slopes == approx(np.array([0.1, -1e-4]), rel=1e-3)


def test_a_run_passes_through_a_crossing_unless_it_is_asked_to_stop():
    strip = bgn.Curve.from_points([[0, 0], [200, 0], [200, 1], [0, 1]], 1024)
    options = {"tol": 1e-5, "flow": bgn.flows.SurfaceDiffusion()}
    met = bgn.solve(strip, 1e4, stop=bgn.events.contact, **options)
    assert (met.status, met.t) == (Status.stopped, approx(3200, rel=0.05))
    run = bgn.solve(strip, 1e4, save_at=[0.998 * met.t, 1.002 * met.t], **options)
    assert shapely.is_simple(shapely.linearrings(run.curves.nodes)).tolist() == [True, False, True]


@slow
@pytest.mark.parametrize("control", [{"tol": 1e-5}, {"steps": 100}])
@pytest.mark.usefixtures("unoptimised")
def test_the_extinction_time_of_a_square_has_its_derivatives(control):
    def lifetime(scale):
        return bgn.solve(scaled(SQUARE, scale), 1.0, throw=False, **control).t

    assert jax.jvp(jax.grad(lifetime), (1.0,), (1.0,)) == approx((1 / np.pi, 1 / np.pi), rel=1e-3)


@slow
@pytest.mark.parametrize(("control", "within"), [({"tol": 1e-6}, 1e-4), ({"steps": 4000}, 1e-2)])
@pytest.mark.usefixtures("unoptimised")
def test_the_extinction_time_of_a_forced_circle_has_its_derivatives(control, within):
    def lifetime(z):
        flow = bgn.flows.CurveShortening(lambda x, t: -z[1])
        return bgn.solve(scaled(CIRCLE, z[0]), z[2], flow=flow, throw=False, **control).t

    def exact(z):
        return z[0] / z[1] - jnp.log1p(z[0] * z[1]) / z[1] ** 2

    z = np.array([1.0, 2.0, 0.4])
    expected = jax.value_and_grad(exact)(z)
    for found, right in zip(jax.jit(jax.value_and_grad(lifetime))(z), expected, strict=True):
        np.testing.assert_allclose(found, right, rtol=within, atol=1e-9)


@pytest.mark.parametrize(
    ("stop", "cause"),
    [
        (0.5, "function of a curve and a time"),
        (lambda curve, t: curve.area() < 1, "a - b"),
        (lambda curve, t: curve.nodes[0], "one number"),
    ],
)
def test_a_wrong_stop_function_is_refused(stop, cause):
    with pytest.raises(ValueError, match=cause):
        bgn.solve(CIRCLE, 0.1, stop=stop)
