"""Open curves in the time loops."""

import jax
import numpy as np
import pytest

import bgn_jax as bgn
from bgn_jax.ends import Wall
from bgn_jax.flows import CurveShortening, SurfaceDiffusion
from tests.curves import approx

slow = pytest.mark.slow
pytestmark = pytest.mark.usefixtures("unoptimised")


def test_a_sweep_takes_angles_and_an_end_off_its_wall_is_a_status_when_traced():
    """Under curve shortening on a wall, dA/dt = −2 · angle."""
    angles = np.array([0.8, np.pi / 2, 2.2])
    caps = [bgn.shapes.cap(1, angle, 12, 3) for angle in angles]
    flows = [CurveShortening(ends=Wall(angle)) for angle in angles.tolist()]
    runs = bgn.sweep(caps, [3.0, 0.05, 0.05], 400, flow=flows)
    lost = np.array([cap.area() for cap in caps]) - runs.areas[:, -1]
    np.testing.assert_allclose(lost[1:], 0.1 * angles[1:], rtol=2e-3)
    np.testing.assert_array_equal(runs.status, [bgn.Status.extinct, 0, 0])
    assert runs.t[0] == approx(caps[0].area() / 1.6, abs=3 / 400)
    assert runs.settings.ends == "wall:angle=custom,y=0"

    # The ends of a drop that hardly wets its wall meet long before it would vanish.
    flows[0] = CurveShortening(ends=Wall(2.9))
    met = bgn.sweep([bgn.shapes.cap(1, 2.9, 12, 3), *caps[1:]], [3.0, 0.05, 0.05], 400, flow=flows)[
        0
    ]
    assert met.status == bgn.Status.degenerate
    assert 0 <= met.final.nodes[0, 0] < 0.02

    def lifted(height):
        return bgn.solve(
            caps[0], 0.1, 4, flow=CurveShortening(ends=Wall(through=(0, height))), throw=False
        )

    runs = jax.vmap(lifted)(np.array([1e-7, 1e-2]))
    np.testing.assert_array_equal(runs.status, [0, bgn.Status.degenerate])
    np.testing.assert_allclose(runs.final.nodes[0, np.array([0, -1]), 1], 1e-7, rtol=1e-12)
    np.testing.assert_array_equal(runs.final.nodes[1], caps[0].nodes)


@slow
def test_a_pinch_off_time_has_its_gradient_in_the_angle_and_the_mobility():
    nodes = np.array(bgn.shapes.film(24, 1, 104).nodes)
    nodes[:, 1] *= 1 - 0.93 * np.exp(-(((nodes[:, 0] - 1) / 6) ** 2))
    film = bgn.Curve(nodes, closed=False)

    def pinch_off(parameters):
        flow = SurfaceDiffusion(ends=Wall(*parameters))
        return bgn.solve(film, 100.0, 1000, flow=flow, stop=bgn.events.contact).t

    both, at, nudge = jax.jit(jax.value_and_grad(pinch_off)), np.array([2.6, 0.5]), 1e-3
    time, gradient = both(at)
    differences = [(both(at + d)[0] - both(at - d)[0]) / (2 * nudge) for d in nudge * np.eye(2)]
    assert 1 < time < 99
    np.testing.assert_allclose(gradient, differences, rtol=1e-3)


@slow
def test_both_derivative_modes_agree_with_the_area_law_under_error_control():
    def area(angle):
        flow = CurveShortening(ends=Wall(angle))
        return bgn.solve(bgn.shapes.cap(1, 1.2, 8, 3), 0.1, tol=1e-6, flow=flow).final.area()

    forward, reverse = jax.jit(lambda a: (jax.jacfwd(area)(a), jax.grad(area)(a)))(1.2)
    assert forward == approx(-0.2, rel=1e-2)
    assert reverse == approx(forward, rel=1e-9)


@slow
def test_a_rough_path_with_a_spur_straightens_between_fixed_ends():
    random = np.random.default_rng(0)
    points = np.stack([np.arange(40.0), random.integers(0, 4, 40)], -1) + 1e4
    points = np.insert(points, 21, [points[20] + [0, 5], points[20]], axis=0)
    with pytest.warns(UserWarning, match="touches"):
        path = bgn.Curve.from_points(points, 400, closed=False)
    run = bgn.solve(path, 1e5, tol=1e-4)
    assert run.final.length() == approx(np.hypot(*(points[-1] - points[0])), rel=1e-9)
    np.testing.assert_array_equal(np.asarray(run.final.nodes)[[0, -1]], points[[0, -1]])
