"""A step against the unreduced equations, with each condition as a constraint of its own."""

import os
import subprocess
import sys

import jax
import numpy as np
import pytest
from scipy.linalg import block_diag, null_space

import bgn_jax as bgn
from bgn_jax import flows, schemes
from bgn_jax.linalg import sparse
from tests import dense
from tests.curves import approx
from tests.networks.examples import frame, mixed, two_bubbles

FLOWS = [
    flows.CurveShortening(),
    flows.AreaPreserving(),
    flows.SurfaceDiffusion(),
    flows.SurfaceDiffusion(conserve_area=True),
]


def all_nodes(net):
    return np.concatenate([edge.nodes for edge in net.edges])


def conditions(net, x):
    """On δ and on μ, and the forces and the drag of the walls."""
    ends, first = [], 0
    for edge in net.edges:
        ends += [] if edge.closed else [(first, 1), (first + len(edge.nodes) - 1, -1)]
        first += len(edge.nodes)
    unit, box = np.eye(len(x)), np.array(net.period or (1e9, 1e9))
    moves, fluxes, force, drag = [np.zeros(x.size)], [np.zeros(len(x))], 0, 0
    for i, sign in ends:
        gaps = [(x[j] - x[i] + 1e-3) % box - 1e-3 for j, _ in ends]
        met = [end for end, gap in zip(ends, gaps, strict=True) if np.abs(gap).max() < 1e-6]
        moves += [row for j, _ in met for row in np.kron(unit[i] - unit[j], np.eye(2))]
        normals = [(w, np.array([-w.direction[1], w.direction[0]])) for w in net.walls]
        walls = [(w, n) for w, n in normals if abs((x[i] - w.through) @ n) < 1e-9]
        for wall, normal in walls:
            moves.append(np.kron(unit[i], normal))
            along = np.kron(unit[i], wall.direction)
            force = force + sign * np.cos(wall.angle) * along
            drag = drag + np.outer(along, along) / wall.mobility
        if len(met) > 1:
            fluxes.append(sum(own * unit[j] for j, own in met))
        elif not walls:
            moves += list(np.kron(unit[i], np.eye(2)))
    return null_space(np.array(moves)), null_space(np.array(fluxes)), force, drag


def dense_step(net, tau, flow):
    edges, x = net.edges, all_nodes(net)
    sizes = [len(edge.nodes) for edge in edges]
    moves, fluxes, force, drag = conditions(net, x)

    def forms(points):
        parts = np.split(points, np.cumsum(sizes)[:-1])
        each = [dense.forms(p, net.degree, e.closed) for p, e in zip(parts, edges, strict=True)]
        return [block_diag(*own) for own in zip(*each, strict=True)]

    mass, normal, stiffness = forms(x)
    sigma, m = (
        np.repeat(np.asarray(own), sizes)[:, None] for own in (net.tensions, net.mobilities)
    )
    a, is_fourth = np.kron(sigma * stiffness, np.eye(2)), isinstance(flow, flows.SurfaceDiffusion)
    chi, rate = (fluxes, m * stiffness) if is_fourth else (np.eye(len(x)), m * mass)
    left, right = np.repeat(net.regions, sizes, axis=0).T[:, :, None]
    regions = np.arange(len(net.names) * isinstance(flow, flows.AreaPreserving))
    jumps, delta = 1.0 * (left == regions) - (right == regions), 0 * x
    for _ in range(60 if getattr(flow, "conserve_area", False) else 1):
        n = moves.T @ (normal + forms(x + delta)[1]) / 2
        zero = np.zeros((len(regions), chi.shape[1] + len(regions)))
        matrix = np.block([
            [moves.T @ (a + drag / tau) @ moves, -n @ chi, np.zeros((len(n), len(regions)))],
            [chi.T @ n.T, tau * chi.T @ rate @ chi, -tau * chi.T @ rate @ jumps],
            [jumps.T @ n.T, zero],
        ])  # fmt: skip
        load = np.pad(moves.T @ (force - a @ x.ravel()), (0, len(matrix) - len(n)))
        delta = (moves @ np.linalg.lstsq(matrix, load, rcond=1e-14)[0][: len(n)]).reshape(-1, 2)
    return x + delta


def degrees():
    return [1, *(pytest.param(k, marks=pytest.mark.slow) for k in (2, 3))]


@pytest.mark.parametrize("degree", degrees())
@pytest.mark.parametrize("flow", FLOWS, ids=lambda flow: flow.label)
def test_a_step_equals_a_dense_solve(flow, degree):
    net = mixed(degree, walls=frame(angle=1.3, mobility=3.0))
    tau = 1e-3 if flow.spatial_order == 2 else 1e-5
    assert all_nodes(bgn.step(net, tau, flow=flow)) == approx(dense_step(net, tau, flow), abs=1e-11)


@pytest.mark.parametrize("flow", FLOWS[1:3], ids=lambda flow: flow.label)
def test_the_sparse_solve_is_right_for_long_steps_in_a_periodic_box(flow):
    net = bgn.shapes.voronoi(45, seed=3, elements=2)
    net = net.replace(tensions=np.random.default_rng(0).uniform(0.8, 1.2, 135))
    assert sparse._MOST_DENSE < 2 * 90 + 45
    for tau in (1e-3, 10.0):
        found = all_nodes(bgn.step(net, tau, flow=flow))
        assert found == approx(dense_step(net, tau, flow), abs=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("backend", ["portable", "accelerator"])
def test_the_other_back_ends_take_the_same_step(backend, monkeypatch):
    monkeypatch.setenv("BGN_JAX_BACKEND", backend)
    net, flow = mixed(), flows.AreaPreserving()
    assert all_nodes(bgn.step(net, 1e-4, flow=flow)) == approx(
        dense_step(net, 1e-4, flow), abs=1e-11
    )


@pytest.mark.parametrize("flow", [FLOWS[1], pytest.param(FLOWS[2], marks=pytest.mark.slow)])
def test_a_lone_loop_with_an_energy_moves_as_its_curve_does(flow):
    curve = bgn.shapes.ellipse(elements=12)
    flow = type(flow)(energy=bgn.energies.KFold(4, 0.04))
    found = bgn.step(bgn.Network([curve], [(0, -1)], 2.0, 3.0), 0.01, flow=flow).edges[0]
    assert found.closed
    assert found.nodes == approx(bgn.step(curve, 0.06, flow=flow).nodes, abs=1e-12)


@pytest.mark.parametrize("flow", FLOWS[:3], ids=lambda flow: flow.label)
def test_the_energy_never_grows_for_any_step(flow):
    for start in (mixed(walls=frame(angle=np.pi / 2, mobility=3.0)),):
        for tau in np.logspace(-6, 3, 10):
            net, energies = start, [start.energy()]
            # A long step shrinks the island to rounding within three.
            for _ in range(2):
                net = bgn.step(net, tau, flow=flow)
                energies.append(net.energy())
            assert np.diff(energies).max() < 0, tau


def test_a_straight_stripe_stays_though_nothing_holds_it_along_itself():
    line = np.stack([np.linspace(0, 2, 5), np.zeros(5)], axis=1)
    net = bgn.Network([line, line + np.array([0, 0.25])], [(0, 1), (1, 0)], period=(2, 1))
    new = bgn.step(net, 0.1)
    assert new.nodes == approx(net.nodes, abs=1e-6)
    assert new.areas() == approx([0.5, 1.5])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"flow": flows.Willmore()}, "flow willmore has no form for networks"),
        ({"flow": flows.CurveShortening(lambda x, t: 1.0)}, "curve-shortening:forced has no form"),
        ({"flow": flows.Axisymmetric(flows.CurveShortening())}, "has no form for networks"),
        ({"flow": flows.CurveShortening(ends=bgn.ends.Fixed())}, "give it walls="),
        ({"scheme": schemes.Dziuk()}, "Dziuk scheme has no form for networks"),
        ({"scheme": schemes.Stabilized()}, "Stabilized scheme has no form for networks"),
        (
            {"scheme": schemes.FromStep(lambda c, tau: c)},
            "FromStep scheme has no form for networks",
        ),
        ({"remesh": True}, "remesh=True has no form for networks"),
    ],
)
def test_other_flows_and_schemes_are_refused_by_name(options, message):
    with pytest.raises(ValueError, match=message):
        bgn.solve(two_bubbles(3), 0.1, **options)


@pytest.mark.parametrize("most_dense", [0, pytest.param(1000, marks=pytest.mark.slow)])
def test_gradients_of_a_step_in_both_modes(most_dense, monkeypatch):
    monkeypatch.setattr(sparse, "_MOST_DENSE", most_dense)
    net = two_bubbles(3 + bool(most_dense))
    weights = np.random.default_rng(0).normal(size=net.nodes.shape)
    change = jax.tree.map(lambda a: np.random.default_rng(1).normal(size=a.shape), net)

    def loss(net):
        return (bgn.step(net, 0.05, flow=FLOWS[1]).nodes * weights).sum()

    def along(s):
        return loss(jax.tree.map(lambda a, b: a + s * b, net, change))

    expected = (along(1e-6) - along(-1e-6)) / 2e-6
    for derivative in (jax.grad, jax.jacfwd):
        terms = jax.tree.map(np.vdot, jax.jit(derivative(loss))(net), change)
        assert sum(jax.tree.leaves(terms)) == approx(expected, rel=1e-7)


@pytest.mark.slow
@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="it needs to pin a process")
def test_a_large_sparse_solve_does_not_wait_for_a_second_core():
    code = (
        "import os; os.sched_setaffinity(0, [min(os.sched_getaffinity(0))]); import bgn_jax as b; "
        "net = b.shapes.voronoi(10000, elements=2); b.track(net, 0.01, tol=1e-2)"
    )
    subprocess.run([sys.executable, "-c", code], check=True, timeout=120)
