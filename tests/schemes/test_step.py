import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bgn_jax as bgn
from tests.curves import radii, uneven
from tests.dense import mixed_step

pytestmark = pytest.mark.usefixtures("unoptimised")

seeds = st.integers(0, 2**32 - 1)


@pytest.mark.parametrize(
    ("degree", "elements"), [(1, 3), (2, 23), (3, 17), (4, 16), (5, 13), (6, 11), (7, 9), (8, 7)]
)
def test_it_matches_the_dense_mixed_system(backend, degree, elements):
    curve = uneven(elements, degree)
    for tau in (1e-3, 0.1):
        new, curvature = bgn.step_with_curvature(curve, tau)
        nodes, kappa = mixed_step(curve.nodes, degree, tau)
        np.testing.assert_allclose(new.nodes, nodes, rtol=0, atol=1e-9)
        np.testing.assert_allclose(curvature, kappa, rtol=0, atol=1e-9)


def test_the_quadrature_is_an_option():
    curve = bgn.shapes.ellipse(2, 1, 16, 2)
    exact = mixed_step(curve.nodes, 2, 0.01)[0]
    coarse = bgn.step(curve, 0.01, scheme=bgn.schemes.Classical(quadrature=3))
    assert np.abs(bgn.step(curve, 0.01).nodes - exact).max() < 1e-11
    assert np.abs(coarse.nodes - exact).max() > 1e-6


@pytest.mark.parametrize("sides", [3, 64, 1009])
def test_the_regular_polygon_follows_its_recurrence(sides):
    curve, radius = bgn.shapes.circle(1.5, sides), 1.5
    for _ in range(20):
        curve = bgn.step(curve, 0.01)
        radius /= 1 + 0.01 / (radius * np.cos(np.pi / sides)) ** 2
    np.testing.assert_allclose(radii(curve), radius, rtol=1e-13)


@pytest.mark.parametrize(("degree", "elements"), [(1, 4096), (3, 17)])
def test_float32_stays_float32_and_close(backend, degree, elements):
    curve = bgn.shapes.ellipse(2, 1, elements, degree)
    single = bgn.step(bgn.Curve(np.float32(curve.nodes), degree), np.float64(0.01))
    assert single.nodes.dtype == np.float32
    np.testing.assert_allclose(single.nodes, bgn.step(curve, 0.01).nodes, rtol=0, atol=1e-5)


@given(seeds, st.floats(-8, 3))
def test_the_length_of_any_polygon_never_grows(seed, exponent):
    curve = bgn.Curve(np.random.default_rng(seed).normal(size=(3 if seed % 2 else 64, 2)))
    assert bgn.step(curve, 10.0**exponent).length() <= curve.length() * (1 + 1e-14)


@pytest.mark.parametrize(("degree", "elements"), [(1, 64), (3, 17)])
@given(seeds, st.floats(0, 6.3), st.floats(-1e3, 1e3), st.integers(1, 16), st.floats(-6, 6))
def test_it_commutes_with_the_symmetries(degree, elements, seed, angle, offset, shift, exponent):
    x, scale = np.asarray(uneven(elements, degree, seed).nodes), 10.0**exponent
    rotation = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])

    def step(nodes, tau=0.02):
        return np.asarray(bgn.step(bgn.Curve(nodes, degree), tau).nodes)

    def close(found, expected, atol=1e-13):
        np.testing.assert_allclose(found, expected, rtol=0, atol=atol)

    close(step(x @ rotation + offset), step(x) @ rotation + offset, 1e-13 * (1 + abs(offset)))
    close(step(np.roll(x, shift * degree, 0)), np.roll(step(x), shift * degree, 0))
    close(step(scale * x, scale**2 * 0.02) / scale, step(x))


def test_strict_promotion_rules_hold():
    curve = bgn.Curve(np.float32(uneven(5, 2).nodes), 2)
    with jax.numpy_dtype_promotion("strict"), jax.numpy_rank_promotion("raise"):
        events = {"stop": bgn.events.contact, "flow": bgn.flows.Willmore()}
        for control in ({"steps": 3}, {"tol": 1e-3}, {"times": [0.05, 0.1], **events}):
            shape = jax.eval_shape(lambda c, o=control: bgn.solve(c, 0.1, throw=False, **o), curve)
            assert shape.curves.nodes.dtype == shape.ts.dtype == np.float32


@pytest.mark.parametrize(
    ("arguments", "options", "cause"),
    [
        ((0.0,), {}, "tau must be positive"),
        ((-1,), {}, "tau must be positive"),
        ((np.nan,), {}, "finite"),
        ((np.ones(2),), {}, "one number"),
        ((0.1,), {"flow": bgn.flows.Willmore}, "instance"),
        ((0.1,), {"flow": bgn.flows.Willmore(), "scheme": bgn.schemes.Dziuk()}, "shortening only"),
        (
            (0.1,),
            {"flow": bgn.flows.SurfaceDiffusion(True), "scheme": bgn.schemes.Extrapolated(2)},
            "only with the Classical",
        ),
        ((0.1,), {"flow": bgn.flows.CurveShortening(lambda x, t: x)}, "one number"),
    ],
)
def test_mistakes_name_their_cause(arguments, options, cause):
    with pytest.raises(ValueError, match=cause):
        bgn.step(bgn.shapes.circle(), *arguments, **options)


def test_no_silent_nan():
    nodes = np.array(bgn.shapes.circle().nodes)
    nodes[1] = nodes[0]
    with pytest.raises(ValueError, match="collapsed element"):
        bgn.step(bgn.Curve(nodes), 0.01)
