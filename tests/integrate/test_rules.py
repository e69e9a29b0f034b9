"""Each rule has an input on which it alone gives the verdict, in JAX and in C++."""

import functools

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import bgn_jax as bgn
from bgn_jax.ends import Wall
from bgn_jax.fem.curve import coordinates_of
from bgn_jax.flows import AreaPreserving, Axisymmetric, CurveShortening
from bgn_jax.integrate.checks.verdicts import Verdict
from bgn_jax.integrate.over_levels.levels import EqualLevels
from bgn_jax.integrate.over_levels.loop import run_fixed
from bgn_jax.integrate.posing.plan import Model
from bgn_jax.integrate.posing.pose import Posed, pose
from bgn_jax.integrate.posing.state import State
from bgn_jax.schemes.method import make_method

pytestmark = pytest.mark.usefixtures("unoptimised")

CIRCLE, ELLIPSE = bgn.shapes.circle(1.0, 16).nodes, bgn.shapes.ellipse(1.5, 0.2, 16).nodes
BACK_ENDS = pytest.mark.parametrize("name", ["native", "portable"])


def posed(curve, flow, tau):
    method, levels = make_method(flow, None, curve.closed), EqualLevels(tau, 1)
    start = Posed.of(method, curve, jnp.zeros(()), jnp.ones(()))
    return pose(start, Model(method, None), levels)


def with_baseline(problem, start):
    return eqx.tree_at(lambda own: own.monitor.start, problem, start)


@functools.cache
def programs(name):
    """Each keeps the back end that it is first traced with."""

    def monitor(nodes):
        return posed(bgn.Curve(nodes), None, jnp.float64(1e-3))[0].monitor

    def verdict(nodes, tau, start, steps=1):
        problem, x = posed(bgn.Curve(nodes), None, tau)
        state = jax.tree.map(jnp.asarray, State.at_start(x, np.int32(0), x.dtype))
        problem, levels = with_baseline(problem, start), EqualLevels(tau, steps)
        return run_fixed(problem, state, None, levels, steps, None, None)[0].code

    return jax.jit(monitor), jax.jit(verdict, static_argnames="steps")


# A wrong turning number fails the check after a block, so that its step is checked by itself.
STEPWISE = {"turning_number": 5}
ONE_STEP = [
    (Verdict.ok, CIRCLE, 0.01, {}),
    (Verdict.length_law, CIRCLE, 0.6, {"initial_length": 100}),
    (Verdict.length_law, CIRCLE, 0.1, {"initial_length": 1}),
    (Verdict.lifetime, CIRCLE, 0.01, {"lifetime": 0, "initial_length": 13}),
    (Verdict.ok, CIRCLE, 0.01, {"lifetime": 0, "initial_length": 12}),
    (Verdict.ok, CIRCLE, 0.01, {"initial_length": 4e4}),
    (Verdict.vanished, CIRCLE, 0.01, {"initial_length": 6e4}),
    (Verdict.through_a_point, CIRCLE, -2.0, STEPWISE),
    (Verdict.turned_over, ELLIPSE, -0.2, STEPWISE),
    (Verdict.crumpled, ELLIPSE, -0.2, {"initial_length": 300, **STEPWISE}),
    (Verdict.collapsed_element, CIRCLE, 0.01, {"shortest_chord": 1, "initial_length": 190}),
    (Verdict.crumpled, CIRCLE, 0.01, {"shortest_chord": 1, "initial_length": 210}),
    (Verdict.nonfinite_step, CIRCLE, np.nan, {}),
    (Verdict.crumpled, CIRCLE, np.nan, {"initial_length": 300}),
    (Verdict.loop, CIRCLE, 0.01, STEPWISE),
    (Verdict.ok, CIRCLE, 0.01, {"is_simple": False, **STEPWISE}),
    (Verdict.ok, CIRCLE, 0.01, {"is_well_apart": False, **STEPWISE}),
    (Verdict.loop, CIRCLE, 0.01, {"is_well_apart": False, "settling_time": 0, **STEPWISE}),
    (Verdict.energy_rose, CIRCLE, 0.01, {"initial_length": 5.5, "settling_time": 0}),
    (Verdict.ok, CIRCLE, 0.01, {"initial_length": 5.7, "settling_time": 0}),
    (Verdict.ok, CIRCLE, 0.01, {"initial_length": 5.5}),
]


@BACK_ENDS
def test_each_rule_of_plain_curve_shortening(name, monkeypatch):
    """The flow itself breaks few of them, so the start of the run is made up, or τ is."""
    monkeypatch.setenv("BGN_JAX_BACKEND", name)
    monitor, verdict = programs(name)
    found = []
    for _, nodes, tau, changes in ONE_STEP:
        start = monitor(nodes).start
        start = start._replace(
            **{key: np.asarray(own, getattr(start, key).dtype) for key, own in changes.items()}
        )
        start = start._replace(initial_energy=start.initial_length)
        found.append(Verdict(int(verdict(nodes, np.float64(tau), start))))
    assert found == [case[0] for case in ONE_STEP]
    # The chords grow from 0.39 to 0.41 and 0.43, so only the inside of the block fails.
    start = monitor(CIRCLE).start._replace(shortest_chord=np.float64(0.42))
    assert verdict(CIRCLE, np.float64(-0.05), start, steps=2) == Verdict.collapsed_element


@BACK_ENDS
def test_the_start_of_plain_curve_shortening(name, monkeypatch):
    monkeypatch.setenv("BGN_JAX_BACKEND", name)
    monitor, nodes = programs(name)[0], np.asarray(CIRCLE)
    assert monitor(nodes * np.nan).initial_code == Verdict.nonfinite_start
    assert monitor(nodes[[0, 0, *range(2, 16)]]).initial_code == Verdict.repeated_nodes
    start, element = monitor(nodes).start, 2 * np.sin(np.pi / 16)
    expected = 16 * element, 2**-51, 8 * np.sin(np.pi / 8) / (2 * np.pi), 0.5, 1, True, True
    np.testing.assert_allclose(start[:7], expected, rtol=1e-12)
    assert monitor(0.75 * nodes).start.settling_time == pytest.approx((1.5 * element) ** 2)
    thin, crossed = (
        monitor(own).start for own in (nodes * [1, 0.05], nodes[[1, 0, *range(2, 16)]])
    )
    assert (thin.is_simple, thin.is_well_apart, crossed.is_simple) == (True, False, False)
    assert monitor(np.asarray(bgn.shapes.figure_eight(1, 16).nodes)).start.lifetime == np.inf


CAP, TORUS = bgn.shapes.cap(1, 2.0, 16), bgn.shapes.torus(1.0, 0.9, 16)
ON_A_WALL, REVOLVED = CurveShortening(ends=Wall(2.0)), Axisymmetric(CurveShortening())


def crossed_ends(nodes):
    return nodes.at[np.array([0, -1]), 0].multiply(-0.01)


def looped(nodes):
    return nodes.at[7:10].set(nodes[8] + jnp.array([[-0.2, 0.2], [0, 0.4], [0.2, 0.2]]))


@pytest.mark.parametrize(
    ("expected", "curve", "flow", "move", "changes"),
    [
        (Verdict.ends_met, CAP, ON_A_WALL, crossed_ends, {}),
        (Verdict.loop, CAP, ON_A_WALL, looped, {"initial_energy": 99}),
        (Verdict.outrun, CAP, ON_A_WALL, crossed_ends, {"initial_length": 9}),
        (Verdict.lifetime, CAP, ON_A_WALL, lambda nodes: nodes, {"lifetime": 0.005}),
        (Verdict.closed_neck, TORUS, REVOLVED, lambda nodes: nodes - np.array([[0.11, 0]]), {}),
        (
            Verdict.crumpled,
            TORUS,
            REVOLVED,
            lambda nodes: nodes - np.array([[0.11, 0]]),
            {"initial_length": 200},
        ),
        (Verdict.dwindled, TORUS, AreaPreserving(), lambda nodes: nodes * 1e-5, {}),
        (Verdict.dwindled, TORUS, AreaPreserving(), lambda nodes: -nodes, {"initial_length": 900}),
        (Verdict.energy_rose, TORUS, AreaPreserving(), lambda n: 1.2 * n, {"settling_time": 0}),
    ],
)
def test_each_rule_of_the_other_flows(expected, curve, flow, move, changes):
    @jax.jit
    def verdict(nodes):
        tau = jnp.float64(0.01)
        problem, x = posed(bgn.Curve(nodes, closed=curve.closed), flow, tau)
        problem = with_baseline(
            problem, problem.monitor.start._replace(**jax.tree.map(jnp.float64, changes))
        )
        new = coordinates_of(bgn.Curve(move(nodes), closed=curve.closed))
        return problem.monitor.screen(problem.step(x, new, tau, tau))

    assert Verdict(int(verdict(curve.nodes))) == expected


def test_a_run_gives_its_reason_in_a_batch_an_error_and_a_file(tmp_path):
    curves = [bgn.Curve(own) for own in (CIRCLE, CIRCLE * np.nan, CIRCLE / 9)]
    runs = bgn.sweep(curves, 0.1, tol=1e-4)
    names = [own and own.partition(":")[0] for own in runs.reason]
    assert names == [None, "nonfinite start", "vanished"]
    bgn.save(tmp_path / "runs.npz", runs)
    assert bgn.load(tmp_path / "runs.npz")[1].reason == runs[1].reason
    with pytest.raises(bgn.SolveError, match=r"max steps.*Raise max_steps"):
        bgn.solve(curves[0], 0.1, tol=1e-6, max_steps=3)


def test_the_reasons_that_only_a_traced_run_can_have():
    @jax.jit
    def run(t_end, height, level):
        flow = AreaPreserving(ends=Wall(through=(0, height)))
        return bgn.solve(CAP, t_end, 2, flow=flow, stop=lambda c, t: level, throw=False)

    for inputs, name in {
        (-1.0, 0.0, 1.0): "bad times",
        (0.1, 0.1, 1.0): "off bounds",
        (0.1, 0.0, np.nan): "nonfinite stop",
    }.items():
        assert run(*inputs).reason.startswith(name)
    assert run(0.1, 0.0, -1.0).reason is None
