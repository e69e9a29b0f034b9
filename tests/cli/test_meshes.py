"""The commands choose a mesh that will do, or say that they could not."""

from pathlib import Path

import numpy as np
import pytest

import bgn_jax
from tests.curves import approx

pytestmark = pytest.mark.usefixtures("unoptimised")
WIDTH = 0.01
TIME = f"--time {0.2 * WIDTH}"


@pytest.fixture
def needle(bgn):
    angles = np.linspace(WIDTH / 2, 2 * np.pi - WIDTH / 2, 400)
    disc = np.c_[np.cos(angles), np.sin(angles)]
    np.savetxt("needle.txt", np.vstack([disc, [[2, -WIDTH / 2], [2, WIDTH / 2]]]))
    return "needle.txt"


def test_a_needle_is_remeshed_by_default_and_a_saved_run_goes_on_so(bgn, needle):
    result = bgn("evolve", needle, TIME, "-o run.npz")
    assert "remeshed" in result.stdout
    assert "warning" not in result.stderr
    run = bgn_jax.load("run.npz")
    assert 2 - run.final.nodes[:, 0].max() == approx(np.pi * 0.2, rel=0.01)
    (row,) = bgn("evolve run.npz --time 0.1 --json").rows
    assert (row["resolved"], row["remeshed"]) == (True, True)


def test_a_given_mesh_stays_and_its_row_says_that_it_is_unresolved(bgn, needle):
    result = bgn("evolve", needle, TIME, "--elements 512")
    assert "unresolved" in result.stdout
    assert "not resolved by its mesh" in result.stderr
    assert "--remesh" in result.stderr
    (row,) = bgn("evolve", needle, TIME, "--no-remesh --json").rows
    assert (row["resolved"], row["remeshed"], row["elements"] > 1024) == (True, False, True)


def test_max_step(bgn):
    (row,) = bgn("evolve circle --time 0.1 --max-step 1e-4 --json").rows
    assert 1000 <= row["steps"] < 1020
    assert "--steps" in bgn("evolve circle --max-step 1 --steps 9", status=2).stderr


@pytest.mark.slow
def test_a_sweep_repeats_only_the_members_that_need_it(bgn, needle):
    rows = bgn("sweep circle", needle, TIME, "-o all --json").rows
    assert [(row["resolved"], row["remeshed"]) for row in rows] == [(True, False), (True, True)]
    result = bgn("sweep circle", needle, TIME, "--elements 256 -o given")
    assert "1 members are not resolved" in result.stderr
    assert "resolved" in Path("given/summary.csv").read_text()
    assert (
        "different sweep"
        in bgn("sweep circle", needle, TIME, "--no-remesh -o all", status=2).stderr
    )


@pytest.mark.slow
def test_mullins_groove_on_a_long_line(bgn):
    Path("line.txt").write_text("2000 0\n0 0\n")
    ends = f"--ends fixed/wall:angle={90 + np.degrees(np.arctan(0.1))},tilt=-90"
    bgn("evolve line.txt --flow surface-diffusion --time 1 -o run.npz", ends)
    assert bgn_jax.load("run.npz").final.nodes[-1, 1] == approx(-0.07801, rel=0.01)
