"""Nearly crystalline energies, at their default ε."""

import numpy as np
import pytest

import bgn_jax as bgn
from bgn_jax.energies import Faceted
from bgn_jax.flows import CurveShortening, SurfaceDiffusion
from tests.curves import COARSE, approx

pytestmark = pytest.mark.slow


@COARSE
@pytest.mark.parametrize("remesh", [False, True])
def test_a_flower_becomes_a_square_and_its_energy_falls(remesh):
    flower, gamma = bgn.shapes.flower(elements=512), Faceted(4)
    options = {"flow": SurfaceDiffusion(energy=gamma), "save_at": np.geomspace(1e-7, 0.1, 20)}
    run = bgn.solve(flower, 1.0, tol=1e-5, remesh=remesh, **options)
    energies = run.curves.energy(gamma)
    assert (np.diff(energies) < 0).all()
    least = 2 * np.sqrt(flower.area() * bgn.shapes.wulff(gamma, 4096, 1).area())
    assert energies[-1] == approx(least, rel=1e-3)


def test_a_rough_outline_loses_area_at_the_rate_of_the_mean_energy():
    gamma, points = Faceted(6), np.asarray(bgn.shapes.bean(96).nodes * 20).round()
    (result,) = bgn.evolve(points, flow=CurveShortening(energy=gamma), time=20.0)
    row, angles = result.row, np.linspace(0, 2 * np.pi, 3600, endpoint=False)
    assert (row["status"], row["resolved"], row["remeshed"]) == ("ok", True, True)
    normals = np.array([np.cos(angles), np.sin(angles)])
    rate = 2 * np.pi * np.mean(gamma(normals))
    assert row["initial_area"] - row["area"] == approx(20 * rate, rel=2e-3)
