import jax
import jax.numpy as jnp
import numpy as np
import pytest

import bgn_jax as bgn
from bgn_jax import Status
from tests.curves import radii

CIRCLE, ELLIPSE = bgn.shapes.circle(), bgn.shapes.ellipse()


def test_frames_are_repeated_steps(capsys):
    run = bgn.solve(ELLIPSE, 0.34, 120, t_start=0.1, save_every=53, progress=True)
    curves = [ELLIPSE]
    for _ in range(120):
        curves.append(bgn.step(curves[-1], 0.002))
    kept = [curves[i] for i in (0, 53, 106, 120)]
    np.testing.assert_allclose(run.curves.nodes, [c.nodes for c in kept], rtol=0, atol=1e-12)
    np.testing.assert_allclose(run.ts, [0.1, 0.206, 0.312, 0.34], rtol=1e-14)
    for found, measure in [
        (run.lengths, "length"),
        (run.areas, "area"),
        (run.mesh_ratios, "mesh_ratio"),
    ]:
        np.testing.assert_allclose(found, [getattr(c, measure)() for c in kept], rtol=1e-10)
    assert (run.status, run.t, run.stats["accepted"]) == (Status.ok, 0.34, 120)
    assert "100%" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("curve", "t_end", "lifetime"),
    [
        (CIRCLE, 1.0, 0.5),
        (CIRCLE, 0.505, 0.5),
        (ELLIPSE, 1.02, 1),
        (bgn.Curve(ELLIPSE.nodes + 1e6), 3.0, 1),
    ],
)
def test_a_run_past_extinction_keeps_its_last_valid_curve(curve, t_end, lifetime):
    run = bgn.solve(curve, t_end, 100, throw=False)
    assert run.status is Status.extinct
    assert lifetime - 2 * t_end / 100 < run.t <= lifetime
    for _ in range(run.stats["accepted"]):
        curve = bgn.step(curve, t_end / 100)
    np.testing.assert_allclose(run.final.nodes, curve.nodes, rtol=1e-13, atol=1e-11)


def test_a_run_that_ends_just_before_extinction_is_ok():
    run = bgn.solve(CIRCLE, 0.495, 100)
    assert run.status is Status.ok
    assert run.curves.nodes.shape == (1, 64, 2)


def test_a_forced_curve_does_not_pass_through_a_point():
    flow = bgn.flows.CurveShortening(lambda x, t: jnp.where(x[0] > 5, np.nan, -30.0))
    run = bgn.solve(CIRCLE, 1.0, 10, flow=flow, throw=False)
    assert run.status is Status.extinct
    assert run.final.nodes[0, 0] > 0
    run = bgn.solve(bgn.shapes.circle(6.0), 1.0, 10, flow=flow, throw=False)
    assert run.status is Status.nonfinite
    np.testing.assert_allclose(radii(run.final), 6)


@pytest.mark.parametrize(
    ("value", "status"), [(CIRCLE.nodes[0], Status.degenerate), (np.nan, Status.nonfinite)]
)
def test_a_bad_start_gets_its_status(value, status):
    run = bgn.solve(bgn.Curve(CIRCLE.nodes.at[1].set(value)), 0.1, 100, throw=False)
    assert (run.status, run.t) == (status, 0)


def test_throw_gives_the_cause_and_a_remedy():
    with pytest.raises(bgn.SolveError, match=r"t = 0.49.*extinct.*earlier") as raised:
        bgn.solve(CIRCLE, 1.0, 100)
    assert raised.value.solution.status is Status.extinct
    with pytest.raises(Exception, match="extinct"):
        jax.block_until_ready(jax.jit(lambda t: bgn.solve(CIRCLE, t, 100).final)(1.0))


def test_times_and_tolerances_never_recompile(compilations):
    curve = bgn.shapes.circle(1.0, 19, 2)
    for value in (0.1, np.float32(0.2), jnp.asarray(0.3)):
        bgn.step(curve, value)
        bgn.solve(curve, value, 4)
        bgn.solve(curve, value, tol=value / 100)
    assert (compilations("_step"), compilations("integrate")) == (1, 2)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"t_end": 0.0}, "tau is positive"),
        ({"t_end": np.inf}, "finite"),
        ({"steps": 0}, "steps"),
        ({"steps": 2.5}, "integer"),
        ({"steps": 5, "tol": 1e-3}, "not both"),
        ({"tol": 1e-20}, "between"),
        ({"tol": 1e-3, "save_every": 2}, "save_at"),
        ({"tol": 1e-3, "save_at": [0.05, 0.2]}, "between t_start and t_end"),
        ({"curve": CIRCLE.nodes}, "from_points"),
        ({"curve": bgn.Curve(CIRCLE.nodes[None])}, "sweep"),
    ],
)
def test_mistakes_raise_at_once(options, cause):
    with pytest.raises(ValueError, match=cause):
        bgn.solve(**{"curve": CIRCLE, "t_end": 0.1} | options)
