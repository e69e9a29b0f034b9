import numpy as np
import pytest

import bgn_jax as bgn
from bgn_jax.ends import Axis, Wall
from bgn_jax.flows import AreaPreserving, Axisymmetric, CurveShortening, SurfaceDiffusion
from tests.curves import approx, orders, radii, stepped

slow = pytest.mark.slow
pytestmark = pytest.mark.usefixtures("unoptimised")


def tube(radius, height, elements, degree, wave=0.0):
    """Its profile, and the two plates between which it stands."""

    def profile(s):
        return np.stack([radius + wave * np.cos(np.pi * s), height * s], -1)

    plates = Wall(), Wall(through=(0, height), direction=(-1, 0))
    return bgn.Curve.from_function(profile, elements, degree, closed=False), plates


def spheroid(elements, degree):
    return bgn.Curve(
        bgn.shapes.sphere(1, elements, degree).nodes * np.array([[1, 1.5]]), degree, False
    )


@pytest.mark.parametrize("degree", [1, *(pytest.param(k, marks=slow) for k in (2, 3))])
def test_a_sphere_shrinks(degree):
    flow = Axisymmetric(CurveShortening(ends=Axis()))
    finals = [
        stepped(bgn.shapes.sphere(1, n, degree), 0.1, 200, flow)
        for n in (12 // degree, 24 // degree)
    ]
    assert orders([np.abs(radii(own) - np.sqrt(0.6)).max() for own in finals]) > max(degree, 1.9)
    np.testing.assert_array_equal(np.asarray(finals[0].nodes)[[0, -1], 0], 0)


def test_a_cylinder_shrinks_until_it_closes():
    start, plates = tube(2, 9, 6, 1)
    flow = Axisymmetric(CurveShortening(ends=plates))
    run = bgn.solve(start, 3.0, tol=1e-7, flow=flow, save_at=[1.0], throw=False)
    np.testing.assert_allclose(run.curves.nodes[0, :, 0], np.sqrt(2), rtol=1e-6)
    assert run.volumes[0] == approx(18 * np.pi, rel=1e-5)
    assert (run.status, run.t) == (bgn.Status.degenerate, approx(2, rel=1e-4))
    assert np.isfinite(run.curves.nodes).all()


@pytest.mark.parametrize("degree", [1, pytest.param(3, marks=slow)])
def test_a_wave_on_a_cylinder_grows_under_surface_diffusion(degree):
    q, errors = 0.7, []
    for elements in (4, 8):
        start, plates = tube(1, np.pi / q, elements, degree, 1e-4)
        r = stepped(start, 1.0, 10, Axisymmetric(SurfaceDiffusion(ends=plates))).nodes[:, 0]
        errors.append(np.log((r[0] - r[-1]) / 2e-4) - q**2 * (1 - q**2))
    assert orders(errors) > max(degree, 1.9)


@slow
@pytest.mark.parametrize(
    ("flow", "drift"),
    [(AreaPreserving(ends=Axis()), 2e-3), (SurfaceDiffusion(True, ends=Axis()), 1e-12)],
)
def test_a_spheroid_keeps_its_volume_and_becomes_a_sphere(flow, drift):
    start = spheroid(12, 3)
    final = stepped(start, 4.0, 800, Axisymmetric(flow), None)
    assert final.volume() == approx(start.volume(), rel=drift)
    np.testing.assert_allclose(radii(final), np.cbrt(3 * final.volume() / (4 * np.pi)), rtol=1e-3)


@slow
def test_a_drop_on_a_plate_comes_to_rest_as_a_spherical_cap():
    def quarter(s):
        return np.stack([np.cos(np.pi * s / 2), np.sin(np.pi * s / 2)], -1)

    angle, start = 1.0, bgn.Curve.from_function(quarter, 10, 3, closed=False)
    flow = Axisymmetric(SurfaceDiffusion(True, ends=(Wall(angle, 20), Axis())))
    final = bgn.solve(start, 6.0, 600, flow=flow).final
    radius = np.cbrt(2 / ((2 + np.cos(angle)) * (1 - np.cos(angle)) ** 2))
    expected = [radius * np.sin(angle), radius * (1 - np.cos(angle))]
    assert [final.nodes[0, 0], final.nodes[-1, 1]] == approx(expected, rel=1e-5)


@slow
@pytest.mark.parametrize("kind", [AreaPreserving, SurfaceDiffusion])
def test_the_wulff_surface_of_an_energy_is_at_rest(kind):
    energy = bgn.energies.Ellipsoidal(np.diag([1, 1.5**2]))
    final = stepped(spheroid(16, 3), 0.2, 100, Axisymmetric(kind(energy=energy, ends=Axis())), None)
    np.testing.assert_allclose(np.hypot(*(final.nodes / np.array([[1, 1.5]])).T), 1, rtol=1e-4)


@slow
def test_tori_on_either_side_of_the_critical_one_meet_different_ends():
    tori = [bgn.shapes.torus(1, radius, 256) for radius in (0.640, 0.643)]
    thin, fat = bgn.sweep(tori, 1.0, tol=1e-5, flow=Axisymmetric(CurveShortening()))
    assert (thin.status, fat.status) == (bgn.Status.extinct, bgn.Status.degenerate)
    assert thin.final.nodes[:, 0].min() > 0.3
    assert abs(fat.final.nodes[:, 0].min()) < 1e-3 < 2 < fat.final.length()


def test_mistakes_name_their_cause():
    with pytest.raises(ValueError, match="willmore' has no axisymmetric form"):
        Axisymmetric(bgn.flows.Willmore())
    flow = Axisymmetric(CurveShortening())
    with pytest.raises(ValueError, match=r"first end lies on the axis, so it needs ends\.Axis"):
        bgn.solve(bgn.shapes.sphere(), 0.1, flow=flow)
    with pytest.raises(ValueError, match="touches the axis"):
        bgn.solve(bgn.Curve(bgn.shapes.sphere().nodes), 0.1, flow=flow)
    with pytest.raises(ValueError, match=r"Member 1: .* needs r = x ≥ 0"):
        bgn.sweep([bgn.shapes.torus(), bgn.shapes.circle()], 0.1, flow=flow)
