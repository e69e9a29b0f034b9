import jax
import numpy as np
import pytest

import bgn_jax as bgn
from bgn_jax import Status
from tests.curves import approx, radii

ELLIPSE = bgn.shapes.ellipse(2, 1, 256)


@pytest.mark.parametrize(
    "scheme", [None, pytest.param(bgn.schemes.PredictorCorrector(), marks=pytest.mark.slow)]
)
def test_it_lands_on_the_save_times_and_the_error_follows_the_tolerance(scheme):
    times, errors = np.array([0, 0.1, 0.1000001, 0.4]), []
    for tol in (1e-4, 1e-6):
        run = bgn.solve(bgn.shapes.circle(1.0, 16, 4), 0.4, tol=tol, save_at=times, scheme=scheme)
        np.testing.assert_array_equal(run.ts, times)
        errors.append(np.abs(radii(run.curves) - np.sqrt(1 - 2 * times)[:, None]).max())
    assert errors[1] < errors[0] / 10 < 3e-4


def test_the_tolerance_is_relative_to_the_size():
    small, large = (
        bgn.solve(bgn.Curve(s * ELLIPSE.nodes), s**2 / 4, tol=1e-4) for s in (1e-5, 1e5)
    )
    assert small.stats == large.stats
    np.testing.assert_allclose(small.final.nodes / 1e-5, large.final.nodes / 1e5, atol=1e-9)


def test_the_extinction_time_of_a_non_convex_curve():
    flower = bgn.shapes.flower(elements=256)
    run = bgn.solve(flower, 10.0, tol=1e-4, throw=False)
    assert run.status is Status.extinct
    assert run.t == approx(flower.area() / (2 * np.pi), rel=1e-3)
    assert 0 < run.final.area() < 1e-6


def test_it_stops_at_max_steps_and_at_a_bad_start():
    run = bgn.solve(ELLIPSE, 0.5, tol=1e-6, max_steps=9, throw=False)
    assert (run.status, run.stats["accepted"] + run.stats["rejected"]) == (Status.max_steps, 9)
    assert (
        bgn.solve(bgn.Curve(ELLIPSE.nodes * np.nan), 0.5, tol=1e-4, throw=False).status
        is Status.nonfinite
    )


@pytest.mark.slow
def test_each_member_of_a_batch_gets_what_it_gets_alone():
    square = bgn.Curve.from_points([[0, 0], [2, 0], [2, 2], [0, 2]], 256)
    curves, ends = [ELLIPSE, square, bgn.shapes.circle(0.5, 256)], [0.3, 0.2, 1.0]
    batch = bgn.sweep(curves, ends, tol=1e-4)
    assert len(set(batch.stats["accepted"].tolist())) == 3
    for member, curve, end in zip(batch, curves, ends, strict=True):
        alone = bgn.solve(curve, end, tol=1e-4, throw=False)
        assert (member.stats, member.status) == (alone.stats, alone.status)
        np.testing.assert_allclose(member.final.nodes, alone.final.nodes, rtol=0, atol=1e-10)


@pytest.mark.slow
def test_forward_mode_works_and_reverse_mode_says_why_not():
    def area(z):
        return bgn.solve(bgn.Curve(z[0] * ELLIPSE.nodes), z[1], tol=1e-6).final.area()

    z = np.array([1.0, 0.3])
    assert jax.jacfwd(area)(z) == approx(np.array([2 * ELLIPSE.area(), -2 * np.pi]), rel=1e-3)
    with pytest.raises(ValueError, match=r"forward-mode.*steps="):
        jax.grad(area)(z)
