"""The native step and time loops of plain P1 curve shortening equal the JAX assembly."""

import os
import re
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bgn_jax as bgn
from bgn_jax import Status
from bgn_jax.integrate.checks.verdicts import Verdict
from bgn_jax.integrate.native import direct, fused
from bgn_jax.schemes import Classical, Extrapolated
from tests.curves import COARSE, star
from tests.dense import mixed_step

pytestmark = [pytest.mark.filterwarnings("ignore:float32 rounds"), COARSE]


def rough(nodes, seed, roughness=0.3):
    random = np.random.default_rng(seed)
    return star(nodes) + roughness / nodes * random.uniform(-2, 2, (nodes, 2))


@pytest.mark.parametrize(("dtype", "within"), [(np.float64, 1e-12), (np.float32, 2e-5)])
def test_every_size_matches_the_dense_equations(dtype, within):
    """Every remainder of 2 to 16 lanes, and of the kernel's tiles."""
    for nodes in [*range(3, 70), 127, 129, 132, 257, 263, 523]:
        points = rough(nodes, nodes).astype(dtype)
        found = bgn.solve(bgn.Curve(points), 0.01, 1).final.nodes
        assert found.dtype == dtype
        np.testing.assert_allclose(found, mixed_step(points, 1, 0.01)[0], rtol=0, atol=within)


def member(kind, nodes, seed):
    points, turns = rough(nodes, seed), np.exp(2j * np.pi * np.arange(nodes) / nodes)
    looped = (0.6 + turns.real) * turns
    return {
        "plain": points,
        "small": points / 4,
        "far": points + 40,
        "clockwise": points[::-1],
        "looped": np.stack([looped.real, looped.imag], axis=-1),
        "repeated": points[[0, 0, *range(2, nodes)]],
        "nan": points * np.nan,
    }[kind]


KINDS = st.sampled_from(
    ["plain", "plain", "small", "far", "clockwise", "looped", "repeated", "nan"]
)
CASES = [
    (5, np.float64, {"steps": 120, "save_every": 70}),
    (13, np.float32, {"steps": 20, "scheme": Extrapolated(3)}),
    (37, np.float64, {"tol": 1e-3, "save_at": [0.0, 0.01]}),
    (70, np.float64, {"tol": 1e-3, "scheme": Classical(), "max_step": 0.01, "max_steps": 60}),
    (21, np.float32, {"tol": 1e-3}),
    (67, np.float64, {"times": 0.1 * np.linspace(0, 1, 30) ** 2, "stop": bgn.events.contact}),
]


@pytest.mark.parametrize(
    ("nodes", "dtype", "options"),
    [CASES[0], *(pytest.param(*case, marks=pytest.mark.slow) for case in CASES[1:])],
)
@pytest.mark.usefixtures("unoptimised")
def test_runs_equal_the_assembly_with_their_statuses(nodes, dtype, options, monkeypatch):
    def sweep(nodes):
        return bgn.sweep(bgn.Curve(nodes), 0.1, **options)

    # Each keeps the back end that it is first traced with.
    traced, assembled = (jax.jit(lambda nodes: sweep(nodes)) for _ in range(2))
    with monkeypatch.context() as patch:
        patch.setenv("BGN_JAX_BACKEND", "portable")
        assembled(np.zeros((3, nodes, 2), dtype))
    statuses = set()

    @settings(max_examples=20)
    @given(st.lists(KINDS, min_size=3, max_size=3), st.integers(0, 10**6))
    def compare(kinds, seed):
        batch = np.array([member(kind, nodes, seed + i) for i, kind in enumerate(kinds)], dtype)
        expected = jax.device_get(assembled(batch))
        statuses.update(expected.code.tolist())
        within = 1e-9 if dtype == np.float64 else 2e-3
        for found in (sweep(batch), traced(batch)):
            np.testing.assert_array_equal(found.reason, expected.reason)
            np.testing.assert_allclose(found.ts, expected.ts, rtol=0, atol=within / 10)
            np.testing.assert_allclose(
                found.curves.nodes, expected.curves.nodes, rtol=0, atol=within
            )
            if dtype == np.float64:
                jax.tree.map(np.testing.assert_array_equal, found.stats, expected.stats)
                np.testing.assert_array_equal(found.resolved, expected.resolved)

    compare()
    assert {Status.ok, Status.nonfinite, Status.degenerate} < statuses


@pytest.mark.slow
@pytest.mark.parametrize("name", ["baseline", "avx2"])
def test_narrower_instruction_sets(name):
    """The other tests here run the widest."""
    selection = "every_size or (equal_the_assembly and 37-float64)"
    command = [
        sys.executable,
        "-m",
        "pytest",
        "-q",
        "-p",
        "no:cacheprovider",
        __file__,
        "-k",
        selection,
    ]
    result = subprocess.run(
        command, env=os.environ | {"BGN_JAX_ISA": name}, capture_output=True, text=True
    )
    assert "3 passed" in result.stdout, result.stdout


def test_a_long_curve_does_not_depend_on_the_number_of_threads(monkeypatch):
    circle, found = bgn.shapes.circle(1.0, 50_001), []
    for threads in (1, 3):
        monkeypatch.setattr(direct, "spare_cores", lambda threads=threads: threads)
        found.append(np.asarray(bgn.solve(circle, 0.1, tol=1e-4).final.nodes))
    np.testing.assert_array_equal(*found)
    np.testing.assert_allclose(np.hypot(*found[0].T), 0.8**0.5, rtol=1e-4)


def test_a_member_does_not_depend_on_its_neighbours():
    alone = bgn.solve(bgn.Curve(rough(41, 0)), 0.1, tol=1e-4).final.nodes
    for kinds in (["nan"], ["small", "nan", "far"], ["looped"] * 8):
        batch = np.array([*(member(kind, 41, 1) for kind in kinds), rough(41, 0)])
        found = bgn.sweep(bgn.Curve(batch), 0.1, tol=1e-4)
        np.testing.assert_array_equal(found.final.nodes[-1], alone)


def test_first_runs_and_their_measures_compile_nothing(compilations):
    for nodes, control in ((43, {"steps": 7}), (47, {"steps": 9}), (53, {"tol": 1e-4})):
        curve = bgn.shapes.ellipse(2, 1, nodes)
        run = bgn.solve(curve, 0.1, **control)
        results = [run.t, run.final.nodes, run.final.area(), run.lengths, run.mesh_ratios]
        assert all(isinstance(result, jax.Array) for result in [*results, run.final.sample(3)])
        assert bgn.sweep(curve, [0.1, 0.2], **control)[1].final.area().item() < results[2].item()
    assert compilations("") == 0


def test_the_state_has_the_same_fields_on_both_sides():
    header = (Path(fused.__file__).parents[1] / "kernel" / "contract.h").read_text()

    def fields(name):
        body = re.sub(r"//.*", "", re.search(rf"struct {name} {{(.*?)}};", header, re.DOTALL)[1])
        body = re.sub(r"(\w+)s\[kMaxRuns\]", r"\g<1>0 \g<1>1 \g<1>2 \g<1>3", body)
        return tuple(re.findall(r"\w+", re.sub(r"std::int32_t|\bT\b", "", body)))

    assert (fields("Reals"), fields("Integers")) == (fused.REALS, fused.INTEGERS)
    names = re.findall(r"k(\w+)", re.search(r"enum Verdict.*?{(.*?)}", header, re.DOTALL)[1])
    expected = [own.name.replace("_", "") for own in Verdict][: len(names)]
    assert [name.lower() for name in names] == expected
