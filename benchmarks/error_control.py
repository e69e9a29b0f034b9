"""Runs with `tol=` beside those of the last release, for docs/speed.md."""

import contextlib
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.timing import hardware, markdown, write_section
from benchmarks.waiting import release_python

RELEASE = "005c590"
ROUNDS = 21


def _seconds(process, name):
    print(name, file=process.stdin, flush=True)
    return float(process.stdout.readline())


def ratios(wanted=""):
    """Two processes take turns, so that a busy moment of the machine falls on both."""
    program = Path(__file__).with_name("error_control_cases.py")
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with contextlib.ExitStack() as stack:
        folder = stack.enter_context(tempfile.TemporaryDirectory())
        both = [
            stack.enter_context(subprocess.Popen([python, program], cwd=folder, **pipes))
            for python in (sys.executable, release_python(RELEASE))
        ]
        names, _ = (own.stdout.readline().removesuffix("\n").split("|") for own in both)
        for name in (name for name in names if wanted in name):
            first, *warm = ([_seconds(own, name) for own in both] for _ in range(ROUNDS + 1))
            ratio = statistics.median(now / then for now, then in warm)
            yield name.strip(), f"{ratio:.2f}", f"{first[0] / first[1]:.2f}"


def main():
    table = markdown(["case", "warm", "first call"], list(ratios()))
    write_section("speed.md", "error-control", f"Measured on {hardware()}.\n\n{table}")


if __name__ == "__main__":
    main()
