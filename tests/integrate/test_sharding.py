"""Users' own parallelism, over the two CPU devices of the test process."""

import contextlib
import os
import re
import subprocess
import sys

import jax
import numpy as np
import pytest
from jax.sharding import AxisType, NamedSharding

import bgn_jax as bgn
from tests.curves import uneven

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("unoptimised")]

BATCH = np.linspace(1, 2, 4)[:, None, None] * np.asarray(uneven(8, 1).nodes)
SPLIT = jax.P("members")


def step(x):
    return bgn.step(bgn.Curve(x), 0.01).length()


def steps(x):
    return bgn.solve(bgn.Curve(x), 0.1, 5).final.length()


def to_an_event(x):
    def stop(curve, t):
        return curve.area() - 2

    return bgn.solve(bgn.Curve(x), 5.0, tol=1e-5, stop=stop, throw=False).t


def only_the_forcing_differs(x):
    flow = bgn.flows.CurveShortening(lambda point, t: x[0, 0])
    return bgn.solve(bgn.Curve(BATCH[0]), 0.1, 5, flow=flow, throw=False).final.length()


def keeping_the_area(x):
    flow = bgn.flows.SurfaceDiffusion(conserve_area=True)
    return bgn.step(bgn.Curve(x, 2), 0.001, flow=flow).length()


def mesh_of(kind):
    return jax.make_mesh((2,), ("members",), (kind,))


@pytest.mark.parametrize(
    ("f", "way"),
    [
        *((f, way) for f in (step, steps) for way in ("auto", "explicit", "shard_map", "pmap")),
        (steps, "explicit, in set_mesh"),
        (to_an_event, "shard_map"),
        (only_the_forcing_differs, "shard_map"),
        (only_the_forcing_differs, "auto"),
        (keeping_the_area, "shard_map"),
    ],
)
def test_each_device_solves_its_own_members(f, way):
    mesh = mesh_of(AxisType.Explicit if "explicit" in way else AxisType.Auto)
    mapped, batch = jax.vmap(f), jax.device_put(BATCH, NamedSharding(mesh, SPLIT))
    if way == "shard_map":
        mapped = jax.shard_map(mapped, mesh=mesh, in_specs=SPLIT, out_specs=SPLIT)
    elif way == "pmap":
        mapped, batch = jax.pmap(mapped), BATCH.reshape(2, 2, -1, 2)

    def total(batch):
        values = mapped(batch)
        return values.sum(), values

    with jax.set_mesh(mesh) if "set_mesh" in way else contextlib.nullcontext():
        program = jax.jit(jax.grad(total, has_aux=True)).lower(batch).compile()
        slopes, values = map(np.asarray, program(batch))
    assert "all-gather" not in program.as_text()
    solves = re.findall(r"= \(f64\[(\d+),[12],\d+\].*custom_call_target=\"bgn_", program.as_text())
    assert set(solves) == {"2"}

    alone = f if f in (step, steps) else jax.jit(f)
    direction = np.cos(np.arange(BATCH[0].size)).reshape(-1, 2)
    for x, value, slope in zip(BATCH, values.ravel(), slopes.reshape(BATCH.shape), strict=True):
        assert value == pytest.approx(float(alone(x)), rel=1e-9)
        difference = (alone(x + 1e-6 * direction) - alone(x - 1e-6 * direction)) / 2e-6
        # Under error control a difference also sees the step sizes change.
        tolerance = 0.005 if f is to_an_event else 1e-6
        assert (slope * direction).sum() == pytest.approx(float(difference), abs=tolerance)


@pytest.mark.parametrize("kind", [AxisType.Auto, AxisType.Explicit])
def test_plain_calls_inside_set_mesh(kind):
    expected = steps(BATCH[0])
    with jax.set_mesh(mesh_of(kind)):
        alone = steps(BATCH[0])
        swept = bgn.sweep(bgn.Curve(BATCH), 0.1, 5).final.length()[0]
        traced = jax.jit(lambda x: bgn.sweep(bgn.Curve(x), 0.1, 5).final.length())(BATCH)[0]
    np.testing.assert_allclose([alone, swept, traced], expected, rtol=1e-13)


def test_tangents_that_share_a_matrix_may_be_sharded():
    def derivative(tangent):
        return jax.jvp(keeping_a_matrix, [BATCH[0]], [tangent])[1]

    def keeping_a_matrix(x):
        return bgn.step(bgn.Curve(x, 2), 0.01).nodes

    columns = jax.jit(jax.vmap(derivative))
    tangents = np.sin(BATCH)
    sharded = jax.device_put(tangents, NamedSharding(mesh_of(AxisType.Auto), SPLIT))
    np.testing.assert_allclose(columns(sharded), columns(tangents), rtol=0, atol=1e-13)


def test_a_failure_on_one_device_raises_on_both():
    """Otherwise the other waits for it until XLA aborts. JAX keeps such an error until exit."""
    program = """
import jax, numpy as np, bgn_jax as bgn
circle, split = bgn.shapes.circle(elements=8), jax.P("members")
areas = jax.vmap(lambda t: bgn.solve(circle, t, 5).final.area())
with jax.set_mesh(jax.make_mesh((2,), ("members",))):
    total = jax.jit(lambda t: jax.shard_map(areas, in_specs=split, out_specs=split)(t).sum())
    print(total(jax.device_put(np.array([0.1, 9.0]), split)))
"""
    environment = os.environ | {"JAX_NUM_CPU_DEVICES": "2", "JAX_DISABLE_MOST_OPTIMIZATIONS": "1"}
    done = subprocess.run([sys.executable, "-c", program], env=environment, capture_output=True)
    assert done.returncode == 1
    assert b"The curve is extinct" in done.stderr
