"""`make bench`: times bgn-jax beside its baselines, and writes docs/speed.md's tables and plot."""

import functools
import json
import os
import subprocess
import sys
from unittest import mock

import jax
import numpy as np

import bgn_jax as bgn
from benchmarks import (
    accuracy_race,
    baselines,
    flows,
    grains,
    labels,
    lane_loop,
    model_costs,
    numba_loop,
    remeshing,
    smoothing,
    tracking,
    waiting,
)
from benchmarks.timing import DOCS, hardware, markdown, side_by_side, write_section
from bgn_jax.plot.axes import panels, save_figure

T_END = 0.25
SIZES = {64: 8000, 256: 4000, 4096: 1000, 131_072: 50}  # nodes: steps


def _solve(curve, steps):
    return bgn.solve(curve, T_END, steps).final.nodes


def _portable(curve, steps):
    with mock.patch.dict(os.environ, BGN_JAX_BACKEND="portable"):
        return _solve(curve, steps)


def single_curves():
    """Nanoseconds per node and step, for each solver and size."""
    costs = {}
    for nodes, steps in SIZES.items():
        curve = bgn.shapes.ellipse(2, 1, nodes)
        x = np.asarray(curve.nodes)
        runs = {
            "bgn-jax": (_solve, curve, steps),
            "Numba loop": (lambda x, m: numba_loop.evolve(x, T_END, m), x, steps),
            "bgn-jax, portable": (_portable, curve, steps // 10),
            "SciPy sparse LU": (lambda x, m: baselines.scipy_sparse(x, T_END, m), x, steps // 40),
        }
        if nodes <= 256:
            runs["dense JAX"] = (lambda x, m: baselines.jax_dense(x, T_END, m), x, 5)
        calls = {name: functools.partial(*run) for name, run in runs.items()}
        # The slow baselines would push the close pair out of the caches.
        pair = {name: calls.pop(name) for name in ("bgn-jax", "Numba loop")}
        times = side_by_side(31, **pair) | side_by_side(5, **calls)
        for name, (run, start, count) in runs.items():
            # A baseline that solved another problem would make the ratio meaningless.
            np.testing.assert_allclose(run(start, count), _solve(curve, count), atol=1e-6)
            costs.setdefault(name, {})[nodes] = times[name].seconds / (nodes * count) * 1e9
    return costs


def _ratio(first, second, rounds=15):
    times = side_by_side(rounds, first=first, second=second)
    return times["first"].seconds / times["second"].seconds


def other_ratios():
    curve, cubic = bgn.shapes.ellipse(2, 1, 4096), bgn.shapes.ellipse(2, 1, 1365, 3)
    batch = np.linspace(1, 2, 1024)[:, None, None] * np.asarray(bgn.shapes.ellipse(2, 1, 256).nodes)
    curves, large = bgn.Curve(batch), [bgn.shapes.ellipse(2, 1, n) for n in (10**6, 10**5)]
    numba = functools.partial(numba_loop.evolve, np.asarray(curve.nodes), T_END, 1000)
    sweeps = side_by_side(
        ours=lambda: bgn.sweep(curves, T_END, 100),
        limit=lambda: lane_loop.evolve(batch, T_END, 100),
        numba=lambda: numba_loop.evolve(batch, T_END, 100),
    )
    np.testing.assert_allclose(
        lane_loop.evolve(batch, T_END, 100), bgn.sweep(curves, T_END, 100).final.nodes, atol=1e-9
    )
    for name, key in (("`sweep`", "ours"), ("the C++ lane loop", "limit")):
        yield (
            f"{name}, 1,024 curves of 256 nodes, 100 steps, over Numba on all cores",
            sweeps[key].seconds / sweeps["numba"].seconds,
        )
    yield (
        "P3 `solve`, 4,095 nodes, over the P1 Numba loop",
        _ratio(lambda: _solve(cubic, 1000), numba),
    )
    yield (
        "time per node at 10⁶ nodes over that at 10⁵",
        _ratio(*(functools.partial(_solve, c, 100) for c in large), rounds=5) / 10,
    )


def event_and_error_control_ratios():
    for name, curve, options in (
        ("curve shortening", bgn.shapes.spiral(elements=4096), {}),
        (
            "surface diffusion",
            bgn.shapes.ellipse(2, 1, 4096),
            {"flow": bgn.flows.SurfaceDiffusion()},
        ),
    ):
        run = functools.partial(bgn.solve, curve, T_END, 500, **options)
        yield (
            f"{name} with `events.contact` over without, 4,096 nodes",
            _ratio(functools.partial(run, stop=bgn.events.contact), run),
        )
    flower = bgn.shapes.flower(elements=1024)
    for name, flow in (
        ("curve shortening", None),
        ("area-preserving flow", bgn.flows.AreaPreserving()),
    ):

        def length(curve, flow=flow):
            return bgn.solve(curve, T_END, tol=1e-5, flow=flow, throw=False).final.length()

        yield (
            f"`grad` with `tol=1e-5` over the run, {name}, 1,024 nodes",
            _ratio(*(functools.partial(f, flower) for f in (jax.jit(jax.grad(length)), length))),
        )


def footprints():
    cases = [("solve", n, 1, backend) for backend in ("", "portable") for n in (256, 4096, 10**6)]
    cases += [("solve", 4095, 3, ""), ("sweep", 100_000, 1, ""), ("probe", 4096, 1, "")]
    names = {
        "solve": "`solve`, {size:,} P{degree} nodes, 10 steps",
        "sweep": "`sweep`, {size:,} curves of 128 nodes, 10 steps",
        "probe": "`stability_factor`, {size:,} P1 elements, `adapted-hilbert`, τ = 0.01",
    }
    for case, size, degree, backend in cases:
        command = [sys.executable, "-m", "benchmarks.footprint", case, str(size), str(degree)]
        environment = os.environ | {"BGN_JAX_BACKEND": backend}
        found = json.loads(subprocess.check_output(command, env=environment))
        yield (
            names[case].format(size=size, degree=degree) + (f", {backend}" if backend else ""),
            f"{found['first'] - found['warm']:.1f} s",
            f"{found['warm']:.2g} s",
            f"{found['gigabytes']:.2f} GB",
        )


def draw(costs):
    figure, (ax,) = panels(1, (6, 3.8))
    for name, by_size in costs.items():
        ax.loglog(list(by_size), list(by_size.values()), "o-", label=name)
    ax.set(xlabel="nodes", ylabel="nanoseconds per node and step")
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, fontsize="small")
    save_figure(DOCS / "figures" / "speed.png", figure)


def main():
    jax.config.update("jax_enable_x64", True)
    costs = single_curves()
    ours = costs["bgn-jax"]
    ratios = [
        (f"P1 `solve`, {n:,} nodes, over the Numba loop", ours[n] / costs["Numba loop"][n])
        for n in SIZES
    ]
    ratios += other_ratios()
    ratios += event_and_error_control_ratios()
    portable = costs["bgn-jax, portable"][4096] / ours[4096]
    ratios.append(("portable back end over the default, 4,096 nodes", portable))
    speedups, settings = accuracy_race.race()
    rows = [(name, f"{ratio:.2f}") for name, ratio in ratios]
    for name, speedup in speedups.items():
        rows.append((f"2:1 ellipse to an error of 1.4e-4, curvey over {name}", f"{speedup:,.0f}"))
    table = markdown(["case", "time ratio"], rows)
    write_section("speed.md", "ratios", f"Measured on {hardware()}.\n\n{table}\n\n{settings}")
    rows = [
        [name, *(f"{by_size[n]:,.0f}" if n in by_size else "" for n in SIZES)]
        for name, by_size in costs.items()
    ]
    header = ["ns per node and step", *(f"{n:,} nodes" for n in SIZES)]
    write_section("speed.md", "costs", markdown(header, rows))
    draw(costs)
    header = ["case", "tracing and compiling", "warm run", "peak memory"]
    write_section("speed.md", "footprints", markdown(header, list(footprints())))
    flows.main()
    model_costs.main()
    remeshing.main()
    tracking.main()
    labels.main()
    smoothing.main()
    grains.main()
    waiting.main()


if __name__ == "__main__":
    main()
