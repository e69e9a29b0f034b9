"""Runs a library that a damaged file could crash in a process of its own."""

import os
import subprocess
import sys
from pathlib import Path

from bgn_jax.io import limits

# The script starts only once its memory is bounded, where the system can do that.
_START = """
import contextlib, runpy, sys
with contextlib.suppress(ImportError, OSError, ValueError):
    import resource
    resource.setrlimit(resource.RLIMIT_DATA, (int(sys.argv[2]),) * 2)
runpy.run_path(sys.argv[1], run_name="__main__")
"""


def run_script(script: Path, data: bytes, environment: dict[str, str] | None = None) -> bytes:
    """What it writes for this input. Its last words become a ValueError if it fails."""
    command = [sys.executable, "-P", "-c", _START, str(script), str(limits.MAX_CHILD_BYTES)]
    env = os.environ | {"OPENBLAS_NUM_THREADS": "1"} | (environment or {})
    try:
        child = subprocess.run(
            command, input=data, capture_output=True, env=env, timeout=limits.MAX_CHILD_SECONDS
        )
    except subprocess.TimeoutExpired:
        raise limits.LimitError(
            f"Reading it takes more than {limits.MAX_CHILD_SECONDS} s. Split or thin it."
        ) from None
    if child.returncode:
        last_words = child.stderr.decode(errors="replace").strip().rpartition("\n")[2]
        raise ValueError(last_words.partition("Error: ")[2] or last_words or "it is damaged")
    return child.stdout
