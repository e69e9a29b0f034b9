"""Runs with `tol=`. For each name on standard input it prints the seconds of that run.

It uses public names only, so it also runs on a release.
"""

import functools
import sys
import time

import jax
import jax.numpy as jnp

import bgn_jax as bgn


def cases():
    flows, flower = bgn.flows, bgn.shapes.flower(elements=1024)
    solve = functools.partial(bgn.solve, tol=1e-5, throw=False)
    foam = functools.partial(solve, t_end=0.25, flow=flows.AreaPreserving())
    film = flows.SurfaceDiffusion(ends=bgn.ends.Wall(2.4))
    forced = flows.CurveShortening(lambda x, t: 1 + jnp.sin(x[0]))
    ellipses = [bgn.shapes.ellipse(1.5 + i / 32, 1, 256) for i in range(32)]
    runs = {
        "curve shortening, 1,024 nodes": (solve, flower, 0.25),
        "its `grad`": (jax.jit(jax.grad(lambda c: solve(c, 0.25).final.length())), flower),
        "area-preserving flow, 1,024 nodes": (foam, flower),
        "its `grad` ": (jax.jit(jax.grad(lambda c: foam(c).final.length())), flower),
        "a forcing that reads the place, 1,024 nodes": (
            functools.partial(solve, flow=forced),
            flower,
            0.25,
        ),
        "surface diffusion of an ellipse to rest, 256 nodes": (
            functools.partial(solve, flow=flows.SurfaceDiffusion()),
            ellipses[16],
            1e6,
        ),
        "a `sweep` of 32 such runs": (
            functools.partial(bgn.sweep, tol=1e-5, flow=flows.SurfaceDiffusion()),
            ellipses,
            1e6,
        ),
        "a film that retracts, 1,024 nodes": (
            functools.partial(solve, flow=film),
            bgn.shapes.film(20, 1, 1024),
            30.0,
        ),
    }
    return {name: functools.partial(*run) for name, run in runs.items()}


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    runs = cases()
    print("|".join(runs), flush=True)
    for name in sys.stdin:
        start = time.perf_counter()
        jax.block_until_ready(runs[name.removesuffix("\n")]())
        print(time.perf_counter() - start, flush=True)
