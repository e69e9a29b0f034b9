"""The whole native kernel under AddressSanitizer and UBSan."""

import os
import platform
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import jax
import pytest

import bgn_jax
from bgn_jax.linalg import native

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(sys.platform != "linux", reason="needs the sanitizer runtimes"),
]

PACKAGE = Path(bgn_jax.__file__).parent
SETS = {"baseline": (16, [])}
COMPILER = [os.environ.get("CXX", "c++"), "-std=c++17", "-fPIC", f"-I{PACKAGE}"]
COMPILER += ["-fsanitize=address,undefined", "-fno-sanitize-recover=all"]
if platform.machine() == "x86_64":
    SETS |= {"avx2": (32, ["-mavx2", "-mfma"]), "avx512": (64, ["-mavx512f", "-mfma"])}
    COMPILER.append("-DBGN_X86")

THROUGH_THE_HANDLERS = """
import pathlib, sys, jax, numpy as np, pytest
jax.config.update("jax_enable_x64", True)
import bgn_jax as bgn
from bgn_jax.linalg import native
native._library_path = lambda: pathlib.Path(sys.argv[1])

def batch(members, nodes, dtype):
    circle = np.asarray(bgn.shapes.circle(1.0, nodes).nodes, dtype)
    return np.resize(np.array([1, np.nan, 0.1, 2], dtype), members)[:, None, None] * circle

def length(curve, flow):
    return bgn.solve(curve, 0.02, 2, flow=flow, throw=False).final.length()

def film(nodes, angle, tau):
    flow = bgn.flows.SurfaceDiffusion(ends=(bgn.ends.Wall(angle), bgn.ends.Fixed()))
    return bgn.step(bgn.Curve(nodes, closed=False), tau, flow=flow).nodes

def everything(nodes):
    curve = bgn.Curve(nodes)
    return (
        bgn.solve(curve, 0.02, times=[0.01, 0.02], throw=False).status,
        jax.jvp(lambda curve: bgn.step(curve, 0.01), (curve,), (curve,)),
        jax.grad(lambda curve: length(curve, bgn.flows.AreaPreserving()))(curve),
        jax.grad(lambda curve: length(curve, None))(curve),
        jax.jacfwd(lambda ends: film(nodes, *ends))(np.ones(2, nodes.dtype)),
        bgn.step(curve, 0.01, scheme=bgn.schemes.Dziuk()),
        bgn.events.contact(curve),
    )

# The second is large enough for the handlers' threads.
for members, nodes, dtype in ((3, 5, np.float32), (130, 259, np.float64)):
    statuses = jax.block_until_ready(jax.jit(jax.vmap(everything))(batch(members, nodes, dtype)))[0]
    direct = bgn.sweep(bgn.Curve(batch(members, nodes, dtype)), 0.02, tol=1e-3)
    assert statuses[:3].tolist() == direct.status[:3].tolist() == [0, 3, 1]
for target in native._SYMBOLS:
    with pytest.raises(Exception, match=target.removesuffix("_open")):
        result = jax.ShapeDtypeStruct((1, 8), np.float64)
        form = 0 if target == "bgn_fused_step" else None
        jax.block_until_ready(native.call(target, [np.ones((1, 8))] * 3, [result] * 2, form=form))
print("clean")
"""


@pytest.fixture(scope="module")
def objects(tmp_path_factory):
    """The vectorised code's object files, and the handlers'."""
    folder = tmp_path_factory.mktemp("sanitized")

    def build(name, sources, flags):
        # One translation unit for each, since the headers take longest.
        (folder / f"{name}.cc").write_text("".join(f'#include "{path}"\n' for path in sources))
        target = folder / f"{name}.o"
        subprocess.run(
            [*COMPILER, *flags, "-c", target.with_suffix(".cc"), "-o", target], check=True
        )
        return target

    handlers = set(PACKAGE.glob("*/kernel/handler.cc"))
    vectorised = sorted(set(PACKAGE.glob("*/kernel/*.cc")) - handlers)
    digest = f'-DBGN_SOURCE_DIGEST="{native.source_digest()}"'
    jobs = [("handlers", sorted(handlers), ["-isystem", jax.ffi.include_dir(), digest])]
    for name, (width, flags) in SETS.items():
        defines = [f"-DBGN_ISA={name}", f"-DBGN_VECTOR_BYTES={width}", "-DBGN_NO_INLINE"]
        jobs.append((name, vectorised, defines + flags))
    with ThreadPoolExecutor() as pool:
        handler, *others = pool.map(lambda job: build(*job), jobs)
    return others, handler


def test_each_instruction_set_on_arrays_of_exactly_the_right_size(objects, tmp_path):
    driver, program = Path(__file__).with_name("main.cc"), tmp_path / "sanitize"
    subprocess.run([*COMPILER, driver, *objects[0], "-o", program], check=True)
    for name in SETS:
        environment = os.environ | {"BGN_JAX_ISA": name}
        result = subprocess.run([program], capture_output=True, text=True, env=environment)
        assert result.returncode == 0, result.stdout + result.stderr
        assert int(result.stdout.split()[-1]) == 76


def test_the_handlers_inside_xla(objects, tmp_path):
    library = tmp_path / "sanitized.so"
    subprocess.run([*COMPILER, "-shared", *objects[0], objects[1], "-o", library], check=True)
    runtimes = [
        subprocess.check_output([COMPILER[0], f"-print-file-name={name}"], text=True).strip()
        for name in ("libasan.so", "libstdc++.so")
    ]
    environment = {
        "LD_PRELOAD": " ".join(runtimes),
        "ASAN_OPTIONS": "detect_leaks=0:malloc_context_size=0",
    }
    result = subprocess.run(
        [sys.executable, "-c", THROUGH_THE_HANDLERS, library],
        capture_output=True,
        text=True,
        env=os.environ | environment | {"BGN_JAX_BACKEND": "native"},
    )
    assert result.stdout == "clean\n", result.stderr
