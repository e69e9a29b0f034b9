"""A run does not depend on the units of length and time."""

import dataclasses

import equinox as eqx
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import assume, example, given, settings
from hypothesis import strategies as st

import bgn_jax as bgn
from bgn_jax import flows
from bgn_jax.ends import Axis, Wall
from tests.curves import approx, radii

slow = pytest.mark.slow
pytestmark = pytest.mark.usefixtures("unoptimised")
TOL = 1e-4


class Energy(eqx.Module):
    mobility: float

    def __call__(self, n):
        return self.mobility * (1 + 0.1 * n[0] ** 2)


class Drift(eqx.Module):
    speed: float
    length: float

    def __call__(self, x, t):
        return self.speed * jnp.sin(x[0] / self.length)


class Law(eqx.Module):
    speed: float
    length: float

    def __call__(self, kappa, x, n, t):
        return -self.speed * (self.length * kappa + (self.length * kappa) ** 3)


class Step(eqx.Module):
    mobility: float

    def __call__(self, curve, tau):
        return bgn.step(curve, self.mobility * tau)


@dataclasses.dataclass
class Case:
    """`options` maps a length and a mobility to those of `solve`."""

    options: object
    order: int = 2
    has_mobility: bool = True
    curve: object = dataclasses.field(default_factory=lambda: bgn.shapes.bean(48))
    t_end: float = 0.2


def weighted(flow, wrap=lambda flow: flow, **options):
    return lambda length, mobility: {"flow": wrap(flow(energy=Energy(mobility), **options))}


def forced(length, mobility):
    return {"flow": flows.CurveShortening(Drift(mobility / length, length), Energy(mobility))}


def on_a_slow_wall(length, mobility):
    return {"flow": flows.SurfaceDiffusion(ends=Wall(2.2, 3 / length**3))}


FILM, EGG = bgn.shapes.film(4, 1, 48), bgn.shapes.sphere(1, 48).nodes * np.array([1, 1.5])
CASES = {
    "law": Case(lambda length, m: {"flow": flows.NormalVelocity(Law(m / length, length))}),
    "curve shortening": Case(lambda *_: {}, has_mobility=False, t_end=1.0),
    "energy": Case(weighted(flows.CurveShortening), t_end=1.0),
    "forcing": Case(forced),
    "area-preserving": Case(weighted(flows.AreaPreserving), t_end=100.0),
    "surface diffusion": Case(weighted(flows.SurfaceDiffusion), 4, t_end=100.0),
    "conserved": Case(weighted(flows.SurfaceDiffusion, conserve_area=True), 4),
    "film": Case(weighted(flows.SurfaceDiffusion, ends=Wall()), 4, curve=FILM),
    "slow wall": Case(on_a_slow_wall, 4, False, FILM),
    "surface": Case(
        weighted(flows.SurfaceDiffusion, flows.Axisymmetric, ends=Axis()),
        4,
        curve=bgn.Curve(EGG, closed=False),
    ),
    "willmore": Case(lambda *_: {"flow": flows.Willmore()}, 4, False),
    "vesicle": Case(lambda *_: {"flow": flows.Willmore(True, True)}, 4, False),
    "step": Case(lambda length, m: {"scheme": bgn.schemes.FromStep(Step(m))}),
}


@pytest.mark.parametrize("dtype", [np.float32, pytest.param(np.float64, marks=slow)])
@pytest.mark.parametrize(
    "name", [*list(CASES)[:2], *(pytest.param(name, marks=slow) for name in list(CASES)[2:])]
)
def test_every_flow_in_any_units(name, dtype):
    case = CASES[name]

    def run(length, mobility):
        nodes = (length * np.asarray(case.curve.nodes)).astype(dtype)
        curve, time = bgn.Curve(nodes, closed=case.curve.closed), length**case.order / mobility
        found = bgn.solve(
            curve, case.t_end * time, tol=TOL, throw=False, **case.options(length, mobility)
        )
        return found.status, float(found.t) / time, np.asarray(found.final.nodes, float) / length

    status, t, nodes = run(1.0, 1.0)
    assert status in (bgn.Status.ok, bgn.Status.extinct)
    normals = np.asarray(bgn.Curve(nodes, closed=case.curve.closed).normals())

    @settings(max_examples=12)
    @given(st.floats(-9, 6), st.floats(-30, 6))
    @example(-9, 0)
    @example(-7, -30)
    @example(6, 6)
    def compare(log_length, log_mobility):
        length, mobility = 10.0**log_length, 10.0 ** (log_mobility * case.has_mobility)
        inputs = case.t_end * length**case.order / mobility, mobility / length
        assume(dtype == np.float64 or all(1e-37 < own < 1e37 for own in inputs))
        # The user's own step gets each τ in these units.
        assume(dtype == np.float64 or name != "step" or inputs[0] > 1e-28)
        found = run(length, mobility)
        assert found[:2] == (status, approx(t, rel=TOL))
        # Along the normals: at rest, the nodes may stop sliding a step sooner or later.
        assert np.abs(((found[2] - nodes) * normals).sum(1)).max() < TOL

    compare()


def test_a_wall_that_outweighs_the_energy_gets_a_warning():
    with pytest.warns(UserWarning, match="No contact angle.*scale the time"):
        flows.SurfaceDiffusion(energy=Energy(1e-20), ends=Wall(2.6))


def test_a_grain_in_metres_and_seconds():
    flow = flows.NormalVelocity(lambda kappa, x, n, t: -1e-16 * kappa)
    final = bgn.solve(bgn.shapes.circle(1e-6, 256), 3750.0, tol=1e-5, flow=flow).final
    np.testing.assert_allclose(radii(final), 0.5e-6, rtol=1e-3)


@slow
def test_one_step_and_equal_steps_of_a_small_film_in_float32():
    flow, small = flows.SurfaceDiffusion(ends=Wall(2.2)), np.float32(FILM.nodes * 1e-7)
    for run in (
        lambda curve, tau: bgn.step(curve, tau, flow=flow),
        lambda curve, tau: bgn.solve(curve, tau, 10, flow=flow).final,
    ):
        found = run(bgn.Curve(small, closed=False), 1e-30).nodes
        np.testing.assert_allclose(found / 1e-7, run(FILM, 1e-2).nodes, atol=1e-4)
