import jax
import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import bgn_jax as bgn
from bgn_jax import flows
from tests.curves import approx
from tests.networks.examples import bowed, frame, grain, two_bubbles
from tests.networks.tilings import assert_is_a_tiling, assert_runs_soundly


def kinds(run):
    return [event.kind for event in run.events]


def cross(tensions=1.0, bar=0.2):
    """Four fixed ends. The bar between the two junctions lies the long way round."""
    corners = [-0.5 - 1j, 0.5 - 1j, 0.5 + 1j, -0.5 + 1j]
    edges = [bowed(bar * np.sign(z.real), z) for z in corners] + [bowed(-bar, bar)] * bool(bar)
    return bgn.Network(edges, [(0, 3), (1, 0), (2, 1), (3, 2), (2, 0)][: len(edges)], tensions)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 1, 2])
def test_voronoi_grains_grow_as_in_an_independent_code(seed):
    """The figures are from a prototype with fixed steps, with which Surface Evolver agrees."""
    run = bgn.track(bgn.shapes.voronoi(2500, seed), 1.0, save_at=[0, 0.25, 0.5])
    assert run.lengths / 2500 == approx([2.006, 1.729, 1.579, 1.342], rel=0.015)
    assert run.counts / 2500 == approx([1, 0.93, 0.80, 0.58], rel=0.04)


def test_between_events_grains_obey_von_neumann_and_mullins():
    net = bgn.shapes.voronoi(40).replace(tensions=0.5, mobilities=2.0)
    run = bgn.track(net, 0.35, tol=1e-4, save_at=[0.3])
    touched = {own for e in run.events if e.t > 0.3 for own in (*e.parents, *e.children)}
    calm = [own for own in run.ids[-1] if own not in touched and np.ptp(run.sides[:, own]) == 0]
    rates = np.diff(run.areas[:, calm], axis=0)[0] / 0.05 / (np.pi / 3)
    assert len(calm) > 20
    assert np.median(np.abs(rates - (run.sides[0, calm] - 6))) < 0.03


@settings(max_examples=4)
@given(st.integers(0, 10**6))
@example(120)  # It ends as two stripes, half a box apart.
def test_every_frame_of_grains_is_a_tiling(seed):
    assert_runs_soundly(seed)


@pytest.mark.parametrize(
    "flow", [flows.AreaPreserving(), pytest.param(flows.SurfaceDiffusion(), marks=pytest.mark.slow)]
)
@pytest.mark.parametrize("seed", [0, 2, 7, 13])
def test_every_frame_of_a_foam_is_a_tiling_with_its_areas(seed, flow):
    assert len(assert_runs_soundly(seed, flow).events)


def test_an_edge_flips_once_and_the_tree_becomes_the_shortest():
    run = bgn.track(cross(), 30.0)
    assert [(e.kind, set(e.parents), set(e.children)) for e in run.events] == [
        ("flip", {0, 2}, {1, 3})
    ]
    assert run.lengths[-1] == approx(2 + np.sqrt(3), rel=1e-5)


def test_a_junction_of_four_splits_unless_its_tensions_hold_it():
    assert set(bgn.track(cross(bar=0), 0.1).events[0].children) == {1, 3}
    held = bgn.track(cross(lambda a, b: np.where((a - b) % 2, 1.0, 1.9), bar=0), 1.0)
    assert (held.events, len(held.final.regions)) == ([], 4)


@pytest.mark.parametrize("sides", [3, 5])
def test_a_grain_vanishes_in_its_time(sides):
    net = grain(sides, 16)
    (gone,) = (e for e in bgn.track(net, 3.0, tol=1e-4).events if e.kind == "vanish")
    assert gone.parents == (0,)
    assert gone.t == approx(net.areas()[0] / (np.pi / 3 * (6 - sides)), rel=0.02)


def test_islands_thin_ones_and_grains_in_corners_vanish_and_the_last_fills_the_frame():
    island = bgn.Curve(bgn.shapes.ellipse(1, 0.03, 200).nodes + 2)
    net = bgn.Network([island, bowed(0.5, 0.5j)], [(1, 0), (2, 0)], walls=frame(4, 4))
    runs = bgn.track(net, 1.0), bgn.track(bgn.Network([island], [(0, -1)]), 1.0)
    assert [e.parents for e in runs[0].events] == [(1,), (2,)]
    assert runs[0].events[1].t == approx(0.125 / (np.pi / 2), rel=0.03)
    assert runs[1].events[0].t == approx(0.03 / 2, rel=0.05)
    assert runs[0].final.areas() == approx([16, 0, 0])
    assert (runs[1].status, runs[1].counts[-1]) == (bgn.Status.ok, 0)


@pytest.mark.parametrize("offset", [0, 0.01])
def test_a_shell_that_closes_on_its_core_vanishes(offset):
    loops = [bgn.shapes.circle(), bgn.Curve(bgn.shapes.circle(0.5).nodes + offset)]
    run = bgn.track(bgn.Network(loops, [(0, -1), (1, 0)], mobilities=[1, 0.1]), 0.45)
    assert (run.ids[-1], kinds(run)[0]) == ([1], "merge")
    assert 0.3 < run.final.areas()[1] < 0.53


def test_new_edges_get_the_tension_of_their_regions():
    table = np.random.default_rng(0).uniform(0.8, 1.2, (30, 30))
    table = (table + table.T) / 2
    run = bgn.track(
        bgn.shapes.voronoi(30).replace(tensions=table, mobilities=lambda a, b: 1 + max(a, b) / 30),
        0.5,
    )
    left, right = run.final.regions.T
    assert "flip" in kinds(run)
    assert run.final.tensions == approx(table[left, right])
    assert run.final.mobilities == approx(1 + np.maximum(left, right) / 30)
    with pytest.raises(ValueError, match="between the regions 0 and -1 is nan"):
        two_bubbles(3, tensions=np.ones((2, 2)))


def test_bubbles_that_repel_each_other_part():
    with pytest.warns(UserWarning, match="No angles"):
        net = two_bubbles(16, tensions=[1, 1, 2.5])
    run = bgn.track(net, 5.0, flow=flows.AreaPreserving())
    assert run.energies[-1] == approx(4 * np.sqrt(np.pi * net.areas()[0]), rel=0.005)


def test_a_foam_comes_to_rest_without_x64():
    with jax.enable_x64(False):
        run = bgn.track(
            net := bgn.shapes.voronoi(30),
            1e5,
            flow=flows.AreaPreserving(),
            save_at=[1e3],
            max_steps=2000,
        )
    assert run.areas[1] == approx(net.areas(), abs=1e-5)
    assert run.energies[0] == approx(run.energies[1], rel=1e-6)
    assert max(e.t for e in run.events) < 1e3


def test_a_run_stops_and_goes_on():
    first = bgn.track(bgn.shapes.voronoi(30), 5.0, stop=lambda net, t: net.lengths().sum() - 50)
    assert (first.status, first.lengths[-1]) == (bgn.Status.stopped, approx(50, rel=1e-3))
    later = bgn.track(first, 1.0)
    assert_is_a_tiling(later.final, 30)
    assert kinds(later).count("vanish") == 30 - later.counts[-1]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"flow": flows.CurveShortening(energy=bgn.energies.KFold(4, 0.01))}, "no energy="),
        ({"flow": flows.Willmore()}, "willmore has no form"),
        ({"scheme": bgn.schemes.Extrapolated(2)}, "not Extrapolated"),
        ({"tol": 0}, "tol"),
    ],
)
def test_what_it_does_not_model_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        bgn.track(cross(), 1.0, **options)
