import os
import platform
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import jax
import numpy as np
import pytest

import bgn_jax as bgn
from bgn_jax.linalg import backend, native

KERNEL = Path(native.__file__).parent / "kernel"
SANITIZE = ["-fsanitize=address,undefined", "-fno-sanitize-recover=all"]


@pytest.mark.parametrize(
    ("position", "wrong", "complaint"),
    [
        (0, np.ones(3), "scales"),
        (1, np.ones((1, 8)), "weights"),
        (2, np.ones((1, 7)), "nodal entry"),
        (6, np.ones((1, 8), np.float32), "right-hand side"),
        (6, None, "b right-hand sides"),
    ],
)
def test_the_kernel_checks_its_buffers(position, wrong, complaint):
    native.load()
    operands = [np.ones(2), np.ones((1, 9))] + [np.ones((1, 8))] * 5
    operands[position : position + 1] = [] if wrong is None else [wrong]
    call = jax.ffi.ffi_call(native.TARGET, [jax.ShapeDtypeStruct((1, 8), np.float64)] * 2)
    with pytest.raises((ValueError, jax.errors.JaxRuntimeError), match=complaint):
        jax.block_until_ready(call(*operands))


def test_a_missing_kernel_warns_once_unless_it_was_demanded(monkeypatch):
    def fail():
        raise OSError("not built")

    monkeypatch.setattr(native, "load", fail)
    monkeypatch.delenv("BGN_JAX_BACKEND", raising=False)
    backend._default_backend.cache_clear()
    try:
        with pytest.warns(UserWarning, match="not built.*C\\+\\+17 compiler") as caught:
            assert [backend.active_backend() for _ in range(2)] == ["portable"] * 2
        assert len(caught) == 1
    finally:
        backend._default_backend.cache_clear()
    for name, message in (("native", "can't be loaded"), ("fast", "'native' or 'portable'")):
        monkeypatch.setenv("BGN_JAX_BACKEND", name)
        with pytest.raises(ValueError, match=message):
            bgn.step(bgn.shapes.circle(), 0.01)


def test_import_changes_no_jax_setting_and_float32_runs():
    program = (
        "import jax; before = dict(jax.config.values); import bgn_jax as bgn;"
        "assert before == {k: jax.config.values[k] for k in before};"
        "print(bgn.step(bgn.shapes.ellipse(), 0.01).nodes.dtype)"
    )
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "float32\n"


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="needs the sanitizer runtimes")
def test_the_elimination_is_clean_under_the_sanitizers(tmp_path):
    compiler = [os.environ.get("CXX", "c++"), "-std=c++17", *SANITIZE, f"-I{KERNEL}"]
    sets = {"baseline": (16, [])}
    if platform.machine() == "x86_64":
        sets |= {"avx2": (32, ["-mavx2", "-mfma"]), "avx512": (64, ["-mavx512f", "-mfma"])}
        compiler.append("-DBGN_X86")

    def build(name):
        width, flags = sets[name]
        defines = [f"-DBGN_ISA={name}", f"-DBGN_VECTOR_BYTES={width}", "-DBGN_NO_INLINE"]
        target = tmp_path / f"{name}.o"
        subprocess.run(
            [*compiler, *defines, *flags, "-c", KERNEL / "ring.cc", "-o", target], check=True
        )
        return target

    with ThreadPoolExecutor() as pool:
        objects = list(pool.map(build, sets))
    driver, program = Path(__file__).with_name("sanitize.cc"), tmp_path / "sanitize"
    subprocess.run([*compiler, "-O1", driver, *objects, "-o", program], check=True)
    result = subprocess.run([program], capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr
    assert int(result.stdout.split()[-1]) >= 76 * 6
