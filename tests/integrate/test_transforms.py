import re

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import bgn_jax as bgn
from bgn_jax.analysis.probe import linearized
from bgn_jax.integrate.over_levels import loop
from bgn_jax.integrate.running import driver
from tests.curves import approx, uneven

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("unoptimised")]


def through_step(z):
    return bgn.step(bgn.Curve(z[1:].reshape(-1, 2), 2), z[0]).nodes.ravel()


def through_solve(z):
    run = bgn.solve(bgn.Curve(z[1:].reshape(-1, 2)), z[0], 60, save_every=55)
    return jnp.concatenate([run.curves.nodes.ravel(), run.ts])


START = np.concatenate([[0.05], np.ravel(uneven(5, 2).nodes)])
STEPS = 1e-6 * np.eye(len(START))


def differences(f):
    return np.transpose([f(START + step) - f(START - step) for step in STEPS]) / 2e-6


@pytest.mark.parametrize(
    ("f", "name"), [(through_step, "native"), (through_solve, "native"), (through_step, "portable")]
)
def test_first_and_second_derivatives(f, name, monkeypatch):
    monkeypatch.setenv("BGN_JAX_BACKEND", name)
    forward, reverse = (jax.jit(mode(f))(START) for mode in (jax.jacfwd, jax.jacrev))
    np.testing.assert_allclose(forward, differences(f), atol=1e-7)
    np.testing.assert_allclose(reverse, forward, atol=1e-12)

    def loss(z):
        return jnp.sin(f(z)).sum()

    hessian = jax.jit(jax.hessian(loss))(START)
    np.testing.assert_allclose(hessian, differences(jax.jit(jax.grad(loss))), rtol=1e-6, atol=1e-6)


def test_a_batched_gradient_of_solve_on_the_portable_back_end(monkeypatch):
    monkeypatch.setenv("BGN_JAX_BACKEND", "portable")
    batch = START + np.outer([-1e-6, 0, 1e-6], np.cos(np.arange(len(START))))
    values, slopes = jax.jit(jax.vmap(jax.value_and_grad(lambda z: through_solve(z).var())))(batch)
    assert values[2] - values[0] == approx(slopes[1] @ (batch[2] - batch[0]), rel=1e-6)


def test_memory_is_flat_in_the_steps_and_grows_with_their_root_in_reverse():
    curve = bgn.shapes.ellipse(2, 1, 1024)

    def curves_held(transform, steps):
        f = transform(lambda c: bgn.solve(c, 0.1, steps, throw=False).final.length())
        return (
            jax.jit(f).lower(curve).compile().memory_analysis().temp_size_in_bytes
            / curve.nodes.nbytes
        )

    assert curves_held(lambda f: f, 10**6) < 25
    assert curves_held(jax.grad, 10**4) < 8 * 100


@pytest.mark.parametrize(("members", "steps"), [(1, 1000), (1, 10_000), (4, 1000)])
def test_a_gradient_keeps_to_its_budget(members, steps):
    """The first keeps every state. Beside those, one block's are under way."""
    curves = bgn.Curve(np.stack([bgn.shapes.ellipse(2, 1, 1024).nodes] * members))
    slope = jax.grad(lambda c: bgn.sweep(c, 0.1, steps).final.length().sum())
    held = jax.jit(slope).lower(curves).compile().memory_analysis().temp_size_in_bytes
    keeps_all = (members, steps) == (1, 1000)
    assert (held >= steps * curves.nodes.nbytes) == keeps_all
    assert held <= loop.STATE_BUDGET + keeps_all * 5 * 50 * curves.nodes.nbytes


FLOWS = {
    "shortening": lambda size: None,
    "law": lambda size: bgn.flows.NormalVelocity(lambda k, x, n, t: -(size + n[0] ** 2) * k - t),
    "film": lambda size: bgn.flows.SurfaceDiffusion(ends=bgn.ends.Wall(2 * size, 5 * size)),
}


@pytest.mark.parametrize("name", FLOWS)
def test_kept_states_and_a_replay_give_the_same_batched_gradient(name, monkeypatch):
    """The second curve may vanish on the way, and the third fails at once."""
    curve = bgn.shapes.cap(1, 2, 12) if name == "film" else bgn.shapes.ellipse(2, 1, 12)
    batch = np.array([1, 0.3, np.nan])[:, None, None] * np.asarray(curve.nodes)

    def loss(size, nodes):
        start = bgn.Curve(nodes, closed=curve.closed)
        run = bgn.solve(start, 0.12 * size, 100, flow=FLOWS[name](size), throw=False)
        return (run.final.nodes**2).sum()

    def slopes():
        # A function of its own has no traces from another budget.
        own = eqx.filter_jit(lambda *arguments: driver.integrate(*arguments))
        monkeypatch.setattr("bgn_jax.integrate.solve.integrate_compiled", own)
        return jax.jit(jax.vmap(jax.grad(loss, (0, 1)), (None, 0)))(1.0, batch)

    kept = slopes()
    monkeypatch.setattr(loop, "STATE_BUDGET", 0)
    for own, other in zip(kept, slopes(), strict=True):
        assert np.isfinite(own[:2]).all()
        np.testing.assert_allclose(own[:2], other[:2], rtol=1e-9, atol=1e-12)
    value = jax.jit(loss)
    slope = (value(1 + 1e-6, batch[0]) - value(1 - 1e-6, batch[0])) / 2e-6
    assert kept[0][0] == approx(slope, rel=1e-6)


def test_an_export_for_the_cpu_needs_leave_for_the_kernels_calls():
    f = jax.jit(lambda nodes: bgn.solve(bgn.Curve(nodes), 0.1, 5, throw=False).final.area())
    nodes = bgn.shapes.ellipse(2, 1, 16).nodes
    targets = set(re.findall(r"custom_call @(bgn_\w+)", f.lower(nodes).as_text()))
    checks = list(map(jax.export.DisabledSafetyCheck.custom_call, targets))
    assert jax.export.export(f, disabled_checks=checks)(nodes).call(nodes) == f(nodes)


CURVE, TAU = uneven(40, 2), np.asarray(0.01)
BATCH = bgn.Curve(np.stack([CURVE.nodes] * 3), 2)


@pytest.mark.parametrize(
    ("f", "argument"),
    [
        (lambda c: bgn.step(c, TAU), CURVE),
        (jax.grad(lambda c: bgn.step(c, TAU).length()), CURVE),
        (jax.grad(lambda c: bgn.sweep(c, 0.1, 5).final.length().sum()), BATCH),
        (lambda c: bgn.sweep(c, 0.1, tol=1e-3).final, BATCH),
        (jax.grad(lambda c: bgn.sweep(c, 1, tol=1e-3, stop=bgn.events.contact).t.sum()), BATCH),
        (
            jax.grad(lambda c: bgn.solve(bgn.Curve(c.nodes), 0.1, 5, throw=False).final.area()),
            CURVE,
        ),
        (lambda c: linearized.jacobian(bgn.step, c, TAU), CURVE),
        (lambda c: linearized.backward(bgn.step, c, TAU, c.nodes.ravel()), CURVE),
    ],
)
def test_the_cuda_lowering_calls_nothing_on_the_host(f, argument):
    def custom_calls(platform):
        module = jax.jit(f).trace(argument).lower(lowering_platforms=(platform,)).as_text()
        return set(re.findall(r"custom_call @([\w.]+)", module))

    exported = jax.export.export(jax.jit(f), platforms=["cuda"])(argument)
    assert "custom_call" not in exported.mlir_module()
    assert custom_calls("cpu") & {"bgn_ring_solve", "bgn_fused_step"}
