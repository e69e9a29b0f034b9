"""Time to a given accuracy: the 2:1 ellipse to T = 0.25, with the best settings of each side."""

import functools
import itertools

import jax
import numpy as np
import shapely

import bgn_jax as bgn
from benchmarks.baselines import curvey_flow
from benchmarks.timing import side_by_side
from bgn_jax.analysis import symmetric_difference

T_END, TARGET = 0.25, 1.4e-4


def _curvey_candidates(reference):
    """With and without resampling, the fewest steps that reach the target.

    Its time goes with the steps, hardly with the nodes. It is explicit: τ ≤ h² / 2.
    """
    grid = sorted(
        (round(factor * 2 * T_END * (nodes / 9.69) ** 2), nodes)
        for nodes in (384, 448, 512, 576, 640, 768)
        for factor in (1.1, 1.5, 2)
    )
    for resample in (None, "cubic"):
        for steps, nodes in grid:
            x = np.asarray(bgn.shapes.ellipse(2, 1, nodes).nodes)
            run = functools.partial(curvey_flow, x, T_END, steps, resample)
            with np.errstate(all="ignore"):
                points = run()
            # An unstable run ends in a tangle, which takes long to measure and can't win.
            sound = np.isfinite(points).all() and shapely.linearrings(points).is_simple
            if sound and (error := symmetric_difference(reference, bgn.Curve(points))) <= TARGET:
                yield f"{nodes} nodes, {steps} steps, resampling {resample}", run, error
                break


def _own_candidates(reference):
    for (degree, elements), (order, steps) in itertools.product(
        ((3, 16), (4, 12), (4, 16)), ((4, 1), (4, 2), (3, 4))
    ):
        options = {"steps": steps, "scheme": bgn.schemes.Extrapolated(order), "throw": False}
        solve = jax.jit(lambda curve, options=options: bgn.solve(curve, T_END, **options).final)
        run = functools.partial(solve, bgn.shapes.ellipse(2, 1, elements, degree))
        if (error := symmetric_difference(reference, run())) <= TARGET:
            name = (
                f"{elements} P{degree} elements, {steps} steps of Extrapolated({order}) under jit"
            )
            # A run this short is timed in a row of 100, like curvey's thousands of steps.
            yield name, lambda run=run: [jax.block_until_ready(run()) for _ in range(100)], error


def _p1_candidates(reference):
    """Degree 1 with error control and otherwise default options, as the commands run it."""
    for nodes, tol in itertools.product((384, 512, 768, 1024), (1e-4, 3e-5, 1e-5)):
        curve = bgn.shapes.ellipse(2, 1, nodes)
        run = functools.partial(bgn.solve, curve, T_END, tol=tol)
        if (error := symmetric_difference(reference, run().final)) <= TARGET:
            yield f"{nodes} nodes, tol={tol:g}", lambda run=run: [run() for _ in range(100)], error


def _fastest(candidates):
    times = side_by_side(1, **{name: run for name, run, _ in candidates})
    return min(candidates, key=lambda candidate: times[candidate[0]].seconds)


def race():
    """curvey's time over each of ours, and a sentence on the winning settings."""
    start = bgn.analysis.SmoothCurve.from_curve(bgn.shapes.ellipse(2, 1, 128, 8))
    reference = bgn.analysis.exact_flow(start, T_END)
    sides = {
        "curvey": _curvey_candidates,
        "bgn-jax": _own_candidates,
        "P1 with `tol=`": _p1_candidates,
    }
    best = {side: _fastest(list(candidates(reference))) for side, candidates in sides.items()}
    times = side_by_side(5, **{side: run for side, (_, run, _) in best.items()})
    seconds = {side: times[side].seconds / (1 if side == "curvey" else 100) for side in sides}
    settings = " ".join(
        f"{side}: {name}; error {error:.1e} in {seconds[side] * 1e3:,.2f} ms."
        for side, (name, _, error) in best.items()
    )
    speedups = {side: seconds["curvey"] / seconds[side] for side in list(sides)[1:]}
    return speedups, f"Each with the best of a grid of settings. {settings}"
