"""The commands as processes."""

import signal
import subprocess
import sys
import time

import pytest

import bgn_jax
from bgn_jax.cli import options
from bgn_jax.ends.labels import END_NAMES
from bgn_jax.energies.families import ENERGY_NAMES
from bgn_jax.io.writers.coordinates import OUTLINE_FORMATS
from bgn_jax.schemes.method import FLOWS, SCHEME_NAMES


def test_help_imports_no_jax():
    program = """
import sys
from bgn_jax.cli import app
for command in ("", "evolve", "sweep", "converge", "stability", "verify", "check-gpu"):
    app([*command.split(), "--help"], standalone_mode=False)
assert not {"jax", "jaxlib", "equinox", "scipy"} & set(sys.modules)
"""
    assert (
        subprocess.check_output([sys.executable, "-c", program], text=True).count("Example:") == 7
    )


def test_help_lists_what_the_library_has():
    assert options.SHAPE_NAMES.replace("-", "_").split(", ") == bgn_jax.shapes.__all__[:-1]
    assert (options.ENERGY_NAMES, options.END_NAMES) == (ENERGY_NAMES, END_NAMES)
    assert options.FLOW_NAMES.split(", ") == list(FLOWS)
    assert options.SCHEME_NAMES == SCHEME_NAMES
    assert set(OUTLINE_FORMATS) < set(options.EVOLVE_FORMATS)


def test_every_public_name_loads():
    assert all(getattr(bgn_jax, name).__name__.endswith(name) for name in bgn_jax.__all__)
    assert set(bgn_jax.__all__) <= set(dir(bgn_jax))


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
@pytest.mark.parametrize("command", ["evolve -o a.csv", "sweep -o out --flow area-preserving"])
def test_ctrl_c_stops_a_long_run(command, tmp_path):
    """The first runs natively, and the second in a compiled loop."""
    program = """
import signal, sys
from bgn_jax.integrate.native import direct
from bgn_jax.integrate.parallel import batches
signal.signal(signal.SIGINT, signal.default_int_handler)
def telling(f):
    return lambda *args: (print(flush=True), f(*args))[1]
direct._over_levels, batches._run_chunk = telling(direct._over_levels), telling(batches._run_chunk)
from bgn_jax.cli import main
main()
"""
    words = [*command.split(), "circle", "--time", "0.1", "--steps", "100000000"]
    arguments = [sys.executable, "-c", program, *words]
    with subprocess.Popen(
        arguments, cwd=tmp_path, stdout=subprocess.PIPE, stderr=subprocess.PIPE
    ) as run:
        try:
            run.stdout.readline()
            time.sleep(4 if "sweep" in command else 0.3)
            run.send_signal(signal.SIGINT)
            assert run.wait(2) == 130
            assert b"Traceback" not in run.stderr.read()
        finally:
            run.kill()
    assert {path.name for path in tmp_path.rglob("*")} <= {"out", "sweep.json"}
