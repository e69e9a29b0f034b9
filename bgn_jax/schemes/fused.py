"""The classical P1 step of a planar, isotropic flow in one native pass, and so its derivatives.

The JAX assembly defines the step, gives its higher derivatives, and runs on every other device.
"""

import enum
import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from bgn_jax._tracing import differentiable_if
from bgn_jax.fem.assembly import EndTerms, Geometry, assemble, displaced
from bgn_jax.flows.base import Flow, Scalar, Update
from bgn_jax.flows.systems import Terms, Unknowns, WithTerms
from bgn_jax.linalg import native
from bgn_jax.linalg.backend import active_backend, on_backend
from bgn_jax.linalg.either import linear_either
from bgn_jax.linalg.field import Field, Ghosted


class Form(enum.IntFlag):
    """As in `kernel/contract.h`."""

    tangent = 1
    adjoint = 2
    fourth_order = 4
    keeps_area = 8
    has_mobility = 16
    has_force = 32
    has_ends = 64
    moves = 128


class Inputs(NamedTuple):
    """Its leaves are in the order of the kernel's operands.

    None is a scalar, for which XLA would gather a sharded batch.
    """

    tau: Float[Array, " 1"]
    x: Ghosted
    terms: Terms
    # The projections, the forces and the drags over τ, in one row.
    ends: Float[Array, " 20"] | None

    @classmethod
    def of(cls, geometry: Geometry, tau: Scalar, terms: Terms) -> "Inputs":
        ends = geometry.ends and geometry.ends._replace(drag=geometry.ends.drag / tau)
        row = None if ends is None else jnp.concatenate([own.ravel() for own in ends])
        return cls(tau[None], geometry.coordinates, terms, row)

    @property
    def form(self) -> Form:
        terms = self.terms
        optional = (own is not None for own in (terms.mobility, terms.force, self.ends))
        bits = (False, False, terms.is_fourth_order, terms.keeps_area, *optional, False)
        return Form(sum(bit for bit, is_set in zip(Form, bits, strict=True) if is_set))


def can_fuse(flow: Flow, degree: int) -> bool:
    if not (degree == 1 and isinstance(flow, WithTerms) and active_backend() == "native"):
        return False
    return flow.energy is None and flow.traits.is_known and not flow.needs_classical_scheme


def _unknowns(inputs: Inputs) -> Unknowns:
    geometry, tau = assemble(inputs.x), inputs.tau[0]
    if inputs.ends is not None:
        free, force, drag = jnp.split(inputs.ends, [8, 12])
        ends = free.reshape(2, 2, 2), force.reshape(2, 2), tau * drag.reshape(2, 2, 2)
        geometry = geometry._replace(ends=EndTerms(*ends))
    return inputs.terms.solve(geometry, geometry.pull(), tau)


def assembled(moves: bool, inputs: Inputs) -> Unknowns | Ghosted:
    """The unknowns, or the curve that they move x to. With τ = 0 that is x, valid or not."""
    if not moves:
        return _unknowns(inputs)
    increment, _ = _unknowns(differentiable_if(goes := inputs.tau[0] != 0, inputs))
    return displaced(inputs.x, increment.map(lambda own: jnp.where(goes, own, 0)))


def _natively(mode: int, moves: bool, inputs: Inputs, linear: Any = ()) -> Any:
    dtype, nodes = inputs.x.dtype, inputs.x.components[0].shape[1] - 2
    nodal: Any = jax.ShapeDtypeStruct((1, nodes), dtype)
    third = nodal if inputs.terms.is_fourth_order else jax.ShapeDtypeStruct((1, 1), dtype)
    unknowns = Field([nodal] * 2), third
    outputs = inputs.x if moves else unknowns
    like, structure = jax.tree.flatten(inputs if mode == Form.adjoint else outputs)
    # Directions at one point share its factors.
    shared = len(jax.tree.leaves(inputs)) if mode else 0
    operands, form = jax.tree.leaves((inputs, linear)), inputs.form | mode | moves * Form.moves
    return jax.tree.unflatten(
        structure, native.call("bgn_fused_step", operands, like, shared, form)
    )


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def fused(moves: bool, inputs: Inputs) -> Any:
    """What `assembled` gives."""
    forms = functools.partial(_natively, 0, moves), functools.partial(assembled, moves)
    return on_backend(*forms, inputs)


@fused.defjvp
def _fused_jvp(moves: bool, primals: tuple[Inputs], tangents: tuple[Inputs]) -> tuple[Any, Any]:
    tangent, adjoint = (
        functools.partial(_natively, mode, moves) for mode in (Form.tangent, Form.adjoint)
    )
    change = linear_either(
        tangent, adjoint, functools.partial(assembled, moves), *primals, *tangents
    )
    return fused(moves, *primals), change


def _inputs(flow: Flow, geometry: Geometry, t: Scalar, tau: Scalar) -> Inputs:
    assert isinstance(flow, WithTerms)
    return Inputs.of(geometry, tau, flow._terms(geometry, t, tau))


def fused_update(flow: Flow, geometry: Geometry, t: Scalar, tau: Scalar) -> Update:
    inputs = _inputs(flow, geometry, t, tau)
    return inputs.terms.as_update(geometry, tau, fused(False, inputs))


def fused_move(flow: Flow, x: Ghosted, t: Scalar, tau: Scalar) -> Ghosted:
    """The curve after the step. In XLA the sum and its ghosts would add a quarter to the cost."""
    return fused(True, _inputs(flow, flow.geometry(x), t, tau))
