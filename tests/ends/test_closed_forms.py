import numpy as np
import pytest

import bgn_jax as bgn
from bgn_jax.ends import Axis, Fixed, Wall
from bgn_jax.flows import Axisymmetric, CurveShortening, SurfaceDiffusion
from tests.curves import approx, orders, stepped

pytestmark = pytest.mark.usefixtures("unoptimised")
DEGREES = [1, *(pytest.param(k, marks=pytest.mark.slow) for k in (2, 3))]


@pytest.mark.parametrize("degree", DEGREES)
def test_a_sine_decays_between_fixed_ends(degree):
    errors, height = [], 1e-5
    for elements in (4, 8):
        start = bgn.Curve.from_function(
            lambda s: np.stack([s, height * np.sin(np.pi * s)], -1), elements, degree, closed=False
        )
        x, y = np.asarray(stepped(start, 0.05, 20, None).nodes).T
        errors.append(np.abs(y / height - np.exp(-0.05 * np.pi**2) * np.sin(np.pi * x)).max())
    assert orders(errors) > degree + 0.9


@pytest.mark.parametrize("degree", DEGREES)
def test_an_arc_shrinks_between_two_tilted_walls(degree):
    def on_arc(s):
        return np.stack([np.cos(0.3 + 2 * s), np.sin(0.3 + 2 * s)], -1)

    apex, (first, last), errors = np.array([5.0, -1.0]), on_arc(np.arange(2.0)), []
    flow = CurveShortening(
        ends=(Wall(through=apex, direction=first), Wall(through=apex, direction=-last))
    )
    for elements in (3, 6) if degree > 1 else (12, 24):
        start = bgn.Curve.from_function(lambda s: apex + on_arc(s), elements, degree, closed=False)
        radii = np.hypot(*(np.asarray(stepped(start, 0.25, 40, flow).nodes) - apex).T)
        errors.append(np.abs(radii - np.sqrt(0.5)).max())
    assert orders(errors) > max(degree, 1.95)


@pytest.mark.slow
@pytest.mark.parametrize(("degree", "meshes"), [(1, (48, 96)), (3, (6, 12))])
def test_a_film_keeps_its_area_and_comes_to_rest_as_an_arc(degree, meshes):
    angle, errors = 2 * np.pi / 3, []
    shape = angle - np.sin(angle) * np.cos(angle)
    flow = SurfaceDiffusion(conserve_area=True, ends=Wall(angle, 100))
    for elements in meshes:
        start = bgn.shapes.cap(1, np.pi / 2, elements, degree)
        final, area = stepped(start, 4.0, 200, flow, None), start.area()
        assert final.area() == approx(area, rel=1e-13)
        np.testing.assert_array_equal(np.asarray(final.nodes)[[0, -1], 1], 0)
        width = final.nodes[0, 0] - final.nodes[-1, 0]
        energy = final.length() - np.cos(angle) * width
        errors.append(
            [width - 2 * np.sqrt(area / shape) * np.sin(angle), energy - 2 * np.sqrt(area * shape)]
        )
    assert orders(np.transpose(errors)).min() > max(degree, 1.9)


@pytest.mark.slow
@pytest.mark.parametrize("revolves", [False, True])
def test_the_corrector_has_order_two_in_time_with_a_slow_wall(revolves):
    def quarter(s):
        return np.stack([np.cos(np.pi * s / 2), np.sin(np.pi * s / 2)], -1)

    flow = SurfaceDiffusion(ends=(Wall(1.2, 2.0), Axis() if revolves else Fixed()))
    flow = Axisymmetric(flow) if revolves else flow
    # The start does not fit the wall, so let that layer pass first.
    start = stepped(bgn.Curve.from_function(quarter, 8, 4, closed=False), 0.05, 100, flow, None)
    scheme = bgn.schemes.PredictorCorrector()
    places = [stepped(start, 0.1, steps, flow, scheme).nodes[0, 0] for steps in (8, 16, 32)]
    assert orders(np.diff(places)) == approx([2], abs=0.2)
