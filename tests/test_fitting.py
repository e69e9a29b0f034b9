import jax
import numpy as np
import optax
import pytest

import bgn_jax as bgn
from tests.curves import approx, uneven


def test_the_distance_sees_the_shape_and_not_its_nodes():
    a, b = uneven(16, 6, seed=1), uneven(23, 5, seed=2)
    backwards = bgn.Curve(np.roll(b.nodes[::-1], 1, axis=0), 5)
    assert bgn.squared_distance(a, backwards) < 1e-10
    near, far = (bgn.squared_distance(bgn.Curve(a.nodes + d, 6), b) for d in (1e-3, 2e-3))
    assert far / near == approx(4, rel=1e-3)


def test_the_gradient_at_zero_is_zero():
    curve = uneven(16, 1)
    np.testing.assert_allclose(jax.grad(bgn.squared_distance)(curve, curve).nodes, 0, atol=1e-13)


@pytest.mark.parametrize("optimizer", [None, optax.lbfgs()])
def test_fit_finds_a_minimum_and_leaves_other_leaves(optimizer):
    found = bgn.fit(lambda p: (p["a"] - 2) ** 2, {"a": 1.0, "label": "kept"}, 150, optimizer)
    assert found.params == {"a": approx(2, abs=1e-3), "label": "kept"}
    assert (found.losses[0], len(found.losses)) == (1, 151)


def test_fit_does_not_return_nan():
    with pytest.raises(ValueError, match="loss is nan"):
        bgn.fit(jax.numpy.sqrt, 0.1)
