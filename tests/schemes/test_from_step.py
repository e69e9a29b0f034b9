import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import bgn_jax as bgn
from bgn_jax.schemes import FromStep
from tests.curves import COARSE, approx

pytestmark = pytest.mark.usefixtures("unoptimised")

FAR = bgn.Curve(bgn.shapes.circle(1.0, 16).nodes + np.array([10.0, 0]))


class Growth(eqx.Module):
    """Euler's step for x′ = rate · x, which raises the length and depends on the place."""

    rate: float

    def __call__(self, curve, tau):
        return bgn.Curve(curve.nodes * (1 + self.rate * tau))


def test_a_run_is_the_loop_of_its_steps():
    run = bgn.solve(FAR, 1.0, 10, scheme=FromStep(Growth(1.0)))
    np.testing.assert_allclose(run.final.nodes, 1.1**10 * FAR.nodes, rtol=0, atol=1e-12)
    assert (run.settings.flow, run.settings.scheme) == ("custom", "custom")


@pytest.mark.slow
@COARSE
def test_error_control_a_sweep_and_a_gradient():
    runs = bgn.sweep(FAR, 1.0, tol=1e-7, scheme=[FromStep(Growth(rate)) for rate in (0.5, -1.0)])
    assert runs.final.length() / FAR.length() == approx(np.exp([0.5, -1]), rel=1e-3)

    def length(rate):
        scheme = FromStep(lambda curve, tau: Growth(rate)(curve, tau))
        return bgn.sweep(FAR, [1.0], tol=1e-7, scheme=scheme).final.length()[0] / FAR.length()

    assert jax.grad(length)(0.5) == approx(np.exp(0.5), rel=1e-3)


@pytest.mark.parametrize(
    ("scheme", "cause"),
    [
        (bgn.step, "FromStep"),
        (FromStep(lambda curve, tau: curve.nodes), "to a Curve"),
        (FromStep(lambda curve, tau: bgn.Curve(jnp.repeat(curve.nodes, 2, 0))), "as many"),
        (FromStep(lambda curve, tau: bgn.Curve(np.sin(curve.nodes))), "jax.numpy"),
    ],
)
def test_mistakes_name_their_cause(scheme, cause):
    with pytest.raises(ValueError, match=cause):
        bgn.solve(FAR, 1.0, scheme=scheme)
