"""`resolved` says whether the mesh held a run."""

import jax
import numpy as np
import pytest
import shapely

import bgn_jax as bgn
from bgn_jax.flows import AreaPreserving, CurveShortening, NormalVelocity, SurfaceDiffusion
from tests.curves import COARSE, random_polygon

RECTANGLE = bgn.Curve([[0, 0], [2.0, 0], [2, 1], [0, 1]])
slow = pytest.mark.slow


def test_a_run_that_is_not_resolved_warns_and_names_the_remedy(tmp_path):
    with pytest.warns(UserWarning, match="did not resolve the run.*more elements.*remesh=True"):
        run = bgn.solve(RECTANGLE, 0.1, tol=1e-5)
    assert (run.status, run.resolved) == (bgn.Status.ok, False)
    fine = bgn.Curve.from_points(RECTANGLE.nodes, elements=128)
    good, unchecked = bgn.solve(fine, 0.1, tol=1e-5), bgn.solve(RECTANGLE, 0.1, 10)
    bgn.save(tmp_path / "runs.npz", [run, good, unchecked])
    assert [own.resolved for own in bgn.load(tmp_path / "runs.npz")] == [False, True, None]


def test_a_sweep_names_the_members_in_one_warning():
    curves = [bgn.shapes.ellipse(a, 1, n) for a, n in ((1, 64), (40, 64), (2, 5), (2, 64))]
    with pytest.warns(UserWarning, match=r"2 of the members \(1, 2\)") as caught:
        runs = bgn.sweep(curves, 0.2, tol=1e-5)
    assert len(caught) == 1
    assert [run.resolved for run in runs] == [True, False, False, True]


@pytest.mark.parametrize("t_end", [1e-9, 1e-3, 0.45, 9.0])
def test_an_ordinary_circle_is_resolved_to_its_end(t_end):
    assert bgn.solve(bgn.shapes.circle(), t_end, tol=1e-5, throw=False).resolved is True


@COARSE
def test_the_little_area_that_is_left_counts_and_so_does_a_loose_tolerance():
    circle = bgn.shapes.circle()
    for t_end, tol in ((0.495, 1e-5), (0.45, 0.1)):
        run = bgn.solve(circle, t_end, tol=tol)
        assert abs(run.final.area() / (circle.area() - 2 * np.pi * t_end) - 1) > 0.03
        assert run.resolved is False


@slow
@pytest.mark.usefixtures("unoptimised")
def test_mitred_corners_and_area_gained_by_sliding_are_not_resolved_also_in_a_trace():
    def is_resolved(curve, t_end, law):
        flow = NormalVelocity(law)
        return jax.jit(lambda own: bgn.solve(own, t_end, tol=1e-5, flow=flow).resolved)(curve)

    square = bgn.Curve.from_points([[0, 0], [1, 0], [1, 1], [0, 1]], elements=512)
    assert not is_resolved(square, 1.0, lambda *_: 1.0)
    sliver = bgn.Curve.from_points([[0, 0], [2, 0], [0, 0.2]], elements=512)
    assert not is_resolved(sliver, 0.03, lambda *_: 1.0)
    strip = bgn.Curve.from_points([[0, 0], [25, 0], [25, 1], [0, 1]], elements=32)
    assert not is_resolved(strip, 0.01, lambda kappa, *_: -jax.numpy.cbrt(kappa))


def rough_outline(random):
    if random.random() < 0.5:
        return random_polygon(random.integers(10**6)) * [random.uniform(1, 4), 1]
    angles, decay = 2 * np.pi * np.arange(1024) / 1024, random.uniform(1, 2)
    waves = (
        random.normal() / j**decay * np.cos(j * angles + 7 * random.random()) for j in range(2, 30)
    )
    return np.exp(0.4 * sum(waves))[:, None] * np.c_[np.cos(angles), np.sin(angles)]


def how_far_off(start, final, reference):
    """In the area, or in the area between the first and the last curve."""
    first, own, exact = (
        shapely.make_valid(shapely.Polygon(c.nodes)) for c in (start, final, reference)
    )
    moved = own.symmetric_difference(first).area / exact.symmetric_difference(first).area
    return max(abs(own.area / exact.area - 1), abs(moved - 1))


@slow
@COARSE
def test_no_poor_run_is_resolved_and_nearly_every_good_one_is():
    random, poor, good = np.random.default_rng(0), [], []
    forced = CurveShortening(lambda x, t: 2.0)
    for flow in (CurveShortening(), AreaPreserving(), SurfaceDiffusion(), forced):
        for _ in range(50):
            points = rough_outline(random)
            points /= np.sqrt(shapely.Polygon(points).area / np.pi)
            start = bgn.Curve.from_points(points, elements=random.choice([24, 96, 384]))
            t_end = 0.4 * 10 ** -random.uniform(0, 0.75 * flow.spatial_order)
            finer = bgn.Curve(start.sample(3072 // start.elements))
            run, reference = (
                bgn.solve(c, t_end, tol=1e-5, flow=flow, throw=False) for c in (start, finer)
            )
            if run.status == reference.status == bgn.Status.ok:
                off = how_far_off(start, run.final, reference.final)
                poor += [run.resolved] * (off >= 0.03)
                good += [run.resolved] * (off <= 0.003)
    assert len(poor) > 15
    assert not any(poor)
    assert len(good) > 40
    assert np.mean(good) > 0.95
