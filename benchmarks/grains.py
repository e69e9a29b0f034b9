"""Grain growth beside Surface Evolver, and the growth of its time and memory, for docs/speed.md.

Both start from one Voronoi diagram and run to t = 1. Each tries its settings from the cheapest on,
and takes the first whose total length is within 1% of a run at tol=3e-4. Where Evolver blows up at
all of them, its time is scaled from the largest diagram that it finishes.
"""

import functools
import json
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import jax
import numpy as np

import bgn_jax as bgn
from benchmarks.timing import hardware, markdown, once, write_section

SIZES, WITHIN = (10_000, 5000, 2500, 1000, 500), 0.01
TOLS = (1e-2, 7e-3, 5e-3, 3e-3, 2e-3, 1e-3)
# The longest edge and the time step.
SETTINGS = (
    (0.8, 0.01),
    (0.6, 0.008),
    (0.6, 0.005),
    (0.5, 0.004),
    (0.5, 0.002),
    (0.4, 0.002),
    (0.3, 0.002),
    (0.4, 0.001),
    (0.3, 0.001),
)
USUAL = 0.3, 0.002
SCRIPT = """read
quiet on; autopop on; autochop on; autochop_length := {longest}
area_normalization on; effective_area on; m {step}
first := sum(edge, length); began := clock
{{ g 1; if total_energy > 2 * first then quit 1 }} {steps}
quiet off; printf "result %.9g %.9g\\n", sum(edge, length), clock - began
quit 0
"""
_PATIENCE = 120


def evolver(program, net, longest, step):
    """The total length and the seconds of the steps alone; NaN if it blows up."""
    with tempfile.TemporaryDirectory() as folder:
        bgn.write_curves(path := Path(folder) / "start.fe", net)
        with path.open("a") as file:
            file.write(SCRIPT.format(longest=longest, step=step, steps=round(1 / step)))
        try:
            options = {"capture_output": True, "text": True, "timeout": _PATIENCE, "input": ""}
            said = subprocess.run([program, "-x", path], cwd=folder, check=False, **options).stdout
        except subprocess.TimeoutExpired:
            said = ""
    found = re.search(r"result (\d\S*) (\S+)", said)
    return tuple(map(float, found.groups())) if found else (np.nan, np.nan)


@functools.cache
def start_and_length(count):
    net = bgn.shapes.voronoi(count, elements=1)
    return net, bgn.track(net, 1.0, tol=3e-4).lengths[-1]


def our_best():
    net, exact = start_and_length(SIZES[0])
    errors = ((tol, bgn.track(net, 1.0, tol=tol).lengths[-1] / exact - 1) for tol in TOLS)
    tol, error = next(own for own in errors if abs(own[1]) < WITHIN)
    seconds = np.median([once(lambda: bgn.track(net, 1.0, tol=tol).t) for _ in range(3)])
    return "`track`", f"`tol={tol:g}`", SIZES[0], error, seconds


def their_best(program, settings, within):
    for count in SIZES:
        for longest, step in settings:
            length, seconds = evolver(program, bgn.shapes.voronoi(count, elements=1), longest, step)
            error = np.nan if np.isnan(length) else length / start_and_length(count)[1] - 1
            print(count, longest, step, f"{error:+.2%}", seconds, file=sys.stderr, flush=True)
            if abs(error) < within:
                named = f"`autochop {longest}`, `scale {step}`"
                return [("Surface Evolver", named, count, error, seconds * SIZES[0] / count)]
    return []


def race(program):
    found = [
        our_best(),
        *their_best(program, SETTINGS, WITHIN),
        *their_best(program, [USUAL], np.inf),
    ]
    rows = [
        [
            name,
            settings,
            f"{count:,}",
            f"{error:+.2%}",
            f"{seconds:.1f} s",
            f"{found[0][-1] / seconds:.2f}",
        ]
        for name, settings, count, error, seconds in found
    ]
    return markdown(
        ["", "settings", "grains run", "error", "time for 10,000", "`track` over it"], rows
    )


def _peak():
    """In MiB. `ru_maxrss` would begin with that of the parent."""
    return int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]) / 1024


def alone(count):
    """In a process of its own: a warm run's seconds, and the memory over that of a tiny run."""
    bgn.track(bgn.shapes.voronoi(10), 0.1)
    before, net = _peak(), bgn.shapes.voronoi(count)
    seconds = [once(lambda: bgn.track(net, 1.0, tol=1e-2).t) for _ in range(2)]
    return seconds[1], _peak() - before


def growth():
    before = None
    for count in (1000, 10_000, 100_000):
        own = np.array(
            json.loads(
                subprocess.check_output([sys.executable, "-m", "benchmarks.grains", str(count)])
            )
        )
        ratios = ("", "") if before is None else (f"{ratio:.1f}" for ratio in own / before)
        yield f"{count:,}", f"{own[0]:.1f} s", f"{own[1]:,.0f} MiB", *ratios
        before = own


def main():
    program = next(
        filter(None, map(shutil.which, ("evolver-nox-d", "evolver-nox", "evolver"))), None
    )
    if program is None:
        print("Surface Evolver is not installed (Debian: evolver-nox), so its figures stay.")
    else:
        write_section("speed.md", "evolver", f"Measured on {hardware()}.\n\n{race(program)}")
    header = ["grains", "warm run", "peak memory", "time ratio", "memory ratio"]
    write_section("speed.md", "grains", markdown(header, list(growth())))


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    print(json.dumps(alone(int(sys.argv[1])))) if sys.argv[1:] else main()
