"""For each name on standard input it prints the seconds of that run.

It uses public names only, so it also runs on a release.
"""

import functools
import sys
import time

import jax
import jax.numpy as jnp

import bgn_jax as bgn


def with_equal_steps():
    def run(curve, steps, **options):
        return functools.partial(bgn.solve, curve, 0.25, steps, throw=False, **options)

    def slope(curve, steps, **options):
        own = jax.grad(lambda curve: run(curve, steps, **options)().final.length())
        return functools.partial(jax.jit(own), curve)

    flows, ellipse = bgn.flows, functools.partial(bgn.shapes.ellipse, 2, 1)
    diffusion, contact, long = flows.SurfaceDiffusion(), bgn.events.contact, ellipse(4096)
    sizes = {64: 8000, 256: 4000, 4096: 1000, 131_072: 50, 10**6: 10}
    batch = bgn.Curve(jnp.linspace(1, 2, 1024)[:, None, None] * ellipse(256).nodes)
    crystal = flows.SurfaceDiffusion(energy=bgn.energies.KFold(4, 0.05))
    film = flows.SurfaceDiffusion(ends=bgn.ends.Wall(2.2, 100))
    return {
        **{f"P1, {n:,} nodes": run(ellipse(n), steps) for n, steps in sizes.items()},
        "P1 `sweep`": functools.partial(bgn.sweep, batch, 0.25, 100),
        "P1 `grad`": slope(long, 1000),
        "P1 with `events.contact`": run(bgn.shapes.spiral(elements=4096), 500, stop=contact),
        "P3": run(ellipse(1365, 3), 500),
        "P3 `grad`": slope(ellipse(341, 3), 200),
        "surface diffusion": run(long, 500, flow=diffusion),
        "surface diffusion with `events.contact`": run(long, 500, flow=diffusion, stop=contact),
        "a crystal": run(long, 500, flow=crystal),
        "a film": run(bgn.shapes.cap(2, 2, 4095), 500, flow=film),
        "a torus": run(bgn.shapes.torus(3, 1, 4096), 500, flow=flows.Axisymmetric(diffusion)),
    }


def with_tol():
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
    return {f"tol: {name}": functools.partial(*run) for name, run in runs.items()}


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    runs = with_equal_steps() | with_tol()
    print("|".join(runs), flush=True)
    for name in sys.stdin:
        start = time.perf_counter()
        jax.block_until_ready(runs[name.removesuffix("\n")]())
        print(time.perf_counter() - start, flush=True)
