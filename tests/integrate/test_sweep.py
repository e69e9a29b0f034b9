import os
import subprocess
import sys

import equinox as eqx
import jax
import numpy as np
import pytest

import bgn_jax as bgn
from bgn_jax import Status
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
def test_one_curve_under_many_flows():
    flows = [bgn.flows.CurveShortening(Constant(value)) for value in (0.0, 1.0, 2.0)]
    found = bgn.sweep(CURVES[0], 0.1, 10, flow=flows)
    for run, flow in zip(found, flows, strict=True):
        alone = bgn.solve(CURVES[0], 0.1, 10, flow=flow)
        np.testing.assert_allclose(run.final.nodes, alone.final.nodes, rtol=0, atol=1e-13)


@pytest.mark.slow
@pytest.mark.parametrize("forced", [False, True])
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
def test_four_devices_equal_a_loop(tmp_path):
    program = """
import sys, jax, numpy as np
jax.config.update("jax_enable_x64", True)
jax.config.update("jax_num_cpu_devices", 4)
import bgn_jax as bgn
assert jax.device_count() == 4
curves = [bgn.shapes.ellipse(a, 1.0, 32) for a in np.linspace(1, 2, 7)]
ends = np.linspace(0.1, 0.3, 7)
slope = jax.jit(jax.grad(lambda t: bgn.sweep(curves, t, 10).final.area().sum()))(ends)
np.testing.assert_allclose(slope, -2 * np.pi, rtol=0.1)
bgn.save(sys.argv[1], bgn.sweep(curves, ends, 10))
"""
    command = [sys.executable, "-c", program, tmp_path / "four.npz"]
    subprocess.run(command, check=True, env=os.environ | {"JAX_PLATFORMS": "cpu"})
    found = bgn.load(tmp_path / "four.npz").final.nodes
    np.testing.assert_allclose(found, looped(), rtol=0, atol=1e-13)
