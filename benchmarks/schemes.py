"""Compares the schemes, and writes docs/schemes.md's table and pictures, and the README's."""

import functools
import itertools

import jax
import numpy as np

import bgn_jax as bgn
from benchmarks.timing import DOCS, markdown, write_section
from bgn_jax import analysis as an
from bgn_jax.plot.axes import panels, save_figure
from bgn_jax.schemes.method import scheme_named

SOLVES_PER_STEP = {
    "classical": 1,
    "predictor-corrector": 2,
    "extrapolated:2": 3,
    "extrapolated:3": 6,
    "extrapolated:4": 10,
    "dziuk": 1,
    "deturck:0.1": 1,
    "stabilized": 1,
}
STEPS, TAUS = (5, 10, 20, 40, 80), (0.04, 0.01, 0.001)


def _trajectory(step, curve, t_end, steps):
    return list(itertools.accumulate([t_end / steps] * steps, step, initial=curve))


def compare():
    ellipse = an.SmoothCurve.from_curve(bgn.shapes.ellipse(2, 1, 256, 8))
    exact, flower = an.exact_flow(ellipse, 0.25), bgn.shapes.flower(elements=128)
    figure, (work, mesh) = panels(2, (5.2, 4))
    rows = []
    for name, solves in SOLVES_PER_STEP.items():
        step = functools.partial(bgn.step, scheme=scheme_named(name))
        finals = [_trajectory(step, ellipse.interpolate(64, 5), 0.25, m)[-1] for m in STEPS]
        errors = [an.symmetric_difference(final, exact) for final in finals]
        work.loglog(solves * np.array(STEPS), errors, "o-", label=name, ms=4)
        ratios = [curve.mesh_ratio() for curve in _trajectory(step, flower, 0.3, 600)]
        mesh.semilogy(np.linspace(0, 0.3, 601), ratios)
        probe = functools.partial(
            an.stability_factor, elements=128, norm="adapted-hilbert", step=step
        )
        rates = [f"{probe(ellipse, tau).rate:.3g}" for tau in TAUS]
        rows.append([f"`{name}`", solves, f"{errors[2]:.1e}", f"{ratios[-1]:.2f}", *rates])
    work.set(xlabel="linear solves", ylabel="symmetric difference", title="Ellipse, 64 P5 elements")
    mesh.set(xlabel="time", ylabel="mesh ratio", title="Flower, 128 P1 elements, τ = 0.0005")
    mesh.yaxis.set_major_formatter("{x:g}")
    mesh.yaxis.set_minor_formatter("{x:g}")
    figure.legend(loc="outside right center")
    save_figure(DOCS / "figures" / "schemes.png", figure)
    header = ["scheme", "solves a step", "error, 20 steps", "final mesh ratio"]
    write_section(
        "schemes.md", "comparison", markdown(header + [f"C, τ = {t}" for t in TAUS], rows)
    )


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    compare()
