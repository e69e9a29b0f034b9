"""Gradients in use: a distance between shapes, and a small optimisation loop."""

from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from bgn_jax._checks import check_count, check_positive
from bgn_jax.fem.curve import Curve, check_single, on_elements
from bgn_jax.fem.reference import gauss

_MIN_POINTS = 256
_ROWS_AT_ONCE = 512


def _current(curve: Curve) -> tuple[Array, Array]:
    """Quadrature points, and the line elements dx there: counterclockwise, if it is closed."""
    points, weights = gauss(max(curve.degree + 1, -(-_MIN_POINTS // curve.elements)))
    x, slope = (on_elements(curve, points, order) for order in (0, 1))
    dx = slope * weights[None, :, None].astype(x.dtype)
    return x.reshape(-1, 2), jnp.where((curve.area() < 0) & curve.closed, -dx, dx).reshape(-1, 2)


@jax.jit
def _squared_distance(a: Curve, b: Curve, scale: ArrayLike | None) -> Array:
    width = (a.length() + b.length()) / (8 * np.pi) if scale is None else scale
    (xa, da), (xb, db) = _current(a), _current(b)
    x, y = (jnp.concatenate([xa, xb]) / width).T
    dx, dy = jnp.concatenate([da, -db]).T

    @jax.checkpoint
    def row(own: tuple[Array, ...]) -> Array:
        kernel = 1 / (1 + (x - own[0]) ** 2 + (y - own[1]) ** 2)
        return jnp.sum(kernel * (dx * own[2] + dy * own[3]))

    return jnp.maximum(jax.lax.map(row, (x, y, dx, dy), batch_size=_ROWS_AT_ONCE).sum(), 0)


def squared_distance(a: Curve, b: Curve, scale: ArrayLike | None = None) -> Float[Array, ""]:
    """∬ k(x, y) dμ(x)·dμ(y), for the difference μ of the two curves' line elements.

    This is the squared distance between the curves as currents, with k = 1 / (1 + |x − y|² /
    scale²). It does not depend on nodes, starting point or direction, beyond quadrature error;
    but open curves must run the same way.
    It is smooth, with gradient 0 where the curves agree. Detail finer than `scale`, by default
    half the mean of length / 2π, counts for little. The cost is quadratic in the node count.
    """
    check_single(a)
    check_single(b)
    if scale is not None:
        check_positive("scale", scale)
    return _squared_distance(a, b, scale)


class Fit(NamedTuple):
    """The best parameters that were seen, and the loss before each step and after the last."""

    params: Any
    losses: Float[np.ndarray, " steps+1"]


def fit(loss: Callable[[Any], Any], params: Any, steps: int = 100, optimizer: Any = None) -> Fit:
    """Minimises loss(params) with an optax optimiser, by default `optax.adam(0.05)`.

    `params` is any pytree, such as a `Curve` or an equinox Module; its floats are fitted.
    """
    import optax

    check_count("steps", steps)
    optimizer = optax.with_extra_args_support(optax.adam(0.05) if optimizer is None else optimizer)
    free, fixed = eqx.partition(params, eqx.is_inexact_array_like)
    free = jax.tree.map(lambda leaf: jnp.asarray(np.asarray(leaf)), free)
    if not jax.tree.leaves(free):
        raise ValueError("params has no floating-point numbers to fit. Write 1.0 in place of 1.")

    def objective(free: Any) -> Any:
        return loss(eqx.combine(free, fixed))

    @eqx.filter_jit
    def improve(free: Any, state: Any) -> tuple[Any, Any, Array]:
        value, grad = jax.value_and_grad(objective)(free)
        change, state = optimizer.update(
            grad, state, free, value=value, grad=grad, value_fn=objective
        )
        return optax.apply_updates(free, change), state, value

    # Weakly typed numbers in a fresh state would cost a second compilation.
    state = jax.tree.map(lambda leaf: jnp.asarray(np.asarray(leaf)), optimizer.init(free))
    best, losses = free, list[float]()
    for step in range(steps + 1):
        following, state, value = improve(free, state)
        if not np.isfinite(value):
            raise ValueError(
                f"The loss is {value} after {step} steps. Check the start, or lower the "
                "learning rate."
            )
        if value <= min(losses, default=np.inf):
            best = free
        losses.append(float(value))
        free = following
    return Fit(eqx.combine(best, fixed), np.array(losses))
