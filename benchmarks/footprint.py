"""Compile time and peak memory of one case, in a fresh process: CASE SIZE DEGREE."""

import json
import re
import resource
import sys
from pathlib import Path

import jax
import numpy as np

import bgn_jax as bgn
from benchmarks.timing import once


def _peak_gigabytes():
    status = Path("/proc/self/status")
    if status.exists():  # On Linux ru_maxrss starts from the parent's peak.
        return int(re.search(r"VmHWM:\s*(\d+)", status.read_text())[1]) * 1024 / 1e9
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e9


def main(case, size, degree):
    jax.config.update("jax_enable_x64", True)
    if case == "solve":
        curve = bgn.shapes.ellipse(2, 1, size // degree, degree)

        def run():
            return bgn.solve(curve, 0.01, steps=10)

    elif case == "sweep":
        nodes = np.asarray(bgn.shapes.ellipse(2, 1, 128).nodes)
        curves = bgn.Curve(np.linspace(1, 2, size)[:, None, None] * nodes)

        def run():
            bgn.sweep(curves, 0.25, steps=10, throw=True)

    else:
        x = bgn.analysis.SmoothCurve.from_curve(bgn.shapes.ellipse(2, 1, 128, 8))

        def run():
            assert bgn.analysis.stability_factor(x, 0.01, size, degree, "adapted-hilbert").converged

    first, warm = once(run), once(run)
    print(json.dumps({"first": first, "warm": warm, "gigabytes": _peak_gigabytes()}))


if __name__ == "__main__":
    main(sys.argv[1], *map(int, sys.argv[2:]))
