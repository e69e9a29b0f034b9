"""Functions of a curve and a time, for `stop=`. A run ends where its function falls to 0."""

from jaxtyping import Array, ArrayLike, Float

from bgn_jax.fem.approach import clearance
from bgn_jax.fem.curve import Curve, check_single, points_per_element

__all__ = ["contact"]


def contact(curve: Curve, t: ArrayLike = 0.0) -> Float[Array, ""]:
    """Positive while the curve is simple, 0 where it touches itself, negative once it crosses.

    Near a contact it is the signed distance between the two parts. It never exceeds the shortest
    edge. A curve of degree k ≥ 2 counts as the polygon with 4k points an element.
    """
    check_single(curve)
    if curve.degree == 1:
        return clearance(curve.nodes)
    return clearance(curve.sample(points_per_element(curve.degree)))
