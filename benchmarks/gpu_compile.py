"""`make test-gpu-compile`: compiles for an A100 without one, and checks the launches."""

import os
import sys
import time
from unittest import mock

import jax
from jax.experimental import topologies

import bgn_jax as bgn
from benchmarks.launches import count_launches
from benchmarks.timing import markdown, write_section
from bgn_jax.analysis.probe import linearized

CURVES, STEPS, TAU = 1024, 100, 1e-3
MOST_FOR_A_STEP_OF_A_RUN = 1.3
MOST_MEGABYTES = 1000
# The A100 80 GB of NVIDIA's data sheet and CUDA programming guide.
_A100 = {
    "core_count": 108,
    "fpus_per_core": 64,
    "clock_rate_ghz": 1.41,
    "device_memory_size": 80 * 2**30,
    "memory_bandwidth": 2039 * 10**9,
    "l2_cache_size": 40 * 2**20,
    "threads_per_warp": 32,
    "threads_per_block_limit": 1024,
    "threads_per_core_limit": 2048,
    "shared_memory_per_block": 48 * 2**10,
    "shared_memory_per_block_optin": 163 * 2**10,
    "shared_memory_per_core": 164 * 2**10,
    "registers_per_core_limit": 2**16,
    "registers_per_block_limit": 2**16,
    "block_dim_limit_x": 2**31 - 1,
    "block_dim_limit_y": 2**16 - 1,
    "block_dim_limit_z": 2**16 - 1,
}


def _a100():
    facts = " ".join(f"{name}: {value}" for name, value in _A100.items())
    target = (
        'platform_name: "CUDA" device_description_str: "A100" '
        f"gpu_device_info {{ cuda_compute_capability {{ major: 8 }} {facts} }}"
    )
    jax.devices()  # JAX discovers its plugins here.
    topology = topologies.get_topology_desc("a100", "cuda", topology="1x1x1", target_config=target)
    return jax.sharding.SingleDeviceSharding(topology.devices[0])


def _step(degree=1, **options):
    return jax.vmap(lambda x: bgn.step(bgn.Curve(x, degree), TAU, **options).nodes)


def _solve(degree=1, **options):
    def run(x):
        return bgn.solve(bgn.Curve(x, degree), STEPS * TAU, STEPS, throw=False, **options)

    return jax.vmap(run)


def _sweep(nodes):
    # `sweep` takes a batch at once on the accelerators that it finds, and here it finds none.
    with mock.patch.dict(os.environ, BGN_JAX_BACKEND="accelerator"):
        return bgn.sweep(bgn.Curve(nodes), STEPS * TAU, STEPS)


def _probe(nodes):
    return linearized.backward(bgn.step, bgn.Curve(nodes[0]), TAU, nodes[1].ravel())


def _open(nodes):
    flow = bgn.flows.CurveShortening(ends=bgn.ends.Fixed())
    return bgn.solve(bgn.Curve(nodes, closed=False), STEPS * TAU, STEPS, flow=flow, throw=False)


_DIFFUSION = {"flow": bgn.flows.SurfaceDiffusion()}
_GRADIENT = jax.grad(lambda nodes: _solve()(nodes).final.length().sum())
# A case's function, nodes and steps, and its most launches or the case of its single step.
CASES = {
    "P1 `step`, 256 nodes": (_step(), 256, 1, 45),
    "P1 `step`, 1,000 nodes": (_step(), 1000, 1, 65),
    "P3 `step`, 192 nodes": (_step(3), 192, 1, 70),
    "surface diffusion `step`, 256 nodes": (_step(**_DIFFUSION), 256, 1, 90),
    "P1 `solve`, 256 nodes": (_solve(), 256, STEPS, "P1 `step`, 256 nodes"),
    "P3 `solve`, 192 nodes": (_solve(3), 192, STEPS, "P3 `step`, 192 nodes"),
    "remeshed P1 `solve`, 256 nodes": (_solve(remesh=True), 256, STEPS, 50),
    "open P1 `solve`, 257 nodes": (jax.vmap(_open), 257, STEPS, 80),
    "P1 `sweep`, 256 nodes": (_sweep, 256, STEPS, "P1 `step`, 256 nodes"),
    "`grad` of the P1 `solve`": (_GRADIENT, 256, STEPS, 200),
    "the probe's adjoint step, one curve of 256 nodes": (_probe, 256, 1, 120),
}


def main():
    jax.config.update("jax_enable_x64", True)
    device, counts, rows, misses = _a100(), {}, [], []
    for name, (f, nodes, steps, most) in CASES.items():
        start = time.perf_counter()
        batch = jax.ShapeDtypeStruct((CURVES, nodes, 2), "float64", sharding=device)
        program = jax.jit(f).lower(batch).compile()
        counts[name] = count = count_launches(program.as_text()) / steps
        limit = MOST_FOR_A_STEP_OF_A_RUN * counts[most] if isinstance(most, str) else most
        memory = program.memory_analysis().temp_size_in_bytes / 1e6
        seconds = time.perf_counter() - start
        rows.append((name, f"{count:.3g}", f"{limit:.3g}", f"{memory:,.1f} MB", f"{seconds:.0f} s"))
        print(*rows[-1], sep=" | ", flush=True)
        if not 0 < count <= limit or memory > MOST_MEGABYTES:
            misses.append(name)
    if misses:
        sys.exit(f"Too many launches, or too much memory: {'; '.join(misses)}")
    header = ["case", "launches a step", "checked limit", "working memory", "compiles in"]
    title = f"Compiled for an A100 by JAX {jax.__version__}: {CURVES:,} curves in float64"
    text = f"{title}, and {STEPS} steps in a run.\n\n{markdown(header, rows)}"
    write_section("speed.md", "launches", text)


if __name__ == "__main__":
    main()
