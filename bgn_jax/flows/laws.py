"""A user's law V(κ, x, n, t), at many points."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from bgn_jax._checks import is_traced, one_number
from bgn_jax._tracing import uses_argument
from bgn_jax.fem.assembly import Geometry
from bgn_jax.fem.curve import Curve, coordinates_of
from bgn_jax.flows.traits import Law, Point, Scalar, Traits
from bgn_jax.linalg.field import Field, Nodal, without_ghosts

PLACE, TIME = 1, 3


def _example(dtype: np.dtype) -> tuple[Any, ...]:
    return tuple(np.ones(shape, dtype) for shape in ((), 2, 2, ()))


def reads(traits: Traits, argument: int, dtype: np.dtype) -> bool:
    """Whether the flow's law or forcing uses the `PLACE` or the `TIME`."""
    law = traits.pointwise_law
    return law is not None and uses_argument(law, _example(dtype), argument)


def call_each_function(traits: Traits, dtype: np.dtype) -> Any:
    """To show what the user's functions close over."""
    kappa, x, n, t = map(jnp.asarray, _example(dtype))
    calls = ((traits.energy, n), (traits.forcing, x, t), (traits.law, kappa, x, n, t))
    return [f(*arguments) for f, *arguments in calls if f is not None]


def speeds(law: Law, kappa: Array, points: Field, normals: Field, t: Scalar) -> Array:
    """In the shape of κ."""

    def at_point(kappa: Scalar, x: Point, n: Point) -> Scalar:
        return one_number("A law", law(kappa, x, n, t), x.dtype)

    for _ in kappa.shape:
        at_point = jax.vmap(at_point)
    return at_point(kappa, *(jnp.stack(v.components, -1) for v in (points, normals)))


def linearised(law: Law, geometry: Geometry, t: Scalar) -> tuple[Nodal, Nodal, Nodal]:
    """A κ, F there, and −F_κ. The κ avoids 0, where a power has no finite derivatives."""
    kappa, place = geometry.curvature(), without_ghosts(geometry.coordinates)
    least = jnp.finfo(kappa.dtype).eps / jax.lax.stop_gradient(geometry.mass)
    kappa = jnp.where(jnp.abs(kappa) < least, least, kappa)
    speed, mobility = jax.jvp(
        lambda own: speeds(law, own, place, geometry.unit_normal(), t),
        (kappa,),
        (-jnp.ones_like(kappa),),
    )
    return kappa, speed, mobility


@eqx.filter_jit
def _at_start(flow: Any, curve: Curve, t: Scalar) -> tuple[Nodal, ...]:
    geometry = flow.geometry(coordinates_of(curve))
    return jax.lax.stop_gradient(linearised(flow.traits.law, geometry, t))


def check_law(flow: Any, curve: Curve, t: Any) -> None:
    """Raises ValueError if the flow's law makes no sense on this curve."""
    found = _at_start(flow, curve, t)
    if any(map(is_traced, found)) or not np.isfinite(found[0]).all():
        return
    kappa, speed, mobility = map(np.asarray, found)
    if (bad := ~np.isfinite(speed)).any():
        raise ValueError(
            f"The law is not finite at κ = {kappa[bad][0]:.3g}, on the initial curve. A power "
            "of a negative number is NaN: write jnp.cbrt(kappa), or sign times a power of abs."
        )
    if (bad := mobility < 0).any():
        raise ValueError(
            f"The law rises with κ, at κ = {kappa[bad][0]:.3g}. That is a backward heat "
            "equation, which has no stable solution. V points outward and κ is positive on a "
            "circle, so curve shortening is -kappa."
        )
