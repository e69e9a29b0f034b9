"""Energies, affine flow and vesicles in the commands."""

from pathlib import Path

import numpy as np
import pytest

import bgn_jax
from tests.curves import approx

pytestmark = pytest.mark.usefixtures("unoptimised")


@pytest.mark.slow
def test_a_saved_run_keeps_its_energy_and_continues(bgn):
    options = "--energy k-fold:3,0.1,0.25 --elements 32 --steps 10 --frames 1"
    bgn(f"evolve ellipse {options} --time 0.1 -o half.npz")
    bgn("evolve half.npz --time 0.2 --frames 1 -o whole.npz")
    found = bgn_jax.load("whole.npz")
    found = found[0] if isinstance(found, list) else found
    flow = bgn_jax.flows.CurveShortening(energy=bgn_jax.energies.KFold(3, 0.1, 0.25))
    curve = bgn_jax.shapes.ellipse(elements=32)
    for _ in range(20):
        curve = bgn_jax.step(curve, 0.01, flow=flow)
    np.testing.assert_allclose(found.final.nodes, curve.nodes, rtol=0, atol=1e-12)
    assert found.settings.flow == "curve-shortening/k-fold:3,0.1,0.25"
    line = bgn_jax.plot.diagnostics(found).lines[-1]
    assert line.get_label().startswith("surface energy")
    energies = found.curves.energy(flow.energy)
    assert line.get_ydata()[-1] == approx(energies[-1] / energies[0])


@pytest.mark.slow
def test_a_grid_of_energies(bgn):
    """Under affine flow with a constant energy c, r^(4/3) falls at the rate 4 c^(1/3) / 3."""
    Path("grid.toml").write_text(
        'energy = ["ellipsoidal:1,0,1", "ellipsoidal:64,0,64"]\nflow = "affine"\n[shapes.circle]'
    )
    rows = bgn("sweep grid.toml --time 0.1 --elements 8 --degree 4 -o out --json").rows
    areas = np.pi * (1 - 0.4 * np.array([1, 2]) / 3) ** 1.5
    assert [row["area"] for row in rows] == approx(areas, rel=1e-4)


def test_mistakes(bgn):
    scheme = bgn_jax.schemes.FromStep(lambda curve, tau: curve)
    bgn_jax.save("own.npz", bgn_jax.solve(bgn_jax.shapes.circle(), 0.1, 1, scheme=scheme))
    for arguments, cause in (
        ("own.npz", "is not stored"),
        ("circle --flow vesicle --energy faceted:4", "takes no energy"),
        ("circle --energy k-fold:3,0.6", "no stable step"),
        ("circle --energy cubic", "Unknown energy"),
        ("wulff", "neither a file nor a shape"),
    ):
        assert cause in bgn(f"evolve {arguments} --time 1", status=2).stderr
