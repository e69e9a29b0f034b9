"""Cuts and meshes of plain polygons, against shapely and closed forms."""

import numpy as np
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st

from bgn_jax.topology.cuts import Bluntness
from bgn_jax.topology.detach import detached
from bgn_jax.topology.meshing import Demand
from bgn_jax.topology.nesting import shells_of_holes
from bgn_jax.topology.parting import made_simple
from bgn_jax.topology.paths import AXIS, Line, Path, as_complex, as_rows, measure
from bgn_jax.topology.reconnect import reconnected
from bgn_jax.topology.touches import crossing_of, landing, self_crossing
from bgn_jax.topology.union import unions
from tests.curves import approx

FLOOR, BLUNT = Line(0j, 1j), Bluntness(0.01, 1.0)


def circle(radius, centre=0j, phase=0.0, count=400):
    return Path(centre + radius * np.exp(1j * (phase + 2 * np.pi * np.arange(count) / count)))


def region(path):
    return shapely.Polygon(as_rows(path.points))


def total(paths, revolves=False):
    return sum(own.measure(revolves) + own.owed for own in paths)


def test_a_torus_has_the_volume_of_pappus():
    assert circle(0.5, 2, count=4000).measure(True) == approx(np.pi**2, rel=1e-6)


@given(st.floats(0.2, 5), st.floats(0, 7), st.floats(0, 7))
def test_two_discs_that_just_overlap_become_their_union(radius, direction, phase):
    way = np.exp(1j * direction)
    a, b = circle(1, phase=direction), circle(radius, (1 + radius - 3e-4) * way, phase)
    cut = reconnected([a, b], crossing_of(a, b), BLUNT, False)
    (path,) = cut.paths
    assert not cut.parts_the_region
    assert abs(cut.point - way) < 0.03
    assert path.geometry().is_simple
    assert region(path).symmetric_difference(region(a) | region(b)).area < 2e-3
    assert total([path]) == approx(total([a, b]), rel=1e-6)


def test_a_hole_that_breaks_through_parts_the_region():
    shell, hole = circle(2), Path(circle(1, 1.0001).points[::-1])
    cut = reconnected([shell, hole], crossing_of(shell, hole), BLUNT, False)
    assert cut.parts_the_region
    assert total(cut.paths) == approx(3 * np.pi, rel=1e-4)
    assert [own.geometry().is_simple for own in cut.paths] == [True]


def test_each_side_of_a_neck_keeps_its_own_area():
    x = np.linspace(-1, 2, 601)
    upper = x + 1j * (x**2 - 1e-7)
    path = Path(np.concatenate([upper.conj(), upper[::-1]]))
    cut = reconnected([path], self_crossing(path), BLUNT, False)
    assert cut.parts_the_region
    assert [total([own]) for own in cut.paths] == approx([16 / 3, 2 / 3], rel=1e-4)
    assert region(cut.paths[0]).distance(region(cut.paths[1])) == approx(2 * 0.005**0.5, rel=0.05)


def test_a_swallowtail_is_dropped():
    path = Path(np.array([-5, 0.3 + 5.3j, -0.3 + 5.3j, 5])[::-1])
    (kept,) = reconnected([path], self_crossing(path), BLUNT, False).paths
    assert kept.geometry().is_simple
    assert measure(kept.points) > 24


@pytest.mark.parametrize("revolves", [False, True])
def test_a_cut_at_a_line_leaves_ends_on_it_and_keeps_the_measure(revolves):
    s = np.linspace(2, -1, 601)
    line, points = FLOOR, np.concatenate([[2], s + 1j * s**2, [-1]])
    if revolves:
        line, points = AXIS, -1j * (points + 0.004j * (points.imag > 0) + 0.004j * (points == 0))
    path = Path(points, (0, 0))
    cut = detached(path, landing(path, [line], 0.005), line, BLUNT, revolves)
    assert cut.parts_the_region
    assert total(cut.paths, revolves) == approx(total([path], revolves), rel=1e-12)
    for own in cut.paths:
        heights = line.height(own.points)
        assert heights[[0, -1]].tolist() == [0, 0]
        assert heights[1:-1].min() == approx(0.01)


def test_a_circle_asks_for_elements_that_turn_by_the_given_angle():
    assert Demand.of(circle(7e-9), [], 0.02).elements == approx(2 * np.pi / 0.02, rel=0.01)


@given(st.floats(1, 3000), st.sampled_from([256, 1024]))
def test_a_mesh_of_a_rectangle_keeps_its_corners_and_its_area(width, elements):
    corners = np.array([width, width + 1j, 1j, 0])
    mesh = Demand.of(Path(corners, (0, 0)), [FLOOR], 0.025).meshed(elements).points
    lengths = np.abs(np.diff(mesh))
    assert len(lengths) == elements
    assert np.abs(mesh[:, None] - corners).min(0).max() < 1e-9
    assert measure(mesh) == approx(width, rel=1e-13)
    assert np.abs(np.log(lengths[1:] / lengths[:-1])).max() < 0.4


def test_a_mesh_of_a_coarse_circle_is_round():
    mesh = Demand.of(coarse := circle(1, count=32), [], 0.025).meshed(256).points
    assert np.ptp(np.abs(mesh)) < 1e-4
    assert measure(mesh) == approx(measure(coarse.points), rel=1e-13)


@pytest.mark.parametrize(
    "points",
    [
        [(0, 0), (1, 0), (1, 1), (2, 1), (2, 2), (1, 2), (1, 1), (0, 1)],
        [(0, 0), (2, 0), (2, 1), (3, 1), (2, 1), (2, 2), (0, 2)],
        [(0, 0), (3, 0), (3, 3), (0, 3), (0, 2), (1, 2), (2, 2), (2, 1), (1, 1), (1, 2), (0, 2)],
        [(0, 0), (9, 0), (9, 9), (-0.1, 9), (0, 9.1)],
    ],
    ids=["corner", "spur", "keyhole", "small loop"],
)
def test_a_ring_that_touches_itself_is_made_simple(points):
    path = Path(as_complex(np.array(points, float)))
    assert not path.geometry().is_simple
    found = made_simple(path, False)
    assert found.geometry().is_simple
    assert total([found]) == approx(total([path]), rel=1e-4)


def test_a_figure_eight_is_not():
    assert made_simple(Path(np.array([0, 2 + 2j, 2, 1j])), False) is None


def test_a_hole_lies_in_the_least_ring_round_it():
    rings = [circle(r).points[::sign] for r, sign in ((1, -1), (4, 1), (2, 1), (3, -1))]
    assert shells_of_holes([*rings, circle(1, 9).points[::-1]]) == {0: 2, 3: 1}


def test_squares_round_a_gap_unite_to_a_ring_and_a_hole():
    square = np.array([0, 1, 1 + 1j, 1j])
    places = [0, 1, 2, 2 + 1j, 2 + 2j, 1 + 2j, 2j, 1j, 9]
    pairs = [(i, (i + 1) % 8) for i in range(8)]
    ((members, rings),) = unions([Path(square + own) for own in places], pairs)
    assert members == list(range(8))
    assert [measure(own.points) for own in rings] == [9, -1]
