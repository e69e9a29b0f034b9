import shutil
import subprocess
import sys

import jax
import numpy as np
import pytest

import bgn_jax as bgn
from bgn_jax.linalg import backend, native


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


def test_a_library_from_other_sources_is_refused_before_any_call(monkeypatch, tmp_path):
    shutil.copytree(native._PACKAGE, tmp_path / "copy", ignore=shutil.ignore_patterns("*.py*"))
    library = native._library_path()
    monkeypatch.setattr(native, "_library_path", lambda: library)
    monkeypatch.setattr(native, "_PACKAGE", tmp_path / "copy")
    for name in ("_library", "load"):
        monkeypatch.setattr(native, name, getattr(native, name).__wrapped__)
    assert native._library()
    with (tmp_path / "copy" / "integrate" / "kernel" / "contract.h").open("a") as header:
        header.write("struct More;")
    with pytest.raises(OSError, match="another version"):
        native.run_directly(*[np.zeros((1, 3, 2))] * 3, None)


def test_import_changes_no_jax_setting_and_float32_runs():
    program = (
        "import jax; before = dict(jax.config.values); import bgn_jax as bgn;"
        "assert before == {k: jax.config.values[k] for k in before};"
        "print(bgn.step(bgn.shapes.ellipse(), 0.01).nodes.dtype)"
    )
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "float32\n"
