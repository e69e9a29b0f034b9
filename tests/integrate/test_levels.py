import jax
import jax.numpy as jnp
import numpy as np
import pytest

import bgn_jax as bgn
from bgn_jax import Status
from tests.curves import approx, radii

POLYGON = bgn.shapes.circle(1.0, 12)
LEVELS = 0.1 + 0.3 * np.linspace(0, 1, 61) ** 3


def polygon_radii(levels):
    """The closed form of the P1 step on a regular polygon."""

    def step(r, tau):
        return (r / (1 + tau / (r * np.cos(np.pi / 12)) ** 2),) * 2

    return jax.lax.scan(step, 1.0, jnp.diff(levels))[1]


@pytest.mark.parametrize(
    "given", [LEVELS, pytest.param(LEVELS[1:].tolist(), marks=pytest.mark.slow)]
)
def test_the_steps_are_those_between_the_levels(given):
    run = bgn.solve(POLYGON, 0.4, times=given, t_start=0.1, save_every=25)
    np.testing.assert_allclose(run.ts, LEVELS[[0, 25, 50, 60]], rtol=1e-15)
    expected = [1, *polygon_radii(LEVELS)[np.array([24, 49, 59])]]
    np.testing.assert_allclose(radii(run.curves).mean(axis=1), expected, rtol=1e-13)
    assert (run.stats["accepted"], run.settings.steps) == (60, 60)


@pytest.mark.slow
@pytest.mark.parametrize("first", [0, 1])
@pytest.mark.usefixtures("unoptimised")
def test_traced_levels_have_derivatives_in_both_modes(first):
    def radius(z):
        run = bgn.solve(POLYGON, z[-1], times=z[first:], t_start=z[0], throw=False)
        return run.final.nodes[0, 0], run.status

    expected = jax.grad(lambda z: polygon_radii(z)[-1])(LEVELS)
    for mode in (jax.jacfwd, jax.jacrev):
        derivative = jax.jit(mode(radius, has_aux=True))
        np.testing.assert_allclose(derivative(LEVELS)[0], expected, atol=1e-11)
    assert derivative(LEVELS[[0, 2, 1, *range(3, 61)]])[1] == Status.nonfinite


@pytest.mark.slow
@pytest.mark.usefixtures("unoptimised")
def test_a_sweep_and_an_event_take_levels():
    curves = [POLYGON, bgn.Curve(2 * POLYGON.nodes)]
    runs = bgn.sweep(curves, 0.4, times=LEVELS, t_start=0.1, stop=lambda c, t: c.nodes[0, 0] - 0.9)
    assert runs.status.tolist() == [Status.stopped, Status.ok]
    taken = np.append(LEVELS[: runs.stats["accepted"][0]], runs.t[0])
    assert polygon_radii(taken)[-1] == approx(0.9, abs=1e-11)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"times": [0.05, 0.1], "steps": 2}, "steps= or times=, not both"),
        ({"times": [0.05, 0.1], "tol": 1e-3}, "tol= or times=, not both"),
        ({"times": [0.05, 0.1], "save_at": [0.05]}, "save_every"),
        ({"times": [0.05, 0.05, 0.1]}, "rise strictly"),
        ({"times": [0.05, np.nan, 0.1]}, "rise strictly"),
        ({"times": [0.0, 0.05]}, "end at t_end"),
        ({"times": [-0.1, 0.1]}, "before t_start"),
        ({"times": 0.1}, "list"),
        ({"max_step": 0.01}, "needs tol="),
        ({"tol": 1e-3, "max_step": 0.0}, "positive"),
        ({"tol": 1e-3, "max_step": 1e-9}, "max_steps is"),
    ],
)
def test_options_that_do_not_fit_are_refused(options, cause):
    with pytest.raises(ValueError, match=cause):
        bgn.solve(POLYGON, 0.1, **options)
