"""A run can pause and go on, and so be interrupted."""

import signal
import threading

import equinox as eqx
import jax
import numpy as np
import pytest

import bgn_jax as bgn
from bgn_jax.flows import AreaPreserving, Willmore
from bgn_jax.integrate.posing.plan import Plan, checked, make_model
from bgn_jax.integrate.running import stretches
from bgn_jax.integrate.running.driver import integrate
from tests.curves import COARSE, approx

pytestmark = pytest.mark.usefixtures("unoptimised")
slow = pytest.mark.slow

ELLIPSE = bgn.shapes.ellipse(3, 1, 48)


def thinner_than_half(curve, t):
    return curve.area() - ELLIPSE.area() / 2


@pytest.mark.parametrize(
    ("flow", "stop", "t_end", "options", "steps"),
    [
        (Willmore(True, True), None, 50.0, {"tol": 1e-6, "save_at": [0.0, 0.1, 0.2, 3.0]}, 7),
        pytest.param(None, thinner_than_half, 9.0, {"tol": 1e-6}, 7, marks=slow),
        pytest.param(None, None, 1.0, {"tol": 1e-6, "remesh": True}, 7, marks=slow),
        pytest.param(None, None, 9.0, {"tol": 1e-4}, 15, marks=slow),
        pytest.param(
            AreaPreserving(), None, 1.0, {"steps": 1300, "save_every": 170}, 1, marks=slow
        ),
    ],
)
def test_twenty_pauses_change_no_step(flow, stop, t_end, options, steps):
    options = dict(options)
    t_end, remesh = np.asarray(t_end), options.pop("remesh", False)
    plan = checked(Plan(0.0, max_steps=10**5, **options), ELLIPSE.nodes, t_end)
    model = make_model(flow, None, stop, "tol" in options, remesh=remesh)
    run = eqx.filter_jit(lambda pause: integrate(model, plan, ELLIPSE, t_end, pause))
    *paused, last = stretches.stretches(run, ELLIPSE, steps, remesh)
    (whole,) = stretches.stretches(run, ELLIPSE, 10**6, remesh)
    assert len(paused) >= 20
    jax.tree.map(np.testing.assert_array_equal, last.outcome, whole.outcome)


@slow
def test_members_of_a_sweep_pause_apart(monkeypatch):
    def sweep():
        curves = [ELLIPSE, bgn.Curve(ELLIPSE.nodes * np.nan), bgn.shapes.circle(1.0, 48)]
        return bgn.sweep(curves, 2.0, tol=1e-6, flow=AreaPreserving(), save_at=[0.1, 1.0])

    whole = sweep()
    monkeypatch.setattr(stretches, "_WORK", 1)
    monkeypatch.setattr(stretches, "_FEWEST_STEPS", 9)
    jax.tree.map(np.testing.assert_array_equal, sweep(), whole)


@slow
def test_a_derivative_goes_through_a_pause():
    """The area at the end is A(0) − 2πt."""
    t_end, model = np.asarray(0.5), make_model(None, None, None, True)
    plan = checked(Plan(0.0, tol=1e-5, max_steps=10**5), ELLIPSE.nodes, t_end)

    def area(scale):
        curve = bgn.Curve(scale * ELLIPSE.nodes)
        pause = stretches.first_pause(ELLIPSE, 20)
        state = integrate(model, plan, curve, t_end, pause).state
        pause = pause._replace(state=state, resumes=np.True_, goal=np.int32(10**5))
        return integrate(model, plan, curve, t_end, pause).outcome.curves.area()[0]

    assert jax.jit(jax.grad(area))(1.0) == approx(2 * ELLIPSE.area(), rel=5e-3)


@pytest.mark.parametrize("flow", [None, pytest.param(AreaPreserving(), marks=slow)])
@COARSE
def test_ctrl_c_ends_the_workers_of_a_sweep(flow, request):
    """The first runs natively, and the second in a compiled loop. Each would take hours."""

    def sweep(t_end):
        options = {"tol": 1e-3, "max_step": 1e-9, "max_steps": 10**9}
        return bgn.sweep([ELLIPSE] * 4, t_end, flow=flow, **options)

    sweep(1e-8)
    # A process in the background ignores the signal.
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, handler))
    before = set(threading.enumerate())
    threading.Timer(0.5, signal.pthread_kill, (threading.get_ident(), signal.SIGINT)).start()
    with pytest.raises(KeyboardInterrupt):
        sweep(0.9)
    for worker in set(threading.enumerate()) - before:
        worker.join(60)
        assert not worker.is_alive()
