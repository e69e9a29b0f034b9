import jax
import jax.numpy as jnp
import numpy as np
import pytest

import bgn_jax as bgn
from bgn_jax import flows, schemes
from tests.curves import approx, orders
from tests.networks.examples import bowed, frame, grain, mixed, travelling, two_bubbles

DOUBLE_BUBBLE = 2 * np.sqrt(8 * np.pi / 3 + np.sqrt(3))
# The meshes on which the error in time is still far below that in space.
MESHES = [(1, (8, 16)), *(pytest.param(k, (3, 6), marks=pytest.mark.slow) for k in (2, 3))]


def assert_order(errors, degree):
    assert orders(errors).min() > (1.95 if degree == 1 else degree), errors


@pytest.mark.slow
@pytest.mark.parametrize(("degree", "meshes"), MESHES)
def test_a_junction_travels_at_its_speed(degree, meshes):
    errors = []
    for elements in meshes:
        net, speed = travelling(elements, degree, tension=1.5)
        final = bgn.solve(net, 0.03, 2000, scheme=schemes.Extrapolated(4)).final
        errors.append((final.nodes - net.nodes)[net.ends[0, 1], 1] / 0.03 - speed)
    assert_order(errors, degree)


@pytest.mark.parametrize(("degree", "meshes"), MESHES)
def test_a_grain_obeys_von_neumann_and_mullins(degree, meshes):
    nets = (grain(3, n, degree, tensions=0.5, mobilities=3.0) for n in meshes)
    runs = (
        bgn.solve(net, 0.2, 2000, scheme=schemes.Extrapolated(4), save_every=1000) for net in nets
    )
    rates = np.array([np.diff(run.areas[:, 0])[-1] / 0.1 for run in runs])
    assert_order(rates - np.pi / 3 * 1.5 * (3 - 6), degree)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("flow", "degree", "meshes"),
    [
        (flows.SurfaceDiffusion(conserve_area=True), 1, (8, 16)),
        (flows.AreaPreserving(), 1, (8, 16)),
        (flows.AreaPreserving(), 2, (3, 6)),
        (flows.SurfaceDiffusion(), 3, (3, 6)),
    ],
)
def test_two_bubbles_come_to_rest_as_the_double_bubble(flow, degree, meshes):
    errors = []
    for elements in meshes:
        net = two_bubbles(elements, degree)
        final = bgn.solve(net, 8.0, times=8 * np.linspace(0, 1, 600) ** 4, flow=flow).final
        kept = 1e-13 if getattr(flow, "conserve_area", False) else 2e-3
        assert final.areas() == approx(net.areas(), abs=kept)
        errors.append(final.energy() / np.sqrt(final.areas().mean()) - DOUBLE_BUBBLE)
    assert_order(errors, degree)


def test_error_control_meets_the_law_and_ends_where_the_grain_is_gone():
    net = grain(3, 16)
    lifetime = net.areas()[0] / np.pi
    run = bgn.solve(net, 1.0, tol=1e-5, save_at=[lifetime / 2], throw=False)
    assert run.areas[0, 0] == approx(net.areas()[0] / 2, rel=3e-3)
    assert run.t == approx(lifetime, rel=5e-3)
    assert run.status == bgn.Status.degenerate
    assert run.resolved
    assert run.reason.startswith("collapsed edge")
    assert "with track" in run.reason


def test_given_steps_end_where_an_edge_collapses_or_meets_a_corner():
    corners = [-0.5 - 1j, -0.5 + 1j, 0.5 - 1j, 0.5 + 1j]
    edges = [bowed(0.2 * np.sign(z.real), z) for z in corners] + [bowed(-0.2, 0.2)]
    with pytest.raises(bgn.SolveError, match=r"collapsed edge.* with track") as failure:
        bgn.solve(bgn.Network(edges, [(-1, -1)] * 5), 5.0, 500)
    assert failure.value.solution.final.lengths()[4] < 0.01


@pytest.mark.slow
def test_an_end_does_not_slide_through_a_corner():
    net = bgn.Network(
        [bowed(0.5, 0.6 + 1j)], [(0, 1)], walls=frame(angle=0.5)[:3:2] + frame()[1::2]
    )
    assert bgn.solve(net, 5.0, 500, throw=False).reason.startswith("beyond a wall")


@pytest.mark.slow
def test_a_stop_function_sees_the_network_and_its_time_has_a_gradient():
    net = grain(3, 16)

    def halved(net, t):
        return jnp.minimum(net.areas()[0] - 1.0, bgn.events.contact(net))

    def time(mobility):
        return bgn.solve(net.replace(mobilities=mobility), 1.0, tol=1e-6, stop=halved).t

    t, slope = jax.value_and_grad(time)(2.0)
    assert t == approx((net.areas()[0] - 1) / (2 * np.pi), rel=3e-3)
    assert slope == approx(-t / 2, rel=1e-3)


def test_contact_is_the_signed_gap_between_edges():
    ring = bgn.shapes.circle(1.0, 4)
    net = bgn.Network([ring, bowed(1.25 - 1j, 1.25 + 1j, 1)], [(0, -1), (-1, -1)])
    assert bgn.events.contact(net) == approx(0.25)
    moved = net.replace(nodes=net.nodes.at[net.ends[1], 0].add(-0.35))
    assert bgn.events.contact(moved) == approx(-0.1)


@pytest.mark.slow
def test_gradients_of_a_run_under_jit_and_vmap():
    net, flow = mixed(), flows.SurfaceDiffusion(conserve_area=True)
    change = jax.tree.map(lambda a: np.random.default_rng(1).normal(size=a.shape), net)

    @jax.jit
    def loss(s):
        own = jax.tree.map(lambda a, b: a + s * b / 10, net, change)
        return (bgn.solve(own, 1e-4, 5, flow=flow, throw=False).final.lengths() ** 2).sum()

    expected = np.diff(jax.vmap(loss)(np.array([-1e-6, 1e-6])))[0] / 2e-6
    assert jax.grad(loss)(0.0) == approx(expected, rel=1e-6)
    assert jax.jacfwd(loss)(0.0) == approx(expected, rel=1e-6)


def test_a_sweep_gives_each_member_its_own_tensions():
    net = two_bubbles(4)
    members = [net, net.replace(tensions=[1, 1, 1.5]), net.replace(mobilities=2.0)]
    runs = bgn.sweep(members, [0.02, 0.02, 0.01], steps=5)
    assert runs.areas.shape == (3, 1, 2)
    assert runs.final.tensions.shape == (3, 3)
    assert runs[1].final.nodes == approx(bgn.solve(members[1], 0.02, 5).final.nodes, abs=1e-12)
    assert runs.final[2].nodes == approx(runs.final[0].nodes, abs=1e-12)


@pytest.mark.slow
def test_a_sweep_takes_networks_that_differ_and_flows_that_do():
    nets = [bgn.shapes.voronoi(40, seed) for seed in (0, 1)]
    each = [flows.AreaPreserving(energy=bgn.energies.KFold(4, s)) for s in (0.01, 0.03)]
    runs = bgn.sweep(nets, 1e-4, steps=3, flow=each)
    alone = bgn.solve(nets[1], 1e-4, 3, flow=each[1])
    assert runs[1].final.nodes == approx(alone.final.nodes, abs=1e-11)


@pytest.mark.slow
@pytest.mark.parametrize(("size", "dtype"), [(1e-7, np.float64), (1e4, np.float32)])
def test_the_units_do_not_matter(size, dtype):
    flow, unit = flows.SurfaceDiffusion(), two_bubbles(6)
    net = unit.replace(nodes=(size * (unit.nodes + 3)).astype(dtype), tensions=1e-3, mobilities=1e9)
    found = bgn.solve(net, 0.1 * size**4 / 1e6, 20, flow=flow).final
    assert found.nodes.dtype == dtype
    expected = bgn.solve(unit, 0.1, 20, flow=flow).final.nodes + 3
    assert found.nodes / size == approx(expected, abs=1e3 * float(np.finfo(dtype).eps))


def test_a_cap_that_goes_flat_ends_its_run_and_its_ends_stay_on_the_wall():
    angle = np.radians(15)
    cap = bgn.shapes.cap(angle=angle, elements=32)
    net = bgn.Network([cap], [(0, -1)], walls=[bgn.ends.Wall(angle)])
    lifetime = net.areas()[0] / (2 * angle)
    run = bgn.solve(net.replace(nodes=net.nodes + 1e-6), 2 * lifetime, 100, throw=False)
    assert run.reason.startswith("collapsed edge")
    assert lifetime < run.t < 2 * lifetime
    assert run.final.nodes[:2, 1] == approx(0, abs=1e-15)
    with pytest.raises(ValueError, match=r"0.3 off it"):
        net.replace(nodes=net.nodes + 0.3)
    with pytest.warns(UserWarning, match="just off wall 0"):
        bgn.Network([cap.nodes + 1e-4], [(0, -1)], walls=net.walls)
