import os
import subprocess
import sys
import threading

import equinox as eqx
import jax
import numpy as np
import pytest

import bgn_jax as bgn
from bgn_jax import Status
from bgn_jax.integrate.parallel import batches
from tests.curves import approx

CURVES = [bgn.shapes.ellipse(a, 1.0, 32) for a in np.linspace(1, 2, 7)]
ENDS = np.linspace(0.1, 0.3, 7)


class Constant(eqx.Module):
    value: float

    def __call__(self, x, t):
        return self.value


def looped():
    return np.array([bgn.solve(c, t, 10).final.nodes for c, t in zip(CURVES, ENDS, strict=True)])


def test_it_equals_a_loop_and_compiles_once_for_all_end_times(backend, compilations, capsys):
    bgn.sweep(CURVES, 0.05, 10)
    batch = bgn.Curve(np.stack([curve.nodes for curve in CURVES]))
    found = bgn.sweep(batch, ENDS, 10, progress=True)
    assert compilations("_run_chunk") == (backend == "portable")
    np.testing.assert_allclose(found.final.nodes, looped(), rtol=0, atol=1e-13)
    np.testing.assert_array_equal(found.t, ENDS)
    assert "100%" in capsys.readouterr().err


@pytest.mark.slow
def test_mixed_sizes_come_back_in_order_within_a_small_budget():
    curves = [CURVES[0], bgn.shapes.circle(0.1, 12), CURVES[1], bgn.shapes.circle(2.0, 12)]
    found = bgn.sweep(curves, 0.1, 10, memory_budget=1)
    assert [run.status for run in found] == [Status.ok, Status.extinct, Status.ok, Status.ok]
    for run, curve in zip(found[2:], curves[2:], strict=True):
        assert run.final.area() == approx(curve.area() - 0.2 * np.pi, rel=0.01)
    with pytest.raises(bgn.SolveError, match="extinct"):
        bgn.sweep(curves, 0.1, 10, memory_budget=1, throw=True)


@pytest.mark.slow
@pytest.mark.usefixtures("unoptimised")
def test_one_curve_under_many_flows():
    flows = [bgn.flows.CurveShortening(Constant(value)) for value in (0.0, 1.0, 2.0)]
    found = bgn.sweep(CURVES[0], 0.1, 10, flow=flows)
    for run, flow in zip(found, flows, strict=True):
        alone = bgn.solve(CURVES[0], 0.1, 10, flow=flow)
        np.testing.assert_allclose(run.final.nodes, alone.final.nodes, rtol=0, atol=1e-13)


@pytest.mark.slow
@pytest.mark.parametrize("forced", [False, True])
@pytest.mark.usefixtures("unoptimised")
def test_failed_members_leave_the_others_values_and_gradients_alone(forced):
    @jax.jit
    @jax.value_and_grad
    def loss(inputs):
        nodes, t_end, force = inputs
        flow = bgn.flows.CurveShortening((lambda x, t: force) if forced else None)
        return (bgn.sweep(bgn.Curve(nodes), t_end, 10, flow=flow).final.nodes[::3] ** 2).sum()

    healthy = np.stack([curve.nodes for curve in CURVES[:4]])
    broken = healthy * np.array([1, np.nan, 0.05, 1])[:, None, None]
    expected, found = loss((healthy, 0.1, 0.2)), loss((broken, 0.1, 0.2))
    jax.tree.map(np.testing.assert_array_equal, found, expected)
    assert np.isfinite(found[1][1])


@pytest.mark.parametrize(
    ("arguments", "options", "cause"),
    [
        ((CURVES, [0.1, 0.2]), {}, "curves has 7, t_end has 2"),
        (([], 0.1), {}, "curves has 0"),
        ((CURVES, -ENDS), {}, "positive"),
        ((CURVES[0], 0.1), {"flow": [bgn.flows.Willmore(), bgn.flows.AreaPreserving()]}, "only in"),
    ],
)
def test_mistakes_name_their_cause(arguments, options, cause):
    with pytest.raises(ValueError, match=cause):
        bgn.sweep(*arguments, **options)


@pytest.mark.slow
def test_a_gradient_over_two_devices(unoptimised):
    def area(t, devices):
        return bgn.sweep(CURVES, t, 10, devices=devices).final.area().sum()

    slope = jax.jit(jax.grad(area), static_argnums=1)
    np.testing.assert_allclose(slope(ENDS, tuple(jax.devices())), slope(ENDS, None), rtol=1e-12)
    np.testing.assert_allclose(slope(ENDS, None), -2 * np.pi, rtol=0.1)


@pytest.mark.slow
def test_accelerators_take_chunks_by_themselves(monkeypatch, unoptimised):
    """The first chunk goes on only when the other device has done all the rest."""
    curves = [bgn.shapes.ellipse(a, 1.0, 4) for a in np.linspace(1, 2, 7)]
    expected, places, rest_is_done = bgn.sweep(curves, ENDS / 3, 10), [], threading.Event()
    run_chunk = batches._run_chunk

    def held_up(*arguments):
        results = run_chunk(*arguments)
        if arguments[-2].t_end[0] == ENDS[0] / 3:
            assert rest_is_done.wait(120)
        places.append(results.outcome.ts.device)
        if len(places) == len(CURVES) - 1:
            rest_is_done.set()
        return results

    monkeypatch.setenv("BGN_JAX_BACKEND", "accelerator")
    monkeypatch.setattr(batches, "_run_chunk", held_up)
    found = bgn.sweep(curves, ENDS / 3, 10, memory_budget=1)
    np.testing.assert_allclose(found.final.nodes, expected.final.nodes, rtol=0, atol=1e-13)
    assert set(places[:-1]) == set(jax.devices()) - {places[-1]}


@pytest.mark.slow
@pytest.mark.parametrize("transform", ["(lambda f: f)", "jax.jit"])
def test_uneven_work_does_not_abort(transform):
    """XLA's patience with a device that is late is cut from a minute to a second."""
    program = f"""
import jax, numpy as np, bgn_jax as bgn
jax.config.update("jax_enable_x64", True)
circle = bgn.shapes.circle(elements=4096, degree=1)
print({transform}(lambda ends: bgn.sweep(circle, ends, steps=40_000).code)(np.array([1e7, 0.1])))
"""
    flags = "--xla_cpu_collective_call_{}_timeout_seconds={}"
    environment = os.environ | {
        "JAX_NUM_CPU_DEVICES": "2",
        "XLA_FLAGS": f"{flags.format('warn_stuck', 0)} {flags.format('terminate', 1)}",
    }
    printed = subprocess.check_output([sys.executable, "-c", program], env=environment, text=True)
    assert printed == "[1 0]\n"
