"""Derivatives and the other flows, over the Numba loop of the same order."""

import functools
import sys

import jax
import numpy as np

import bgn_jax as bgn
from benchmarks import numba_diffusion, numba_loop
from benchmarks.timing import hardware, markdown, side_by_side, write_section

T_END = 0.25
DIFFUSION = bgn.flows.SurfaceDiffusion()


def _ellipse(nodes):
    return bgn.shapes.ellipse(2, 1, nodes)


def _loop(flow, curve, steps):
    baseline = numba_diffusion if flow is DIFFUSION else numba_loop
    return functools.partial(baseline.evolve, np.asarray(curve.nodes), T_END, steps)


def _run(flow, nodes, steps, members=None):
    curve, run = _ellipse(nodes), bgn.solve
    if members:
        sizes = np.linspace(1, 2, members)[:, None, None]
        curve, run = bgn.Curve(sizes * np.asarray(curve.nodes)), bgn.sweep

    def ours():
        return run(curve, T_END, steps, flow=flow).final.nodes

    if flow is DIFFUSION:
        # A baseline that solved another problem would make the ratio meaningless.
        np.testing.assert_allclose(_loop(flow, curve, steps)(), ours(), atol=1e-7)
    return ours, _loop(flow, curve, steps)


def _gradient(flow):
    def length(curve):
        return bgn.solve(curve, T_END, 1000, flow=flow, throw=False).final.length()

    curve = _ellipse(4096)
    return functools.partial(jax.jit(jax.grad(length)), curve), _loop(flow, curve, 1000)


def _jacobian():
    curve = _ellipse(512)
    jacobian = jax.jit(jax.jacfwd(lambda nodes: bgn.step(bgn.Curve(nodes), 1e-3).nodes))
    return functools.partial(jacobian, curve.nodes), _loop(None, curve, 1024)


def _law(kappa, x, n, t):
    return -(1 + n[0] ** 2) * kappa


CASES = {
    "`grad` of 1,000 steps of curve shortening, 4,096 nodes, over the plain run": (_gradient, None),
    "the same for surface diffusion": (_gradient, DIFFUSION),
    "`jacfwd` of one step, 512 nodes, over 1,024 steps": (_jacobian,),
    "surface diffusion, 256 nodes": (_run, DIFFUSION, 256, 4000),
    "surface diffusion, 4,096 nodes": (_run, DIFFUSION, 4096, 1000),
    "its `sweep`, 512 curves of 256 nodes, 100 steps": (_run, DIFFUSION, 256, 100, 512),
    "area-preserving flow, 4,096 nodes": (_run, bgn.flows.AreaPreserving(), 4096, 1000),
    "the law −(1 + n_x²) κ, 4,096 nodes": (_run, bgn.flows.NormalVelocity(_law), 4096, 1000),
}


def rows(chosen=""):
    for name, (make, *arguments) in CASES.items():
        if chosen in name:
            ours, loop = make(*arguments)
            ours, loop = (own.seconds for own in side_by_side(ours=ours, loop=loop).values())
            yield name, f"{ours / loop:.2f}", f"{1e3 * loop:.0f} ms"


def main():
    table = markdown(["case", "time ratio", "the loop"], rows())
    write_section("speed.md", "flows", f"Measured on {hardware()}.\n\n{table}")


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    if sys.argv[1:]:
        print(*rows(sys.argv[1]), sep="\n")
    else:
        main()
