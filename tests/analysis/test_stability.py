"""The rates come from a separate prototype, and are good to three digits."""

import functools

import numpy as np
import pytest

import bgn_jax as bgn
from bgn_jax import analysis as an
from tests.curves import approx, ellipse_from

ELLIPSE = an.SmoothCurve.from_function(ellipse_from(0))
CIRCLE = an.SmoothCurve.from_curve(bgn.shapes.circle(1.0, 64, 8), 32)


def test_the_adapted_norm_on_a_circle():
    def field(labels, normal, tangential):
        frame, angles = CIRCLE.frame(labels), 4 * np.pi * labels[:, None]
        return normal * np.cos(angles) * frame.normal + tangential * np.sin(angles) * frame.tangent

    # L⁻¹ D cos 2θ = −0.8 sin 2θ, and both waves have the H¹ norm √(5π).
    e, unit = functools.partial(field, normal=1, tangential=2), np.sqrt(5 * np.pi)
    assert an.adapted_norm(CIRCLE, e) == approx(3.8 * unit)
    assert an.adapted_norm(CIRCLE, e, norm="adapted-hilbert") == approx(np.hypot(1, 2.8) * unit)
    nodal = bgn.Curve.from_function(e, 32, 5, arclength=False).nodes
    assert an.adapted_norm(CIRCLE, nodal, degree=5) == approx(3.8 * unit)


@pytest.mark.parametrize(
    ("x", "norm", "rates"),
    [
        (CIRCLE, "adapted", (0.440, 0.469, 0.485, 0.497)),
        (CIRCLE, "adapted-hilbert", (0.440, 0.469, 0.485, 0.497)),
        pytest.param(ELLIPSE, "adapted", (1.062, 1.125, 1.166, 1.207), marks=pytest.mark.slow),
        pytest.param(
            ELLIPSE, "adapted-hilbert", (0.894, 0.932, 0.955, 0.977), marks=pytest.mark.slow
        ),
        pytest.param(ELLIPSE, "h1", (0.712, 0.724, 0.729, 0.734), marks=pytest.mark.slow),
    ],
)
def test_semidiscrete_rates(x, norm, rates):
    found = [an.stability_factor(x, tau, norm=norm).rate for tau in (0.02, 0.01, 0.005, 0.001)]
    assert found == approx(rates, rel=0.01)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("degree", "elements", "rates"),
    [
        (1, 32, (0.830, 0.916, 16.8, 180)),
        (1, 128, (0.834, 0.931, 0.974, 11.6)),
        (2, 64, (0.835, 0.932, 0.977, 93.6)),
        (3, 32, (0.835, 0.932, 0.977, 10.3)),
    ],
)
def test_discrete_rates(degree, elements, rates):
    probe = functools.partial(
        an.stability_factor, elements=elements, degree=degree, norm="adapted-hilbert"
    )
    found = [probe(ELLIPSE, tau).rate for tau in (0.04, 0.01, 0.001, 0.0001)]
    assert found == approx(rates, rel=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("norm", ["adapted", "adapted-hilbert", "h1"])
def test_both_methods_agree_and_the_direction_grows_by_the_factor(norm):
    dense, free = (
        an.stability_factor(ELLIPSE, 0.02, 32, 1, norm, matrix_free=m) for m in (False, True)
    )
    assert free.converged
    assert free.rate == approx(dense.rate, rel=1e-4)
    nodes = ELLIPSE.interpolate(32, 1).nodes
    plus, minus = (
        bgn.step(bgn.Curve(nodes + e * dense.direction), 0.02).nodes for e in (1e-5, -1e-5)
    )
    assert an.adapted_norm(ELLIPSE, dense.direction, 1, norm=norm) == approx(1)
    grown = an.adapted_norm(dense.image, (plus - minus) / 2e-5, 1, norm=norm)
    assert grown == approx(dense.factor, abs=1e-7)


@pytest.mark.slow
def test_a_large_mesh_converges_and_a_starved_solver_says_that_it_did_not():
    probe = an.stability_factor(ELLIPSE, 0.01, 4096, 1, "adapted-hilbert")
    assert probe.converged
    assert probe.rate == approx(0.932, rel=0.01)
    starved = an.stability_factor(ELLIPSE, 0.001, 4096, 1, "adapted-hilbert", max_restarts=1)
    assert not starved.converged
    assert starved.rate < 0.977


def test_a_step_of_ones_own_along_its_trajectory():
    def inflate(curve, tau):
        return bgn.Curve((1 + tau) * curve.nodes, curve.degree)

    # A constant perturbation grows by 1 + τ, and its L²(ds) norm by a further √(1 + τ).
    probes = an.stability_along(CIRCLE, 0.3, 3, elements=16, norm="h1", step=inflate)
    assert [probe.factor for probe in probes] == approx([1.1**1.5] * 3)
    assert probes[-1].image.length() == approx(2 * np.pi * 1.1**3)
