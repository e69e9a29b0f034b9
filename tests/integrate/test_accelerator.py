"""The code that a GPU runs, on the CPU."""

import os
import re
import subprocess
import sys
from types import SimpleNamespace

import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bgn_jax as bgn
from bgn_jax import Status
from bgn_jax.integrate.parallel import placement
from tests.curves import approx, uneven
from tests.dense import mixed_step
from tests.test_events import spiky

pytestmark = pytest.mark.usefixtures("unoptimised")


def on(backend, f, *arguments, **options):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("BGN_JAX_BACKEND", backend)
        return f(*arguments, **options)


@pytest.mark.parametrize(
    ("degree", "elements", "flow"),
    [
        (1, 7, bgn.flows.CurveShortening()),
        pytest.param(8, 5, bgn.flows.CurveShortening(), marks=pytest.mark.slow),
        pytest.param(3, 3, bgn.flows.SurfaceDiffusion(), marks=pytest.mark.slow),
    ],
)
def test_a_step_matches_the_dense_mixed_system(degree, elements, flow):
    # Such large elements need the dense system's own quadrature.
    curve, scheme = uneven(elements, degree), bgn.schemes.Classical(quadrature=60)
    for tau in (1e-3, 0.1):
        new = on("accelerator", bgn.step, curve, tau, flow=flow, scheme=scheme)
        nodes, _ = mixed_step(curve.nodes, degree, tau, flow.label)
        np.testing.assert_allclose(new.nodes, nodes, rtol=0, atol=1e-9)


@pytest.mark.slow
def test_runs_statuses_and_gradients_equal_the_cpus():
    batch = np.array([1, np.nan, 0.2, 2])[:, None, None] * np.asarray(uneven(7, 1).nodes)

    def run(nodes):
        found = bgn.sweep(bgn.Curve(nodes), 0.1, 61, save_every=55)
        return found.final.length()[::3].sum(), (found.code, found.ts, found.curves.nodes)

    found, expected = (
        on(name, jax.jit(jax.grad(run, has_aux=True)), batch) for name in ("accelerator", "native")
    )
    assert found[1][0].tolist() == [Status.ok, Status.nonfinite, Status.extinct, Status.ok]
    jax.tree.map(lambda a, b: np.testing.assert_allclose(a, b, atol=1e-11), found, expected)


@settings(max_examples=100)
@given(
    st.sampled_from([3, 40]), st.integers(0, 10**6), st.sampled_from([0, 0.25, 1]), st.booleans()
)
def test_the_search_of_all_pairs_agrees_with_the_tree(count, seed, wobble, on_pixels):
    points = spiky(count, seed, 0.5, wobble)
    curve = bgn.Curve(np.round(points * count / 2) if on_pixels else points)
    found, expected = (on(name, bgn.events.contact, curve) for name in ("accelerator", "native"))
    # Of several crossings, each may report another.
    assert found == approx(expected) if expected > 0 else found <= 0


def test_no_product_is_left_to_tf32():
    def run(a):
        return bgn.step(bgn.shapes.ellipse(a, 1.0, 4, 3), 0.01).sample(3).sum()

    def spaced_by_arclength(a):
        def point(rho):
            angle = 2 * np.pi * rho
            return jax.numpy.stack([a * jax.numpy.cos(angle), jax.numpy.sin(angle)], -1)

        return bgn.Curve.from_function(point, 4, 2).area()

    for f in (run, spaced_by_arclength):
        module = jax.jit(jax.grad(f)).trace(2.0).lower(lowering_platforms=("cuda",)).as_text()
        products = re.findall(r"stablehlo\.dot_general.*", module)
        assert products
        assert all("[HIGHEST, HIGHEST]" in line for line in products)


def test_only_a_large_batch_goes_to_the_gpu(monkeypatch):
    gpus = [SimpleNamespace(platform="gpu")]
    monkeypatch.setattr(placement, "accelerators", lambda: gpus)
    monkeypatch.setattr(placement, "cores", lambda: 4)
    for members, nodes in ((1, 4096), (100, 256)):
        assert placement.fastest_devices(members, nodes) == jax.devices("cpu")
    for members, nodes in ((1, 10**5), (1024, 256)):
        assert placement.fastest_devices(members, nodes) == gpus

    def is_moved(curve):
        with placement.where_fastest(curve):
            return jax.config.jax_default_device is not None

    small = bgn.shapes.circle()
    assert is_moved(small)
    assert not is_moved(bgn.shapes.circle(elements=10**5))
    assert not is_moved(jax.device_put(small, jax.devices()[1]))
    assert bgn.solve(small, 0.1).final.area() == approx(0.8 * np.pi, rel=0.01)
    monkeypatch.setattr(placement, "cpu_devices", list)
    assert not is_moved(small)


@pytest.mark.slow
def test_a_process_without_a_cpu_back_end_does_not_ask_for_a_compiler():
    """As with JAX_PLATFORMS=cuda, asking for the CPU by name fails."""
    program = """
import jax
local_devices = jax.local_devices
def without_cpu(backend=None):
    if backend == "cpu":
        raise RuntimeError("Unknown backend cpu")
    return local_devices()
jax.local_devices = without_cpu
import bgn_jax as bgn
from bgn_jax.linalg.backend import active_backend
print(active_backend(), bgn.events.contact(bgn.shapes.circle(elements=3)) > 0)
"""
    command = [sys.executable, "-W", "error::UserWarning", "-c", program]
    environment = os.environ | {"BGN_JAX_BACKEND": ""}
    assert subprocess.check_output(command, text=True, env=environment) == "accelerator True\n"
