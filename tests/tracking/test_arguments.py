"""What `track` refuses, and how a run fails or is interrupted."""

import signal

import jax
import numpy as np
import pytest

import bgn_jax as bgn
from bgn_jax.tracking import clock, track
from bgn_jax.tracking.interrupts import InterruptWarning
from tests.curves import approx
from tests.pieces import dewetting, disc, forced

FILM = bgn.shapes.film(4, 1, 16)


@pytest.mark.parametrize(
    ("curves", "options", "message"),
    [
        ([disc(1, 9), disc(1), disc(1, 1)], {}, r"Curve 1 and curve 2 overlap .* near \(0.5, "),
        ([disc(1), disc(1)], {}, "Curve 0 and curve 1 overlap"),
        ([disc(2), disc(1)], {}, "Curve 1 lies within curve 0.*reverse"),
        ([disc(1), disc(1, 5, hole=True)], {}, "Curve 1 runs clockwise"),
        (bgn.shapes.figure_eight(), {}, "Curve 0 crosses itself"),
        ([disc(1), bgn.Curve(np.full((4, 2), np.nan))], {}, "Curve 1 has NaN"),
        ([FILM, disc(1, 9, 0.5)], {"flow": dewetting(90)}, "Curve 1 passes through a wall"),
        (bgn.Curve(FILM.nodes + 1, closed=False), {"flow": dewetting(90)}, "Curve 0: .* off its"),
        (disc(1), {"flow": bgn.flows.Willmore(True, True)}, "Vesicles don't split"),
        (FILM, {"flow": bgn.flows.Willmore()}, "no form for open curves"),
        ([], {}, "no curves"),
        (np.zeros((4, 2)), {}, "Expected a Curve"),
        (disc(1), {"tol": 2.0}, "tol is relative"),
        (disc(1), {"save_at": [0.5, 0.2]}, "save_at must rise"),
        (disc(1), {"t_start": 3.0}, "greater than the start"),
        (disc(1), {"flow": "willmore"}, "flow must be an instance"),
        (disc(1), {"stop": 3}, "stop must be a function"),
    ],
)
def test_bad_input_is_named(curves, options, message):
    with pytest.raises(ValueError, match=message):
        bgn.track(curves, 1.0, **options)


def test_jit_and_vmap_are_sent_to_solve():
    start = disc(1)

    def area(speed):
        return bgn.track(start, 0.1, flow=bgn.flows.CurveShortening(lambda x, t: speed)).areas[0]

    for run in (jax.jit(area), jax.vmap(area), jax.jit(lambda _: area(1.0))):
        with pytest.raises(ValueError, match=r"jit or vmap.*use solve"):
            run(np.ones(1))


def test_a_failed_run_keeps_its_frames_and_can_go_on():
    curves, options = [disc(1), disc(2, 5)], {"tol": 1e-4, "flow": forced(0.0), "max_steps": 60}
    with pytest.raises(bgn.SolveError, match=r"max_steps.*throw=False") as caught:
        bgn.track(curves, 1.0, save_at=[0.1, 0.9], **options)
    run = caught.value.solution
    assert run.status == bgn.Status.max_steps
    assert run.ts[0] == 0.1 < run.t < 0.5
    assert run.areas == approx(5 * np.pi - 4 * np.pi * run.ts, rel=1e-3)
    with pytest.raises(ValueError, match="Pass flow= again"):
        bgn.track(run, 1.0)
    rest = bgn.track(run, 1.0, flow=forced(0.0))
    assert (rest.ids, rest.tol, rest.areas[0]) == ([[1]], 1e-4, approx(2 * np.pi, rel=1e-3))


@pytest.fixture
def in_the_foreground():
    """A background job ignores Ctrl-C."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


def test_ctrl_c_keeps_the_frames_so_far(monkeypatch, capsys, in_the_foreground):
    tick = clock.Clock.tick

    def interrupted(self):
        if self.t > 0.25:
            signal.raise_signal(signal.SIGINT)
        tick(self)

    monkeypatch.setattr(clock.Clock, "tick", interrupted)
    monkeypatch.setenv("FORCE_COLOR", "1")
    with pytest.warns(InterruptWarning, match="Ctrl-C"):
        run = bgn.track(disc(2), 1.9, flow=forced(0.0), save_at=[0.2, 1.8], progress=True)
    assert run.status == bgn.Status.interrupted
    assert run.ts[0] == 0.2 < run.t < 1.8
    assert run.areas == approx(4 * np.pi - 2 * np.pi * run.ts, rel=1e-3)
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    assert "track" in capsys.readouterr().err


def test_a_run_that_lacks_nodes_says_so(monkeypatch):
    for module in (clock, track):
        monkeypatch.setattr(module, "SIZES", (16,))
    with pytest.warns(UserWarning, match="far more than 16 elements"):
        assert not bgn.track(disc(1), 0.49, tol=1e-4, flow=forced(0.0)).resolved


def test_float32_curves_come_back_so():
    with jax.enable_x64(False):
        run = bgn.track(disc(1), 0.1, tol=1e-4, flow=forced(0.0), save_at=np.float32([0, 0.1]))
        assert run.final[0].nodes.dtype == np.float32
        assert run.areas == approx([np.pi, 0.8 * np.pi], rel=1e-3)


def test_a_curve_of_a_higher_degree_keeps_its_area():
    curve = bgn.shapes.ellipse(2, 1, 4, 3)
    run = bgn.track(curve, 0.01, tol=1e-4, flow=forced(0.0), save_at=[0])
    assert run.areas[0] == approx(curve.area(), rel=1e-12)


def test_a_stop_function_never_sees_an_empty_list():
    def largest(curves, t):
        return max(own.length() for own in curves)

    assert bgn.track(disc(1), 1.0, tol=1e-3, flow=forced(0.0), stop=largest).final == []
