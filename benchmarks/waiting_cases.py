"""One waiting time in a fresh process, from the end of `import jax`: CASE OUTLINES.

It uses public names only, so it also runs on the release.
"""

import contextlib
import io
import statistics
import sys
import time
import warnings

import jax

START = time.perf_counter()


def _command(*words):
    from bgn_jax.cli import main

    sys.argv = ["bgn", *words]
    try:
        with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
            main()
    except SystemExit as end:
        if end.code:
            raise


def _warm(run):
    times = []
    for _ in range(16):
        start = time.perf_counter()
        jax.block_until_ready(run())
        times.append(time.perf_counter() - start)
    return statistics.median(times[1:])


def seconds(case, outlines):
    jax.config.update("jax_enable_x64", True)
    import bgn_jax as bgn

    if case == "solves":
        for nodes in (32, 64, 128, 256):
            for steps in (10, 20, 40):
                float(bgn.solve(bgn.shapes.ellipse(2, 1, nodes), 0.25, steps).final.area())
    elif case in ("grad", "jit-grad"):
        slope = jax.grad(lambda curve: bgn.solve(curve, 0.25, 100, throw=False).final.length())
        slope = slope if case == "grad" else jax.jit(slope)
        jax.block_until_ready(slope(bgn.shapes.ellipse(2, 1, 256)))
    elif case == "evolve":
        _command("evolve", outlines)
    elif case == "verify":
        _command("verify", "ellipse")
    elif case == "cell":
        cell = bgn.read_curves(outlines, 1024)[0]
        t_end = float(cell.area()) / 12.566
        return _warm(lambda: bgn.solve(cell, t_end, tol=1e-5))
    return time.perf_counter() - START


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print(seconds(*sys.argv[1:]))
