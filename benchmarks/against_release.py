"""`make bench-release`: prints the times of the checkout over those of the last release."""

import contextlib
import statistics
import subprocess
import sys
import sysconfig
import tempfile
from pathlib import Path

from benchmarks import waiting
from benchmarks.timing import DOCS, hardware

RELEASE = "005c590"
ROUNDS = 21


def release_python(commit):
    """An environment with the release's bgn-jax, and this one's other packages."""
    home = Path(sys.prefix) / f"release-{commit}"
    python, done = home / "bin" / "python", home / "installed"
    if not done.exists():
        subprocess.run([sys.executable, "-m", "venv", "--clear", home], check=True)
        with tempfile.TemporaryDirectory() as source:
            archive = subprocess.check_output(["git", "archive", commit], cwd=DOCS.parent)
            subprocess.run(["tar", "-x", "-C", source], input=archive, check=True)
            subprocess.run([python, "-m", "pip", "install", "-q", "--no-deps", source], check=True)
        own = sysconfig.get_path("purelib", vars={"base": home})
        Path(own, "others.pth").write_text(sysconfig.get_path("purelib"))
        done.touch()
    return python


def _seconds(process, name):
    print(name, file=process.stdin, flush=True)
    return float(process.stdout.readline())


def ratios(wanted=""):
    """Two processes take turns, so that a busy moment of the machine falls on both."""
    program = Path(__file__).with_name("release_cases.py")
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


def main(wanted=""):
    print(f"On {hardware()}. Warm, and the first call:")
    for name, warm, first in ratios(wanted):
        print(warm, first, name, flush=True)
    if not wanted:
        for name, (now, then), _ in waiting.rows(sys.executable, release_python(RELEASE)):
            print(f"{now / then:.2f}", name, flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
