import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from bgn_jax.integrate.error_control.pullback import with_pullback


def plain(x, scale, count=3):
    return jnp.sin(scale * x) ** count


def looped(x, scale):
    """A loop of unknown length has no reverse mode in JAX."""

    def f(inputs):
        x, scale, count = inputs
        return [jax.lax.fori_loop(0, count, lambda _, y: y * jnp.sin(scale * x), jnp.ones_like(x))]

    def pullback(inputs, cotangents):
        return [*jax.vjp(plain, *inputs[:2])[1](cotangents[0]), None]

    inputs = [x, jnp.asarray(scale), jnp.int32(3)]
    return with_pullback(f(jax.lax.stop_gradient(inputs)), f, pullback, inputs)[0]


@pytest.mark.parametrize(
    "modes",
    [
        *itertools.product([jax.jacfwd, jax.jacrev], repeat=2),
        (jax.jacrev, jax.jacfwd, jax.jacrev),
        (jax.jacrev, jax.vmap),
    ],
)
def test_the_modes_compose(modes):
    def derivative(f):
        def composed(x):
            return f(x, x.sum()) * f(x, 0.5)

        for mode in modes:
            composed = mode(composed)
        return jax.jit(composed)(np.array([0.3, 0.7]))

    np.testing.assert_allclose(derivative(looped), derivative(plain), rtol=1e-12)


def test_a_shared_input_of_a_batch_gets_the_sum():
    def slope(f):
        return jax.grad(lambda s: jax.vmap(f, (0, None))(jnp.eye(3) + 0.2, s).sum())(0.4)

    np.testing.assert_allclose(slope(looped), slope(plain), rtol=1e-12)
