"""`bgn_jax.evolve`."""

import jax
import numpy as np
import pytest

import bgn_jax as bgn
from tests.curves import approx, star
from tests.reading import INPUTS


def test_it_has_the_commands_defaults_whatever_the_precision_of_the_caller():
    feature = {"type": "Feature", "properties": {"name": "far", "depth": 3}}
    ring = star(centre=(5e6, 0)).tolist()
    with jax.enable_x64(False):
        (result,) = bgn.evolve(feature | {"geometry": {"type": "Polygon", "coordinates": [ring]}})
    assert (result.name, result.properties, result.advice) == ("far", feature["properties"], [])
    assert (result.row["status"], result.row["elements"]) == ("ok", 1024)
    assert result.solution.final.area() == approx(result.row["initial_area"] / 2, rel=1e-4)
    assert len(result.solution.ts) == 17


def test_a_bad_outline_gets_its_row_and_blocks_no_other():
    with pytest.warns(UserWarning, match="Outline 2 can't be run.*--time"):
        square, looped = bgn.evolve(INPUTS / "one_figure_eight.csv")
    assert square.row["area"] == approx(50, rel=1e-4)
    assert (looped.name, looped.row["status"], looped.solution) == ("b", "invalid", None)
    with pytest.raises(ValueError, match="collinear"):
        bgn.evolve([[0, 0], [1, 1], [2, 2]])


def test_a_small_loop_runs_from_the_signed_area():
    with pytest.warns(UserWarning, match="crosses itself|signed area") as caught:
        (result,) = bgn.evolve(INPUTS / "small_loop.csv")
    assert any("signed area" in str(own.message) for own in caught)
    assert result.row["status"] == "ok"
    assert result.row["time"] == approx(9900 / (4 * np.pi), rel=1e-4)


def test_advice_is_returned_and_many_alike_give_one_warning():
    with pytest.warns(UserWarning, match=r"area law.*5 more like this: outline 2, 3") as caught:
        results = bgn.evolve([star(size=n) for n in range(1, 7)], steps=2, elements=24)
    assert len(caught) == 1
    assert all("more --steps" in own.advice[0] for own in results)


@pytest.mark.usefixtures("unoptimised")
def test_models_can_be_objects():
    law = bgn.flows.NormalVelocity(lambda kappa, x, n, t: -kappa / 2, ends=bgn.ends.Wall())
    options = {"flow": law, "energy": lambda n: 2.0, "elements": 64, "steps": 200, "frames": 1}
    (result,) = bgn.evolve(bgn.shapes.cap(elements=64), time=0.25, **options)
    np.testing.assert_allclose(np.hypot(*result.solution.final.nodes.T), np.sqrt(0.5), rtol=2e-3)
