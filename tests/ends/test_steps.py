"""One step of an open curve."""

import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bgn_jax as bgn
from bgn_jax.ends import Axis, Fixed, Wall
from bgn_jax.ends.labels import ends_label, ends_named
from bgn_jax.energies import KFold
from bgn_jax.energies.anisotropy import Anisotropy
from bgn_jax.fem.curve import coordinates_of
from bgn_jax.flows import AreaPreserving, CurveShortening, NormalVelocity, SurfaceDiffusion
from tests import dense
from tests.curves import approx

slow = pytest.mark.slow
pytestmark = pytest.mark.usefixtures("unoptimised")


def arc(elements, degree):
    def f(s):
        return (1 + 0.2 * np.sin(4 * s))[:, None] * np.stack([np.cos(2 * s), np.sin(2 * s)], -1) + 3

    breaks = np.linspace(0, 1, elements + 1) ** 1.2
    return bgn.Curve.from_function(f, degree=degree, breaks=breaks, closed=False)


@pytest.mark.parametrize(
    ("degree", "elements", "flow", "walls", "backend"),
    [
        (1, 3, CurveShortening, (True, True), "native"),
        (2, 40, AreaPreserving, (False, True), "native"),
        (3, 7, SurfaceDiffusion, (True, False), "native"),
        pytest.param(4, 5, CurveShortening, (False, False), "native", marks=slow),
        pytest.param(1, 70, SurfaceDiffusion, (True, True), "portable", marks=slow),
        pytest.param(2, 4, CurveShortening, (True, True), "accelerator", marks=slow),
    ],
)
def test_it_matches_a_dense_solve(degree, elements, flow, walls, backend, monkeypatch):
    monkeypatch.setenv("BGN_JAX_BACKEND", backend)
    curve, tilts, angles = arc(elements, degree), (0.2, 5.0), (2.0, 0.7)
    nodes, ends, plain = np.asarray(curve.nodes), [], []
    for is_wall, point, tilt, angle in zip(walls, nodes[[0, -1]], tilts, angles, strict=True):
        d = np.array([np.cos(tilt), np.sin(tilt)])
        ends.append(Wall(angle, 3 * angle, point - d, 2 * d) if is_wall else Fixed())
        plain.append((d, angle, 3 * angle) if is_wall else None)
    energy, weighted = KFold(3, 0.1, 0.4) if degree == 3 else None, None
    if energy:
        extra = float(Anisotropy.of(energy, float).stabiliser)
        weighted = dense.anisotropic_stiffness(
            nodes, degree, lambda a: 1 + 0.1 * np.cos(3 * (a - 0.4)), extra, closed=False
        )
    new, kappa = bgn.step_with_curvature(curve, 0.02, flow=flow(energy=energy, ends=ends))
    expected = dense.mixed_step(nodes, degree, 0.02, flow().label, weighted=weighted, ends=plain)
    np.testing.assert_allclose(new.nodes, expected[0], atol=1e-11)
    np.testing.assert_allclose(kappa, expected[1], atol=1e-9)
    for point, old, wall in zip(np.asarray(new.nodes)[[0, -1]], nodes[[0, -1]], plain, strict=True):
        moved = point - old
        assert abs(moved @ [-wall[0][1], wall[0][0]]) < 2e-15 if wall else not moved.any()


@pytest.mark.parametrize("flow", [CurveShortening, SurfaceDiffusion])
@settings(max_examples=60)
@given(st.integers(0, 10**6), st.floats(-6, 3), st.sampled_from([0, 0.03, 0.1]))
def test_the_energy_of_a_film_never_grows(flow, seed, exponent, noise):
    random = np.random.default_rng(seed)
    energy = KFold(4, random.uniform(0, 0.06), random.uniform(0, 2))
    wall = Wall(random.uniform(0, np.pi), random.choice([0.1, 100, np.inf]))
    nodes = np.array(bgn.shapes.film(6, 1, 24).nodes)
    nodes[1:-1] += noise * random.uniform(-1, 1, (23, 2))
    film = bgn.Curve(nodes, closed=False)
    new = bgn.step(film, 10.0**exponent, flow=flow(energy=energy, ends=wall))
    after, before = (
        c.energy(energy) - np.cos(wall.angle) * (c.nodes[0, 0] - c.nodes[-1, 0])
        for c in (new, film)
    )
    assert after <= before + 1e-13


def test_a_law_takes_the_same_step_and_the_wall_keeps_its_own_mobility():
    cap, wall = bgn.shapes.cap(1, 1, 9, 2), Wall(2.0, 3.0)
    law = NormalVelocity(lambda kappa, x, n, t: -4 * kappa, ends=wall)
    plain = [(np.array([1.0, 0]), 2.0, 3.0)] * 2
    expected, _ = dense.mixed_step(cap.nodes, 2, 0.01, mobility=4, ends=plain)
    np.testing.assert_allclose(bgn.step(cap, 0.01, flow=law).nodes, expected, atol=1e-11)


def test_the_weighted_curvature_is_right_up_to_the_ends():
    """A law is linearised about it."""
    cap, energy = bgn.shapes.cap(1, 1, 24, 4), KFold(4, 0.05, 0.2)
    flow = CurveShortening(energy=energy, ends=Wall(2.0))
    found = jax.jit(lambda cap: flow.geometry(coordinates_of(cap)).curvature())(cap)
    normal_angles = np.pi / 2 + np.array([-1, 1])
    expected = 1 - 15 * 0.05 * np.cos(4 * (normal_angles - 0.2))
    np.testing.assert_allclose(np.asarray(found)[0, [0, -1]], expected, rtol=1e-4)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"flow": CurveShortening(ends=Wall(through=(0, -0.1)))}, "first end.* 0.1 off its wall"),
        ({"flow": CurveShortening(ends=Wall(1.0, direction=(-1, 0)))}, "Reverse the wall's"),
        ({"flow": CurveShortening(ends=Axis())}, "needs a surface of revolution"),
        ({"flow": bgn.flows.Willmore()}, "willmore has no form for open curves"),
        ({"scheme": bgn.schemes.Dziuk()}, "Dziuk scheme has no form for open curves"),
        ({"flow": bgn.flows.Axisymmetric(CurveShortening())}, "needs r = x ≥ 0"),
    ],
)
def test_what_does_not_suit_an_open_curve_is_refused(options, cause):
    for run in (bgn.step, bgn.solve, bgn.sweep):
        with pytest.raises(ValueError, match=cause):
            run(bgn.shapes.cap(), 0.1, **options)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: bgn.step(bgn.shapes.circle(), 1, flow=AreaPreserving(ends=Fixed())), "is closed"),
        (lambda: bgn.analysis.SmoothCurve.from_curve(bgn.shapes.cap()), "no form for open"),
        (lambda: CurveShortening(ends=Wall), "must be an instance"),
        (lambda: Wall(150), "radians"),
        (lambda: Wall(mobility=0), "mobility must be positive"),
        (lambda: Wall(direction=(0, 0)), "direction"),
        (lambda: Wall(through=1.0), "two finite numbers"),
        (lambda: ends_named("wall:angel=3"), "Unknown end"),
    ],
)
def test_other_mistakes_name_their_cause(call, cause):
    with pytest.raises(ValueError, match=cause):
        call()


def test_a_film_that_runs_clockwise_gets_a_warning():
    cap = bgn.Curve(bgn.shapes.cap().nodes[::-1], closed=False)
    with pytest.warns(UserWarning, match="reverse the nodes"):
        CurveShortening(ends=Wall(1.0)).check_start(cap, 0.0)


def test_labels_give_the_ends_back():
    ends = Wall(5 * np.pi / 6, 100, (1, -2), (0, 3)), Fixed()
    assert ends_label(ends) == "wall:angle=150,mobility=100,x=1,y=-2,tilt=90/fixed"
    wall, fixed = ends_named(ends_label(ends))
    assert [wall.angle, *wall.through, *wall.direction] == approx([5 * np.pi / 6, 1, -2, 0, 1])
    assert isinstance(fixed, Fixed)
