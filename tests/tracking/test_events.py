"""Closed curves under V = c − κ, for which dA/dt = cL − 2π (parts − holes)."""

import numpy as np
import pytest
import shapely
from scipy.optimize import brentq

import bgn_jax as bgn
from tests.curves import approx
from tests.pieces import check_frames, disc, dumbbell, forced, kinds, rings_of

TOL = 1e-4


def time_to_grow(speed, start, end):
    """From dr/dt = c − 1/r."""
    return (end - start) / speed + np.log((speed * end - 1) / (speed * start - 1)) / speed**2


def check_area_law(curves, speed, t_end, tol=TOL):
    run = bgn.track(curves, t_end, tol=tol, flow=forced(speed), save_at=np.linspace(0, t_end, 101))
    check_frames(run, len(curves))
    euler = sum(np.sign(own.area()) for own in curves) * run.ts
    for event, frame in ((own, np.searchsorted(run.ts, own.t)) for own in run.events):
        change = {"split": 1, "merge": -1}.get(event.kind)
        if change is None:
            gone = run.frames[frame - 1][run.ids[frame - 1].index(event.parents[0])]
            change = -np.sign(gone.area())
        euler += change * np.maximum(run.ts - event.t, 0)
    swept = np.append(0, np.diff(run.ts) * (run.lengths[1:] + run.lengths[:-1]) / 2).cumsum()
    law = sum(own.area() for own in curves) + speed * swept - 2 * np.pi * euler
    assert np.abs(run.areas - law).max() < 0.005 * max(run.areas[0], run.areas[-1])
    return run


def test_three_discs_merge_round_a_hole_that_then_vanishes():
    places = 1.4 * np.exp(2j * np.pi * np.arange(3) / 3)
    run = check_area_law([disc(1, z.real, z.imag) for z in places], 3.0, 0.25)
    assert kinds(run) == ["merge", "merge", "merge", "vanish"]
    meeting = time_to_grow(3, 1, 0.7 * 3**0.5)
    assert [own.t for own in run.events[:3]] == approx([meeting] * 3, rel=3e-3)
    assert np.hypot(*np.array([own.point for own in run.events]).T) == approx(
        [0.7, 0.7, 0.7, 0], abs=0.01
    )
    assert np.sign([own.area() for own in run.frames[43]]).tolist() == [1, -1]
    assert run.ancestors()[run.ids[-1][0]] == (0, 1, 2)


def test_a_dumbbell_splits_and_its_halves_vanish_in_turn():
    run = check_area_law([dumbbell()], -4.0, 0.25)
    assert kinds(run) == ["split", "vanish", "vanish"]
    assert (run.status, run.final, run.t, run.reason) == (bgn.Status.ok, [], 0.25, None)
    assert [own.point[0] for own in run.events] == approx([0, -2, 2], abs=0.2)


def test_a_hole_breaks_through_its_shell():
    run = check_area_law([disc(3), disc(1, 1.6, hole=True)], -4.0, 0.1)
    assert kinds(run) == ["split"]

    def gap(t):
        shell = brentq(lambda r: time_to_grow(-4, 3, r) - t, 1, 3)
        return shell - 1.6 - brentq(lambda r: time_to_grow(4, 1, r) - t, 1, 3)

    assert run.events[0].t == approx(brentq(gap, 1e-3, 0.2), rel=2e-3)


@pytest.mark.slow
def test_parallel_fronts_between_two_walls_annihilate():
    walls = bgn.ends.Wall(), bgn.ends.Wall(through=(0, 1), direction=(-1, 0))
    y = np.linspace(0, 1, 4)
    fronts = [bgn.Curve(np.stack(own, 1), closed=False) for own in ((0 * y, y), (0 * y + 3, 1 - y))]
    run = bgn.track(fronts, 2.0, tol=TOL, flow=forced(1.0, ends=walls))
    assert (run.final, [(own.t, own.parents) for own in run.events]) == (
        [],
        [(approx(1.5), (0, 1))],
    )


def test_a_ring_that_thins_out_everywhere_at_once_is_gone():
    run = bgn.track([disc(2), disc(1.8, hole=True)], 0.05, tol=TOL, flow=forced(-4.0))
    assert run.final == []
    assert [own.t for own in run.events] == approx([0.2 / (8 + 1 / 1.94 - 1 / 1.84)], rel=1e-3)


@pytest.mark.parametrize(("size", "shift"), [(1e-9, 0), (1e5, 3e9)])
def test_units_and_place_do_not_matter(size, shift):
    curves = [disc(size, shift + x * size, -shift) for x in (0, 2.4)]
    run = bgn.track(curves, 0.2 * size**2, tol=TOL, flow=forced(3 / size))
    assert [own.t / size**2 for own in run.events] == approx([time_to_grow(3, 1, 1.2)], rel=2e-3)


def test_a_small_disc_is_not_swallowed_unseen_in_a_long_step():
    run = bgn.track([disc(100), disc(0.05, 180)], 0.1, tol=1e-2, flow=forced(1000.0))
    assert kinds(run) == ["merge"]
    assert run.events[0].t == approx(0.04, rel=0.01)


def test_a_square_of_four_points_follows_the_area_law():
    square = bgn.Curve([[0, 0], [2, 0], [2, 2], [0, 2]])
    run = bgn.track(square, 1.0, tol=TOL, flow=forced(0.0), save_at=[0, 0.3])
    assert run.areas == approx([4, 4 - 0.6 * np.pi, 0], rel=1e-3)
    assert run.events[0].t == approx(2 / np.pi, rel=2e-3)
    assert run.events[0].point == approx([1, 1], abs=1e-3)


def test_pixels_that_touch_at_a_corner_part_or_join_as_the_flow_has_it():
    apart = rings_of(shapely.box(0, 0, 1, 1) | shapely.box(1, 1, 2, 2))
    joined = bgn.Curve([(0, 0), (1, 0), (1, 1), (2, 1), (2, 2), (1, 2), (1, 1), (0, 1)])
    for curves, loss in ((apart, 4 * np.pi), ([joined], 2 * np.pi)):
        run = bgn.track(curves, 0.05, tol=TOL, flow=forced(0.0))
        assert (run.events, run.areas[0]) == ([], approx(2 - 0.05 * loss, rel=2e-3))


def test_squares_that_share_a_border_merge_at_once():
    squares = [rings_of(shapely.box(x, 0, x + 1, 1))[0] for x in (0, 5, 1)]
    run = bgn.track(squares, 0.05, tol=TOL, flow=forced(0.0), save_at=[0])
    assert [(own.kind, own.t, own.parents) for own in run.events] == [("merge", 0, (0, 2))]
    assert run.areas == approx([3, 3 - 0.2 * np.pi], rel=1e-3)


@pytest.mark.parametrize(
    ("stop", "radius"),
    [
        (bgn.events.contact, 1.2),
        (lambda curves, t: len(curves) - 1, 1.2),
        (lambda curves, t: 2 * np.pi * 1.1**2 - sum(own.area() for own in curves), 1.1),
        (lambda curve, t: np.pi * 1.1**2 - curve.area(), 1.1),
    ],
    ids=["contact", "count", "total", "each"],
)
def test_a_stop_function_of_one_curve_or_of_all(stop, radius):
    curves, times = [disc(1), disc(1, 2.4)], [0.01, 0.5]
    run = bgn.track(curves, 1.0, tol=TOL, flow=forced(3.0), stop=stop, save_at=times)
    assert run.status == bgn.Status.stopped
    assert run.ts == approx([0.01, time_to_grow(3, 1, radius)], rel=2e-3)
    assert run.areas[-1] == approx(2 * np.pi * radius**2, rel=1e-3)
