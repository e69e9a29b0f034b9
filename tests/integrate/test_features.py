"""Error control does not step over what a law or a forcing has in space."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import bgn_jax as bgn
from tests.curves import COARSE

pytestmark = pytest.mark.usefixtures("unoptimised")


class Contour(eqx.Module):
    """An active contour, for a disc in the middle of an image of 1,024 pixels."""

    radius: float
    blur: float

    def weight(self, x):
        across = (jnp.linalg.norm(x - 512) - self.radius) / self.blur
        return 1 / (1 + 500 * jnp.exp(-(across**2)))

    def __call__(self, kappa, x, n, t):
        return -self.weight(x) * (kappa + 0.1) - n @ jax.grad(self.weight)(x)


@pytest.mark.parametrize("tol", [1e-2, 1e-3, 1e-4])
@pytest.mark.parametrize("blur", [0.4, 2.0])
def test_an_active_contour_stops_on_the_edge(tol, blur):
    for start, radius in ((480.0, 60.0), (411.0, 200.0), (333.0, 301.0)):
        curve = bgn.Curve(bgn.shapes.circle(start, 128).nodes + 512)
        flow = bgn.flows.NormalVelocity(Contour(radius, blur))
        final = bgn.solve(curve, 15 * start, tol=tol, flow=flow).final
        np.testing.assert_allclose(np.hypot(*(final.nodes - 512).T), radius, atol=blur)


@pytest.mark.slow
@COARSE
def test_a_thin_fence_holds_a_growing_circle():
    def forcing(x, t):
        return jnp.where(jnp.abs(jnp.linalg.norm(x) - 2.345) < 2e-3, 0.0, 5.0)

    flow = bgn.flows.CurveShortening(forcing)
    final = bgn.solve(bgn.shapes.circle(1.0, 128), 0.5, tol=1e-3, flow=flow).final
    np.testing.assert_allclose(np.hypot(*final.nodes.T), 2.345, atol=4e-3)
