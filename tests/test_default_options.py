"""Each flow and derivative mode as users compile it, which the other tests trade for speed.

XLA reads its options once, so each case is a process of its own.
"""

import os
import subprocess
import sys

import jax
import numpy as np
import pytest

import bgn_jax as bgn
from bgn_jax import flows

TOL, STEPS, T_END = {"tol": 1e-6}, {"steps": 400}, 0.1


def hessian_times_size(f):
    """It equals the first derivative, for a quantity that is a quadratic in the size."""
    return lambda size: size * jax.hessian(f)(size)


def cases():
    """The flow, the loop, the mode, and the exact r² after T_END from a circle of radius s."""

    def shrinks(rate):
        return lambda s: s**2 - rate * T_END

    law = flows.NormalVelocity(lambda kappa, x, n, t: -2 * kappa)
    sphere = flows.Axisymmetric(flows.CurveShortening(ends=bgn.ends.Axis()))
    weighted = flows.CurveShortening(energy=lambda n: 3.0)
    return {
        "curve shortening": (None, TOL, jax.grad, shrinks(2)),
        "hessian": (None, STEPS, hessian_times_size, shrinks(2)),
        "energy": (weighted, STEPS, jax.grad, shrinks(6)),
        "forcing": (
            flows.CurveShortening(lambda x, t: (x @ x) ** -0.5),
            TOL,
            jax.jacfwd,
            shrinks(0),
        ),
        "law": (law, STEPS, jax.jacfwd, shrinks(4)),
        "area-preserving": (flows.AreaPreserving(), TOL, jax.grad, shrinks(0)),
        "surface diffusion": (flows.SurfaceDiffusion(), TOL, jax.jacfwd, shrinks(0)),
        "conserved": (flows.SurfaceDiffusion(True), STEPS, jax.grad, shrinks(0)),
        "willmore": (flows.Willmore(), STEPS, jax.grad, lambda s: (s**4 + 2 * T_END) ** 0.5),
        "vesicle": (flows.Willmore(True, True), STEPS, jax.jacfwd, shrinks(0)),
        "sphere": (sphere, STEPS, jax.grad, shrinks(4)),
    }


def check(name):
    flow, control, mode, exact = cases()[name]
    start = bgn.shapes.sphere(1.0, 128) if name == "sphere" else bgn.shapes.circle(1.0, 256)
    if name in ("area-preserving", "surface diffusion", "conserved", "vesicle"):
        start = bgn.shapes.ellipse(2.0, 1.0, 256)

    def squared_radius(size):
        curve = bgn.Curve(size * start.nodes, closed=start.closed)
        return bgn.solve(curve, T_END, flow=flow, **control).final.area() / start.area()

    np.testing.assert_allclose(squared_radius(1.0), exact(1.0), rtol=3e-3)
    np.testing.assert_allclose(jax.jit(mode(squared_radius))(1.0), jax.grad(exact)(1.0), rtol=1e-2)


@pytest.mark.slow
@pytest.mark.parametrize("name", cases())
def test_a_run_and_its_derivative_follow_the_closed_form(name):
    environment = {key: own for key, own in os.environ.items() if key != "XLA_FLAGS"}
    command = [sys.executable, __file__, name]
    result = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    check(sys.argv[1])
