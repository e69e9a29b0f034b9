"""Films, wires and surfaces, against an independent prototype and closed forms."""

import numpy as np
import pytest
import shapely

import bgn_jax as bgn
from bgn_jax.flows import AreaPreserving, Axisymmetric, CurveShortening, SurfaceDiffusion
from tests.curves import approx
from tests.pieces import check_frames, dewetting, disc, kinds, middle, wire

pytestmark = pytest.mark.slow


def cap_width(area, angle):
    return 2 * np.sin(angle) * np.sqrt(area / (angle - np.sin(angle) * np.cos(angle)))


@pytest.mark.parametrize("tol", [1e-5, 6e-6, 3e-6, 1.7e-6, 1e-6])
@pytest.mark.parametrize(
    ("width", "flow", "time", "place"),
    [(100, dewetting(150, 100.0), 1328.4, 14.62), (150, dewetting(120), 4221, 21.16)],
    ids=["100", "150"],
)
def test_a_film_splits_into_two_islands(width, flow, time, place, tol):
    film = bgn.Curve(
        [[width / 2, 0], [width / 2, 1], [-width / 2, 1], [-width / 2, 0]], closed=False
    )
    run = bgn.track(film, 2e4, tol=tol, flow=flow)
    assert [(own.kind, own.t) for own in run.events] == [("split", approx(time, rel=5e-4))]
    assert [own.area() for own in run.final] == approx([width / 2] * 2, rel=1e-4)
    assert sorted(map(middle, run.final)) == approx([-place, place], rel=1e-3)


def test_a_rippled_wire_ends_as_spheres():
    curve, flow = wire(2, 1e-2)
    run = bgn.track(curve, 200.0, flow=flow, save_at=[0, 10, 15])
    check_frames(run, 1)
    assert kinds(run) == ["split", "split"]
    assert run.volumes == approx([curve.volume()] * 4, rel=1e-4)
    for drop in run.final:
        halves = 2 if drop.nodes[0, 0] == drop.nodes[-1, 0] == 0 else 1
        assert drop.volume() == approx(halves * curve.volume() / 4, rel=1e-4)
        radius = (3 * drop.volume() / (2 * np.pi * halves)) ** (1 / 3)
        assert drop.surface_area() == approx(2 * np.pi * halves * radius**2, rel=1e-4)


def test_a_fat_torus_becomes_a_sphere_and_a_thin_one_a_circle():
    flow = Axisymmetric(CurveShortening())
    fat, thin = (bgn.track(bgn.shapes.torus(1, tube, 256), 1.0, flow=flow) for tube in (0.7, 0.5))
    assert (kinds(fat), kinds(thin)) == (["merge", "vanish"], ["vanish"])
    closing = bgn.solve(
        bgn.shapes.torus(1, 0.7, 256), 1.0, tol=1e-5, flow=flow, stop=bgn.events.contact
    )
    assert fat.events[0].t == approx(closing.t, rel=3e-3)
    assert fat.events[1].point == approx([0, 0], abs=1e-3)
    assert thin.events[0].point[0] > 0.5


@pytest.mark.parametrize("conserves", [False, True])
def test_spreading_islands_join_and_keep_their_area(conserves):
    angle = np.radians(30)
    islands = [bgn.Curve(bgn.shapes.cap().nodes + np.array([x, 0]), closed=False) for x in (0, 3)]
    flow = SurfaceDiffusion(conserves, ends=bgn.ends.Wall(angle))
    run = bgn.track(islands, 300.0, tol=1e-5, flow=flow)
    (island,), area = run.final, 2 * islands[0].area()
    assert kinds(run) == ["merge"]
    assert run.events[0].point == approx([1.5, 0], abs=1e-3)
    assert island.area() == approx(area, rel=1e-11 if conserves else 1e-4)
    assert island.nodes[0, 0] - island.nodes[-1, 0] == approx(cap_width(area, angle), rel=1e-3)


def test_a_wide_film_that_closes_over_the_axis_traps_a_void_and_keeps_its_volume():
    """It is a rim with a narrow hole, and a thin skirt that makes it far wider than the void."""
    rim = shapely.Point(4.3, 3).buffer(4, 32) & shapely.box(0, 0, 99, 99) | shapely.box(4, 0, 99, 1)
    points = shapely.get_coordinates(shapely.orient_polygons(shapely.simplify(rim, 1e-9)))[:-1]
    start = np.flatnonzero((points == [99, 0]).all(1))[0]
    film = bgn.Curve(np.roll(points, -start, axis=0), closed=False)
    flow = Axisymmetric(SurfaceDiffusion(True, ends=bgn.ends.Wall(np.radians(120))))
    run = bgn.track(film, 0.1, tol=1e-3, flow=flow)
    assert kinds(run) == ["merge"]
    assert [np.sign(own.volume()) for own in run.final] == [1, -1]
    assert run.volumes == approx([film.volume()], rel=1e-12)


def test_under_the_area_preserving_flow_each_curve_keeps_its_own_area():
    ellipse = bgn.shapes.ellipse(4, 0.25, 256)
    run = bgn.track([ellipse, disc(0.3, 0, -1), disc(0.5, 9)], 5.0, tol=1e-4, flow=AreaPreserving())
    assert [(own.kind, own.parents) for own in run.events] == [("merge", (0, 1))]
    assert [own.area() for own in run.final] == approx([np.pi / 4, 1.09 * np.pi], rel=1e-3)


def test_a_front_under_a_law_without_curvature_is_a_buffer():

    curves = [bgn.shapes.flower(5, 0.5, 256), disc(0.5, 2.3, 0.3)]
    run = bgn.track(curves, 0.7, tol=1e-4, flow=bgn.flows.NormalVelocity(lambda k, x, n, t: 1.0))
    exact = shapely.union_all([shapely.Polygon(own.nodes).buffer(0.7, 64) for own in curves])
    (found,) = run.final
    assert shapely.Polygon(found.nodes).symmetric_difference(exact).area < 3e-3 * exact.area
