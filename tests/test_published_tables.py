"""The tables of Jiang, Su and Zhang.

J. Comput. Phys. 514 (2024) 113220, Tables 2 to 4; and 530, 113901, Table 1.
"""

import numpy as np
import pytest

import bgn_jax as bgn
from bgn_jax.analysis import SmoothCurve, exact_flow, hausdorff_distance, symmetric_difference
from tests.curves import approx, ellipse_from

pytestmark = pytest.mark.slow


def evolve(curve, t_end, steps, **options):
    # One compilation serves every step count.
    for _ in range(steps):
        curve = bgn.step(curve, t_end / steps, **options)
    return curve


@pytest.mark.parametrize(
    ("nodes", "area", "distance"),
    [
        (320, 5.61e-4, 1.25e-4),
        (640, 3.34e-4, 6.37e-5),
        (1280, 1.81e-4, 3.22e-5),
        (2560, 9.38e-5, 1.62e-5),
    ],
)
def test_the_circle(nodes, area, distance):
    final = evolve(bgn.shapes.circle(1.0, nodes), 0.05, nodes // 10)
    exact = bgn.shapes.circle(np.sqrt(0.9), 32, 8)
    assert symmetric_difference(final, exact) == approx(area, rel=0.01)
    assert hausdorff_distance(final, exact) == approx(distance, rel=0.01)


def test_the_ellipse():
    exact = exact_flow(SmoothCurve.from_function(ellipse_from(0)), 0.25)
    table = {
        10: (3.11e-2, 8.23e-3),
        20: (1.58e-2, 4.18e-3),
        40: (7.96e-3, 2.11e-3),
        80: (4.00e-3, 1.06e-3),
    }
    for steps, expected in table.items():
        final = evolve(bgn.shapes.ellipse(2, 1, 10_000), 0.25, steps)
        found = symmetric_difference(final, exact), hausdorff_distance(final, exact)
        assert found == approx(expected, rel=0.01)


def test_surface_diffusion():
    flow, second_order = bgn.flows.SurfaceDiffusion(), bgn.schemes.PredictorCorrector()
    reference = evolve(bgn.shapes.ellipse(2, 1, 10_000), 0.05, 500, flow=flow, scheme=second_order)
    for scheme, row in [
        (None, (8.58e-3, 4.02e-3, 1.96e-3, 9.67e-4)),
        (second_order, (1.79e-3, 4.25e-4, 1.02e-4, 2.47e-5)),
    ]:
        for nodes, expected in zip((160, 320, 640, 1280), row, strict=True):
            final = evolve(
                bgn.shapes.ellipse(2, 1, nodes), 0.05, nodes // 20, flow=flow, scheme=scheme
            )
            assert symmetric_difference(final, reference) == approx(expected, rel=0.02)
