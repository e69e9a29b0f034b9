"""The classical P1 step of a planar, isotropic flow in one native pass, and so its derivatives.

The JAX assembly defines the step, gives its higher derivatives, and runs on every other device.
"""

import enum
import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from bgn_jax.fem.assembly import EndTerms, Geometry, assemble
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


class Inputs(NamedTuple):
    """Its leaves are in the order of the kernel's operands."""

    tau: Scalar
    x: Ghosted
    terms: Terms
    # The projections, the forces and the drags over τ, in one row.
    ends: jax.Array | None

    @classmethod
    def of(cls, geometry: Geometry, tau: Scalar, terms: Terms) -> "Inputs":
        ends = geometry.ends and geometry.ends._replace(drag=geometry.ends.drag / tau)
        row = None if ends is None else jnp.concatenate([own.ravel() for own in ends])
        return cls(tau, geometry.coordinates, terms, row)

    @property
    def form(self) -> Form:
        terms = self.terms
        optional = (own is not None for own in (terms.mobility, terms.force, self.ends))
        bits = (False, False, terms.is_fourth_order, terms.keeps_area, *optional)
        return Form(sum(bit for bit, is_set in zip(Form, bits, strict=True) if is_set))


def can_fuse(flow: Flow, degree: int) -> bool:
    if not (degree == 1 and isinstance(flow, WithTerms) and active_backend() == "native"):
        return False
    return flow.energy is None and flow.traits.is_known and not flow.needs_classical_scheme


def assembled(inputs: Inputs) -> Unknowns:
    geometry = assemble(inputs.x)
    if inputs.ends is not None:
        free, force, drag = jnp.split(inputs.ends, [8, 12])
        ends = free.reshape(2, 2, 2), force.reshape(2, 2), inputs.tau * drag.reshape(2, 2, 2)
        geometry = geometry._replace(ends=EndTerms(*ends))
    return inputs.terms.solve(geometry, geometry.pull(), inputs.tau)


def _natively(mode: int, inputs: Inputs, linear: Any = ()) -> Any:
    dtype, nodes = inputs.x.dtype, inputs.x.components[0].shape[1] - 2
    nodal, number = jax.ShapeDtypeStruct((1, nodes), dtype), jax.ShapeDtypeStruct((), dtype)
    unknowns: Any = (Field([nodal] * 2), nodal if inputs.terms.is_fourth_order else number)  # type: ignore[list-item]
    like, structure = jax.tree.flatten(inputs if mode == Form.adjoint else unknowns)
    # Directions at one point share its factors.
    shared = len(jax.tree.leaves(inputs)) if mode else 0
    operands = jax.tree.leaves((inputs, linear))
    found = native.call("bgn_fused_step", operands, like, shared, form=inputs.form | mode)
    return jax.tree.unflatten(structure, found)


@jax.custom_jvp
def fused(inputs: Inputs) -> Unknowns:
    return on_backend(functools.partial(_natively, 0), assembled, inputs)


@fused.defjvp
def _fused_jvp(primals: tuple[Inputs], tangents: tuple[Inputs]) -> tuple[Unknowns, Unknowns]:
    tangent, adjoint = (functools.partial(_natively, own) for own in (Form.tangent, Form.adjoint))
    return fused(*primals), linear_either(tangent, adjoint, assembled, *primals, *tangents)


def fused_update(flow: Flow, geometry: Geometry, t: Scalar, tau: Scalar) -> Update:
    assert isinstance(flow, WithTerms)
    terms = flow._terms(geometry, t, tau)
    return terms.as_update(geometry, tau, fused(Inputs.of(geometry, tau, terms)))
