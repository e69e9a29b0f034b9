"""A profile gives the same body whichever way it is listed."""

import numpy as np
import pytest

import bgn_jax as bgn
from bgn_jax.workflow.choices import Choices
from bgn_jax.workflow.orientation import oriented
from tests.curves import approx
from tests.reading import INPUTS, told

# A cap of radius 100 and height 150.
VOLUME = np.pi * 150**2 * (3 * 100 - 150) / 3


@pytest.mark.parametrize("name", ["drop_rz.csv", "drop_zr.csv"])
@pytest.mark.parametrize("way", [1, -1])
@pytest.mark.parametrize("ends", ["axis/wall:angle=120", "wall:angle=120/axis", "wall:angle=120"])
def test_a_drop_runs_from_its_wall_to_its_apex(name, way, ends):
    (given,) = bgn.read_curves(INPUTS / name, closed=False)
    given = bgn.Curve(np.asarray(given.nodes)[::way], closed=False)
    with told("reversed" if way == 1 else None):
        curve, choices = oriented(given, Choices(time=1.0, ends=ends), True)
    assert curve.volume() == approx(VOLUME, rel=1e-3)
    assert choices.ends.startswith("wall")


def test_a_hole_in_a_film_keeps_its_side():
    film = bgn.Curve(np.array([[9.0, 1], [5, 1], [2, 1], [1, 0]]), closed=False)
    assert oriented(film, Choices(time=1.0, ends="fixed/wall:angle=60"), True)[0] is film


@pytest.mark.slow
def test_a_drop_listed_from_its_apex_stays_at_rest():
    options = {"flow": "surface-diffusion", "ends": "axis/wall:angle=120", "axisymmetric": True}
    with told("reversed"):
        (result,) = bgn.evolve(INPUTS / "drop_rz.csv", time=3e7, **options)
    final = result.solution.final
    assert result.row["status"] == "ok"
    assert final.volume() == approx(VOLUME, rel=1e-3)
    assert np.asarray(final.nodes)[[0, -1]].ravel() == approx([86.6, 0, 0, 150], abs=0.3)


def test_a_bridge_has_a_positive_volume_from_either_end():
    tube = np.column_stack([np.ones(9), np.linspace(2, 0, 9)])
    curve, _ = oriented(bgn.Curve(tube, closed=False), Choices(time=1.0), True)
    assert curve.volume() == approx(2 * np.pi)


def test_a_ring_may_repeat_its_first_point_to_rounding():
    turn = np.linspace(0, 2 * np.pi, 61)
    assert bgn.read_curves(np.column_stack([np.cos(turn), np.sin(turn)]), closed=False)[0].closed
