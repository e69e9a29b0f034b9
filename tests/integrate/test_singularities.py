"""Runs that a closing neck or a vanishing cap ends."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import bgn_jax as bgn
from bgn_jax import Status
from bgn_jax.ends import Axis, Wall
from bgn_jax.flows import Axisymmetric, CurveShortening, NormalVelocity, SurfaceDiffusion
from tests.curves import COARSE, approx

slow = pytest.mark.slow
pytestmark = pytest.mark.usefixtures("unoptimised")

PLATES = Wall(), Wall(through=(0, 2), direction=(-1, 0))
CONTACT = {"stop": bgn.events.contact}


def rod(radius, dent=0.0):
    z = np.linspace(0, 2, 65)
    return bgn.Curve(jnp.stack([radius + dent * np.cos(np.pi * z / 2), z], -1), closed=False)


@pytest.mark.parametrize(
    ("mode", "options"),
    [
        (jax.jacfwd, {"tol": 1e-5, **CONTACT}),
        pytest.param(jax.grad, {"tol": 1e-4}, marks=slow),
        pytest.param(jax.grad, {"steps": 2000, **CONTACT}, marks=slow),
        pytest.param(jax.jacfwd, {"steps": 2000}, marks=slow),
    ],
)
def test_a_cylinder_closes_at_half_its_squared_radius(mode, options):
    flow = Axisymmetric(CurveShortening(ends=PLATES))

    def time(radius):
        run = bgn.solve(rod(radius), 1.0, flow=flow, throw=False, **options)
        return run.t, run.t

    slope_and_time = jax.jit(mode(time, has_aux=True))
    for radius in (1.0, 0.8):
        assert slope_and_time(radius) == approx((radius, radius**2 / 2), rel=0.01)


def torus_closes(tube, **control):
    flow = Axisymmetric(CurveShortening())
    return bgn.solve(bgn.shapes.torus(1.0, tube, 128), 0.1, flow=flow, **control, **CONTACT).t


def wire_pinches_off(dent, **control):
    flow = Axisymmetric(SurfaceDiffusion(ends=PLATES))
    return bgn.solve(rod(0.4, dent), 1.0, flow=flow, **control, **CONTACT).t


@slow
@pytest.mark.parametrize(
    ("time", "at", "control"),
    [
        (torus_closes, 0.7, {"tol": 1e-5}),
        (torus_closes, 0.7, {"steps": 2000}),
        (wire_pinches_off, 0.1, {"tol": 1e-5}),
    ],
)
def test_a_necks_time_has_the_derivative_of_finite_differences(time, at, control):
    both = jax.jit(jax.value_and_grad(lambda p: time(p, **control)))
    difference = (both(at + 2e-3)[0] - both(at - 2e-3)[0]) / 4e-3
    assert both(at)[1] == approx(difference, rel=0.01)


@slow
@COARSE
def test_a_neck_that_closes_by_a_factor_in_each_step_is_a_contact():
    for dent in (0.098, 0.15):
        assert 0.01 < wire_pinches_off(dent, tol=1e-5) < 0.04


ANGLE = 0.2
CAP = bgn.shapes.cap(1, ANGLE, 64)
CAP_LIFETIME = float(CAP.area()) / (2 * ANGLE)
DROP = bgn.Curve(bgn.shapes.cap(1, ANGLE, 128).nodes[:65], closed=False)
CAPS = {
    "law": (CAP, NormalVelocity(lambda k, x, n, t: -3 * k, ends=Wall(ANGLE)), CAP_LIFETIME / 3),
    "plain": (CAP, CurveShortening(ends=Wall(ANGLE)), CAP_LIFETIME),
    "energy": (CAP, CurveShortening(energy=lambda n: 1.0, ends=Wall(ANGLE)), CAP_LIFETIME),
    "slow ends": (CAP, CurveShortening(ends=Wall(ANGLE, 1e5)), CAP_LIFETIME),
    "axis": (DROP, Axisymmetric(CurveShortening(ends=(Wall(ANGLE), Axis()))), None),
}


@pytest.mark.parametrize(
    "name", ["law", *(pytest.param(own, marks=slow) for own in list(CAPS)[1:])]
)
def test_equal_steps_do_not_outlast_a_cap(name):
    curve, flow, lifetime = CAPS[name]
    if lifetime is None:
        lifetime = float(bgn.solve(curve, 1.0, tol=2e-5, flow=flow, throw=False).t)
    for share in (0.1, 0.97, 1.03, 3.0):
        run = bgn.solve(curve, share * lifetime, 50, flow=flow, throw=False)
        assert run.status == (Status.ok if share < 1 else Status.extinct)
        assert run.t == approx(min(share, 1) * lifetime, abs=(share / 50 + 0.01) * lifetime)


@slow
def test_a_flat_cap_vanishes_in_time_at_a_loose_tolerance():
    run = bgn.solve(CAP, 5 * CAP_LIFETIME, tol=1e-2, flow=CAPS["plain"][1], throw=False)
    assert (run.status, run.t) == (Status.extinct, approx(CAP_LIFETIME, rel=0.01))


@slow
def test_a_flat_film_on_a_slow_wall_goes_on_shrinking():
    """Its ends slide along it, at mobility · (1 − cos angle)."""
    x = np.linspace(1, -1, 65)
    film = bgn.Curve(np.stack([x, 1e-9 * (1 - x**2)], axis=-1), closed=False)
    flow = CurveShortening(ends=Wall(0.35, 1e-3))
    run = bgn.solve(film, 1e6, tol=1e-4, flow=flow, throw=False)
    assert (run.status, run.t) == (Status.extinct, approx(1e3 / (1 - np.cos(0.35)), rel=0.01))
