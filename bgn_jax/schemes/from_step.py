"""A user's own step."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from bgn_jax._checks import check_count
from bgn_jax.energies.families import CUSTOM
from bgn_jax.fem.assembly import assemble, displaced, to_coordinates
from bgn_jax.fem.curve import Curve, curve_of, with_nodes
from bgn_jax.flows.base import Flow, Scalar, Update
from bgn_jax.flows.units import Units
from bgn_jax.linalg.field import Ghosted, without_ghosts
from bgn_jax.schemes.base import Scheme

UserStep = Callable[[Curve, Scalar], Curve]


def _new_nodes(step: UserStep, curve: Curve, tau: Scalar) -> Float[Array, "nodes 2"]:
    try:
        new = step(curve, tau)
    except (jax.errors.TracerArrayConversionError, jax.errors.ConcretizationTypeError) as error:
        raise ValueError(
            "A step is compiled, so write it with jax.numpy in place of NumPy, and with jnp.where "
            "in place of if."
        ) from error
    kind = curve.nodes.shape, curve.degree, curve.closed
    if not isinstance(new, Curve) or (new.nodes.shape, new.degree, new.closed) != kind:
        raise ValueError(
            "step must map (Curve, tau) to a Curve with as many nodes, of that degree, and closed "
            "or open like it."
        )
    return new.nodes.astype(curve.nodes.dtype)


class FromStep(Scheme):
    """`step`, which maps (Curve, τ) to the next Curve in JAX, as a scheme of this order in τ.

    It is a function, or an equinox Module whose parameters get gradients. Error control takes two
    half steps. A run's `flow=` does not reach the step: it only tells the checks what to expect.
    """

    step: UserStep
    order: int = eqx.field(default=1, static=True)

    def __check_init__(self) -> None:
        if not callable(self.step):
            raise ValueError(f"step must be a function of a Curve and tau, not {self.step!r}.")
        check_count("order", self.order)

    @property
    def label(self) -> str:
        return CUSTOM

    @property
    def error_order(self) -> int:
        return self.order

    def check_flow(self, flow: Flow) -> None:
        """The step is the user's word for any flow."""

    def probe(self, curve: Curve) -> Any:
        return _new_nodes(self.step, curve, jnp.ones((), curve.nodes.dtype))

    def in_units(self, units: Units) -> Scheme:
        def placed(curve: Curve, tau: Scalar) -> Curve:
            own = with_nodes(curve, units.placed(curve.nodes))
            moved = _new_nodes(self.step, own, units.time * tau) - own.nodes
            return with_nodes(curve, curve.nodes + moved / units.length)

        return eqx.tree_at(lambda own: own.step, self, placed)

    def update(self, flow: Flow, x: Ghosted, t: Scalar, tau: Scalar) -> Update:
        """The curvature is that of the new curve."""
        curve = curve_of(x)
        moved = _new_nodes(self.step, curve, tau) - curve.nodes
        increment = without_ghosts(to_coordinates(moved, x.degree, x.closed))
        return Update(increment, assemble(displaced(x, increment)).curvature())
