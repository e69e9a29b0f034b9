"""Derivatives through events, against closed forms and finite differences."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import bgn_jax as bgn
from tests.curves import approx
from tests.pieces import dewetting, disc, forced, middle

pytestmark = pytest.mark.slow


def central(f, x, step):
    return (f(x + step) - f(x - step)) / (2 * step)


def test_the_distance_of_two_islands_in_the_contact_angle():
    def distance(degrees):
        run = bgn.track(bgn.shapes.film(100, 1), 5000.0, flow=dewetting(degrees, 100.0))
        return jnp.abs(middle(run.final[0]) - middle(run.final[1]))

    assert jax.grad(distance)(150.0) == approx(central(distance, 150.0, 1.0), rel=0.02)


def test_a_merge_and_an_extinction_move_with_the_curves():
    """Under V = 3 − κ, a radius changes at the rate 3 − 1/r."""

    def measures(scale):
        curves = [bgn.Curve(scale * own.nodes) for own in (disc(1), disc(0.2, 0, 5))]
        run = bgn.track([*curves, disc(1, 2.4)], 0.3, tol=1e-4, flow=forced(3.0), save_at=[0.05])
        vanishing, merging = run.events
        return jnp.stack([vanishing.t, merging.t, merging.point[0], *run.areas, run.lengths[1]])

    slopes = jax.jvp(measures, (1.0,), (1.0,))[1]
    assert slopes[:3] == approx([0.2 / (5 - 3), -1 / 4, (3 - 1 / 1.2) / 4], rel=5e-3)
    assert slopes[3:] == approx(central(measures, 1.0, 0.02)[3:], rel=5e-3)


def test_the_point_of_a_touch_slides_along_the_curves():
    """Two equal discs touch halfway between their centres."""

    def point(rise):
        moved = bgn.Curve(disc(1, 2.4).nodes + jnp.stack([0, rise]))
        return bgn.track([disc(1), moved], 0.1, tol=1e-4, flow=forced(3.0)).events[0].point

    assert jax.jvp(point, (0.0,), (1.0,))[1] == approx(np.array([0, 0.5]), abs=0.01)


@pytest.mark.parametrize("takes_all", [False, True])
def test_the_time_of_a_stop(takes_all):
    def ending(area):
        def stop(curves, t):
            return area - (curves[0] if takes_all else curves).area()

        run = bgn.track([disc(1), disc(0.9, 9)], 1.0, tol=1e-4, flow=forced(3.0), stop=stop)
        return jnp.stack([run.t, run.final[0].area()])

    slopes = jax.jvp(ending, (4 * np.pi,), (1.0,))[1]
    assert slopes == approx([1 / (10 * np.pi), 1], rel=5e-3)
