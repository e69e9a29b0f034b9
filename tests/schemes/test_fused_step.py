"""The fused step, its tangent and its adjoint equal the JAX assembly's."""

import os
import re
import subprocess
import sys
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.flatten_util import ravel_pytree

from bgn_jax.fem.assembly import EndTerms, assemble, to_coordinates
from bgn_jax.flows.systems import Terms
from bgn_jax.schemes import fused
from tests.curves import star

FLOWS = {
    "plain": lambda m, f: Terms(),
    "forced": lambda m, f: Terms(force=f),
    "law": lambda m, f: Terms(m, f),
    "area": lambda m, f: Terms(keeps_area=True),
    "diffusion": lambda m, f: Terms(is_fourth_order=True),
}
ENDS = ("ring", "walls", "pinned")


def example(nodes, ends, dtype, seed=0):
    random = np.random.default_rng(seed)
    points = star(nodes) if ends == "ring" else star(2 * nodes)[:nodes]
    numbers = {
        "points": points + 0.3 / nodes * random.uniform(-1, 1, (nodes, 2)),
        "tau": 0.01,
        "mobility": random.uniform(0.5, 2, (1, nodes)),
        "force": random.normal(size=(1, nodes)),
        "tilts": [0.2, -0.4],
        "pushes": [0.5, -0.3],
        "drags": [0.0, 0.7],
    }
    return {name: np.asarray(own, dtype) for name, own in numbers.items()}


def through(solver, flow, ends):
    def unknowns(numbers):
        geometry = assemble(to_coordinates(numbers["points"], 1, ends == "ring"))
        if ends != "ring":
            along = jnp.stack([jnp.cos(numbers["tilts"]), jnp.sin(numbers["tilts"])])
            along *= np.array([[1, ends == "walls"]], along.dtype)
            free = along[:, None] * along[None]
            own = EndTerms(
                free, along * numbers["pushes"][None], free * numbers["drags"][None, None]
            )
            geometry = geometry._replace(ends=own)
        terms = FLOWS[flow](numbers["mobility"], numbers["force"])
        inputs = fused.Inputs.of(geometry, numbers["tau"], terms)
        return solver(False, inputs), solver(True, inputs)

    return unknowns


def noise(like, seed):
    random = np.random.default_rng(seed)
    return jax.tree.map(lambda own: random.normal(size=own.shape).astype(own.dtype), like)


def with_derivatives(f):
    @jax.jit
    def all_three(numbers, change, cotangent):
        return *jax.jvp(f, (numbers,), (change,)), jax.vjp(f, numbers)[1](cotangent)

    return all_three


def assert_equal(found, expected, within):
    for own, right in zip(*map(jax.tree.leaves, (found, expected)), strict=True):
        np.testing.assert_allclose(own, right, rtol=0, atol=within * max(np.abs(right).max(), 1))


def compare(flow, ends, nodes, within=1e-12):
    """float32 is held to the assembly in float64."""
    ours, reference = (through(own, flow, ends) for own in (fused.fused, fused.assembled))
    numbers = example(nodes, ends, np.float32)
    single = (numbers, noise(numbers, 1), noise(jax.eval_shape(ours, numbers), 2))
    double = jax.tree.map(lambda own: own.astype(float), single)
    expected = with_derivatives(reference)(*double)
    assert_equal(with_derivatives(ours)(*double), expected, within)
    if nodes < 100:
        found = with_derivatives(ours)(*single)
        assert {own.dtype for own in jax.tree.leaves(found)} == {np.dtype(np.float32)}
        assert_equal(found, expected, 3e-4)


QUICK = {("law", "ring"), ("area", "walls"), ("diffusion", "pinned")}


@pytest.mark.usefixtures("unoptimised")
@pytest.mark.parametrize(
    ("flow", "ends"),
    [
        pytest.param(flow, ends, marks=[] if (flow, ends) in QUICK else pytest.mark.slow)
        for flow in FLOWS
        for ends in ENDS
    ],
)
def test_value_tangent_and_adjoint(flow, ends):
    """`tests/kernel` has every size."""
    compare(flow, ends, 37)


@pytest.mark.slow
@pytest.mark.usefixtures("unoptimised")
@pytest.mark.parametrize(("flow", "ends"), [("area", "ring"), ("diffusion", "walls")])
def test_a_curve_in_several_parts(flow, ends):
    compare(flow, ends, 41_003, within=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["baseline", "avx2"])
def test_narrower_instruction_sets(name):
    """The other tests here run the widest."""
    command = [sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider", __file__]
    result = subprocess.run(
        [*command, "-k", "value_tangent", "-m", "not slow"],
        env=os.environ | {"BGN_JAX_ISA": name},
        capture_output=True,
        text=True,
    )
    assert f"{len(QUICK)} passed" in result.stdout, result.stdout


def batched(f, axes):
    return lambda point: jax.vmap(f, axes)(point * np.array([[1.0], [1.1], [0.9]]))


COMPOSED = {
    "jacfwd": jax.jacfwd,
    "jacrev": jax.jacrev,
    "vmap of jacfwd": lambda f: batched(jax.jacfwd(f), 0),
    "jacrev of vmap": lambda f: jax.jacrev(batched(f, 0)),
    "vmap of grad": lambda f: batched(jax.grad(lambda point: (f(point) ** 2).sum()), 0),
    "hessian": lambda f: jax.hessian(lambda point: (f(point) ** 2).sum()),
    "grad of grad": lambda f: jax.grad(lambda p: (jax.grad(lambda q: f(q).sum())(p) ** 2).sum()),
    "grad of jvp": lambda f: jax.grad(lambda point: (jax.jvp(f, (point,), (point,))[1] ** 2).sum()),
}


@pytest.mark.slow
@pytest.mark.usefixtures("unoptimised")
@pytest.mark.parametrize("name", COMPOSED)
def test_composed_transformations(name):
    point, numbers_of = ravel_pytree(example(6, "ring", float))

    def transformed(solver):
        f = through(solver, "law", "ring")
        return jax.jit(COMPOSED[name](lambda point: ravel_pytree(f(numbers_of(point)))[0]))(point)

    assert_equal(transformed(fused.fused), transformed(fused.assembled), 1e-11)


def test_a_form_has_the_same_bits_on_both_sides():
    header = (Path(fused.__file__).parent / "kernel" / "contract.h").read_text()
    bits = re.findall(r"k(\w+) = (\d+)", re.search(r"enum Form.*?{(.*?)}", header, re.DOTALL)[1])
    expected = [(own.name.replace("_", ""), own.value) for own in fused.Form]
    assert [(name.lower(), int(value)) for name, value in bits] == expected
