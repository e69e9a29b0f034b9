import os
from pathlib import Path
from unittest import mock

import jax
import matplotlib
import pytest
from hypothesis import HealthCheck, settings

jax.config.update("jax_enable_x64", True)
jax.config.update("jax_num_cpu_devices", 2)
if jax.__version__.startswith("0.10."):
    # Most of the suite's time is compilation, which the older code generator halves. What
    # runs as a process of its own keeps the default one: see test_default_options.py.
    with mock.patch.dict(os.environ, XLA_FLAGS="--xla_cpu_use_fusion_emitters=false"):
        jax.jit(abs)(1.0)
matplotlib.use("agg")
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=25,
    database=None,
    suppress_health_check=[HealthCheck.function_scoped_fixture, HealthCheck.too_slow],
)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def _private_compilation_cache(tmp_path_factory):
    """Commands under test must not touch the user's cache. All test processes share this one."""
    base = tmp_path_factory.getbasetemp()
    folder = (base.parent if "PYTEST_XDIST_WORKER" in os.environ else base) / "cache"
    # So does a test run that a test starts.
    folder = Path(os.environ.setdefault("BGN_JAX_TEST_CACHE", str(folder)))
    os.environ["XDG_CACHE_HOME"] = str(folder)
    jax.config.update("jax_compilation_cache_dir", str(folder / "bgn-jax"))


@pytest.fixture(scope="module", autouse=True)
def _room_for_programs():
    """Each compiled program holds memory maps. Linux allows 65,530, and then XLA crashes.

    Clearing JAX's caches is a last resort, since it too may crash (jax-ml/jax#15973).
    """
    maps = Path("/proc/self/maps")
    if maps.exists() and maps.read_bytes().count(b"\n") > 52_000:
        jax.clear_caches()


@pytest.fixture(params=["native", pytest.param("portable", marks=pytest.mark.slow)])
def backend(request, monkeypatch):
    monkeypatch.setenv("BGN_JAX_BACKEND", request.param)
    return request.param


@pytest.fixture
def unoptimised():
    """For tests that compile long programs for tiny curves."""
    jax.config.update("jax_disable_most_optimizations", True)
    yield
    jax.config.update("jax_disable_most_optimizations", False)


@pytest.fixture
def real_outlines():
    """Third-party data is not part of the project. BGN_JAX_OUTLINES names a folder of it."""
    beside = Path(__file__).parents[2] / "shared" / "outlines"
    folder = Path(os.environ.get("BGN_JAX_OUTLINES", beside))
    if not folder.is_dir():
        pytest.skip("no folder of real outlines")
    return folder


@pytest.fixture
def compilations(caplog):
    """A function that counts the compilations so far in this test, by the start of their name."""
    jax.config.update("jax_log_compiles", True)  # for every thread, unlike the context manager
    yield lambda name: sum(line.startswith(f"Compiling jit({name}") for line in caplog.messages)
    jax.config.update("jax_log_compiles", False)
