"""Runs with `remesh=True`."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import shapely
from scipy.integrate import cumulative_trapezoid

import bgn_jax as bgn
from bgn_jax import Status
from bgn_jax.ends import Wall
from bgn_jax.fem.reference import node_labels
from bgn_jax.flows import Axisymmetric, CurveShortening, NormalVelocity, SurfaceDiffusion, Willmore
from tests.curves import approx, orders

pytestmark = pytest.mark.usefixtures("unoptimised")
slow = pytest.mark.slow

RECTANGLE = bgn.Curve.from_points([[0, 0], [6, 0], [6, 1], [0, 1]], elements=192)


def paperclip(t, elements, degree=1, graded=True):
    """cos x = eᵗ cosh y. If graded, the spacing grows with the distance from the nearer tip."""
    tip = np.arccosh(np.exp(-t))
    y = tip * (1 - np.linspace(1, 0, 100_001) ** 4)
    quarter = np.arccos(np.minimum(np.exp(t) * np.cosh(y), 1)) + 1j * y
    half = np.r_[quarter, -quarter[::-1].conj()[1:]]
    z = np.r_[half, -half[1:]]
    s = np.r_[0, np.cumsum(abs(np.diff(z)))]
    count = cumulative_trapezoid(1 / (2 + tip - abs(z.imag)) ** graded, s, initial=0)
    breaks = np.interp(np.linspace(0, count[-1], elements + 1), count, s)
    z = np.interp(node_labels(breaks, degree), s, z)
    for _ in range(2):
        z -= off_the_paperclip(z, t)
    return bgn.Curve(np.c_[z.real, z.imag], degree)


def off_the_paperclip(z, t):
    slope = -np.sin(z.real) - 1j * np.exp(t) * np.sinh(z.imag)
    return (np.cos(z.real) - np.exp(t) * np.cosh(z.imag)) * slope / abs(slope) ** 2


def paperclip_error(*mesh, tol=1e-6, remesh=True, **options):
    start = paperclip(-50, *mesh, **options)
    final = bgn.solve(start, -45, t_start=-50, tol=tol, remesh=remesh).final
    return abs(off_the_paperclip(np.asarray(final.nodes) @ [1, 1j], -45)).max()


@slow
def test_a_quarter_of_the_nodes_do_for_the_paperclip_and_converge():
    errors = [paperclip_error(n) for n in (256, 512)]
    assert errors[0] < paperclip_error(1024, graded=False, remesh=False)
    assert orders(errors) > 1.85
    assert orders([paperclip_error(n, 3, tol=1e-9) for n in (32, 64)]) > 3


def test_corners_obey_the_area_law_and_every_size_shares_one_program(compilations):
    for size in (1.0, 1e-6):
        curve = bgn.Curve(size * RECTANGLE.nodes)
        times = size**2 * np.array([0, 1e-3, 0.01])
        run = bgn.solve(curve, 0.5 * size**2, tol=1e-5, remesh=True, save_at=times)
        np.testing.assert_array_equal(run.curves[0].nodes, curve.nodes)
        lost = (run.areas[0] - run.areas[1:]) / run.ts[1:]
        np.testing.assert_allclose(lost, 2 * np.pi, rtol=0.01)
        assert run.resolved is True
        assert run.mesh_ratios[1] > 20 > run.mesh_ratios[-1]
    assert compilations("integrate") == 1


@slow
def test_a_mesh_that_is_good_stays():
    runs = [
        bgn.solve(bgn.shapes.circle(elements=192), 0.4, 50, remesh=own) for own in (False, True)
    ]
    np.testing.assert_allclose(*(run.final.nodes for run in runs), atol=1e-13)


@slow
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_a_wide_film_touches_its_wall_in_time(dtype):
    width = 1e4 if dtype == np.float64 else 1e3
    film = bgn.Curve(np.asarray(bgn.shapes.film(width, 1, 512).nodes, dtype), closed=False)
    flow = SurfaceDiffusion(ends=Wall(np.radians(150)))
    run = bgn.solve(film, 1e6, tol=1e-5, flow=flow, stop=bgn.events.contact, remesh=True)
    assert (run.status, run.t) == (Status.stopped, approx(14_400, rel=0.01))
    assert not np.asarray(run.final.nodes)[[0, -1], 1].any()


@slow
def test_constant_speed_fans_out_convex_corners_and_keeps_concave_ones():
    flow, corners = NormalVelocity(lambda *_: 1.0), [[0, 0], [2, 0], [2, 1], [1, 1], [1, 2], [0, 2]]
    curve = bgn.Curve.from_points(corners, elements=512)
    run = bgn.solve(curve, 0.5, tol=1e-5, flow=flow, remesh=True)
    exact = shapely.Polygon(corners).buffer(0.5, 256)
    assert shapely.Polygon(run.final.nodes).symmetric_difference(exact).area < 1e-3
    assert run.stats["accepted"] < 5000


@slow
def test_a_sharp_tip_under_willmore_flow_is_that_of_a_fine_equal_mesh():
    def run(elements, **options):
        sliver = bgn.Curve.from_points([[0, 0], [2, 0], [0, 0.2]], elements=elements)
        return bgn.solve(sliver, 6.6e-7, tol=1e-5, flow=Willmore(), **options).final

    graded, fine = run(128, remesh=True), run(4096)
    assert graded.area() == approx(fine.area(), rel=1e-3)
    assert graded.length() == approx(fine.length(), rel=5e-3)


@slow
def test_a_vesicle_keeps_its_length_and_area():
    curve = bgn.shapes.ellipse(4, 1, 128)
    final = bgn.solve(curve, 100.0, tol=1e-5, flow=Willmore(True, True), remesh=True).final
    assert (final.area(), final.length()) == approx((curve.area(), curve.length()), rel=1e-6)
    assert final.mesh_ratio() > 2


@slow
def test_the_hole_of_a_torus_closes_with_its_derivative():
    def closing(tube):
        curve, flow = bgn.shapes.torus(1.0, tube, 48, 2), Axisymmetric(CurveShortening())
        return bgn.solve(curve, 1.0, tol=1e-5, flow=flow, remesh=True, throw=False).t

    assert jax.jvp(closing, [0.7], [1.0])[1] == approx(-0.944, rel=0.01)


@slow
@pytest.mark.parametrize("control", [{"tol": 1e-5}, {"steps": 400}], ids=["tol", "steps"])
def test_both_derivatives_of_the_area_law_in_a_batch(control):
    def area(inputs):
        width, t = inputs
        curve = bgn.Curve(RECTANGLE.nodes * jnp.stack([width / 6, 1]))
        return bgn.solve(curve, t, remesh=True, throw=False, **control).final.area()

    batch = np.array([[6.0, 0.2], [3.0, 0.1]])
    forward, reverse = (jax.jit(jax.vmap(mode(area)))(batch) for mode in (jax.jacfwd, jax.grad))
    np.testing.assert_allclose(forward, reverse, rtol=1e-8)
    np.testing.assert_allclose(reverse, [[1, -2 * np.pi]] * 2, rtol=0.01)


@slow
def test_members_remesh_by_themselves_on_every_device(backend):
    nodes = np.stack(
        [
            RECTANGLE.nodes,
            bgn.shapes.circle(elements=192).nodes,
            np.full((192, 2), np.nan),
            RECTANGLE.nodes * np.array([1, 3]),
        ]
    )

    def run(nodes):
        return bgn.solve(bgn.Curve(nodes), 0.2, tol=1e-4, remesh=True, throw=False)

    if backend == "native":
        mesh = jax.sharding.Mesh(np.array(jax.devices()), ("members",))
        split = jax.P("members")
        runs = jax.jit(jax.shard_map(jax.vmap(run), mesh=mesh, in_specs=split, out_specs=split))(
            nodes
        )
    else:
        runs = bgn.sweep(bgn.Curve(nodes), 0.2, tol=1e-4, remesh=True)
    runs = jax.device_get(runs)
    assert runs.resolved.tolist() == [True, True, False, True]
    expected = np.array([6, bgn.Curve(nodes[1]).area(), np.nan, 18]) - 0.4 * np.pi
    np.testing.assert_allclose(runs.final.area(), expected, rtol=1e-3)
    assert runs.mesh_ratios[1, -1] == approx(1)
