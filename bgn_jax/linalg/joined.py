"""The solve on chains whose ends are joined.

The ring's solve condenses each chain to its ports: the values at its two ends, and the amount of a
load that acts along it. The ports are linear in a vector z, for which a sparse system is left.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from bgn_jax.linalg import backend, sparse
from bgn_jax.linalg.field import Field, element_offsets, with_ghosts
from bgn_jax.linalg.links import Links
from bgn_jax.linalg.system import RingMatrix, Weights, laplacian, multiply

# Port 2c is component c at the first end, and 2c + 1 at the last. The load's amount comes last.
Ports = Float[Array, "ports chains"]
# The values at inner nodes, and z.
_Unknowns = tuple[Field, Float[Array, " size"]]


class Joints(NamedTuple):
    """Term t adds factor[t] z[index[t]] to the port port[t] of each chain."""

    port: Int[Any, " terms"]
    index: Int[Any, "terms chains"]
    factor: Float[Any, "terms chains"]
    signs: Float[Any, " size"]  # as in `sparse.BlockSum`


class JoinedMatrix(NamedTuple):
    """That of ½ uᵀK u + Σ_chains amount · loadᵀu, where K has no weight on a link."""

    ring: RingMatrix
    links: Links
    joints: Joints
    load: Field | None = None

    @property
    def ports(self) -> int:
        return 2 * len(self.ring.scales) + (self.load is not None)

    def only_inner(self, u: Field) -> Field:
        return u.map(lambda part: jnp.where(self.links.is_inner(u.degree), part, 0))

    def spread(self, z: Array) -> Ports:
        port, index, factor, _ = self.joints
        return jnp.zeros((self.ports, index.shape[1]), z.dtype).at[port].add(factor * z[index])

    def gathered(self, forces: Ports) -> Array:
        """The transpose of `spread`."""
        port, index, factor, signs = self.joints
        return jnp.zeros(len(signs), forces.dtype).at[index].add(factor * forces[port])

    def whole(self, inner: Field, ports: Ports) -> Field:
        ends = (ports[2 * c : 2 * c + 2] for c in range(len(self.ring.scales)))
        return self.only_inner(inner) + Field(self.links.on_ends(own, inner.degree) for own in ends)

    def at_ports(self, forces: Field, u: Field) -> Ports:
        found = [self.links.at_ends(part) for part in forces]
        if self.load is not None:
            found.append(self.links.sums(self.load.dot(u))[None])
        return jnp.concatenate(found)

    def forces(self, inner: Field, ports: Ports) -> tuple[Field, Ports]:
        """The gradient of the form."""
        u = self.whole(inner, ports)
        forces = multiply(self.ring, u)
        if self.load is not None:
            forces += self.load * self.links.spread(ports[-1])
        return self.only_inner(forces), self.at_ports(forces, u)


def _multiply(matrix: JoinedMatrix, unknowns: _Unknowns) -> _Unknowns:
    inner, z = unknowns
    forces, at_ports = matrix.forces(inner, matrix.spread(z))
    return forces + (inner - matrix.only_inner(inner)), matrix.gathered(at_ports)


def clamped(ring: RingMatrix, links: Links) -> RingMatrix:
    """The matrix on the inner nodes, and an identity on the others."""
    degree, size = len(ring.nodal[0]), len(ring.scales)
    is_inner = links.is_inner(degree)
    outer = element_offsets(with_ghosts(Field([(~is_inner).astype(ring.scales.dtype)])))
    i, j = np.triu_indices(degree + 1, 1)
    cut = links.cut[None]
    stays = ~(jnp.roll(cut, 1) & (i == 0)[:, None] | jnp.roll(cut, -1) & (j == degree)[:, None])

    def to_ends(weights: Weights) -> Array:
        return -laplacian(weights, outer).components[0]

    plain = to_ends(ring.weights)
    added: dict[Any, Array] = {(c, c): scale * plain for c, scale in enumerate(ring.scales)}
    if ring.tensor is not None:
        added |= zip(((0, 0), (0, 1), (1, 1)), map(to_ends, ring.tensor), strict=True)
    nodal = tuple(
        jnp.where(is_inner, own + added.get((a, b), 0), int(a == b))
        for own, a, b in zip(ring.nodal, *np.triu_indices(size), strict=True)
    )
    weights, tensor = jax.tree.map(lambda w: jnp.where(stays, w, 0), (ring.weights, ring.tensor))
    return RingMatrix(ring.scales, weights, nodal, tensor)


def _inverse(matrix: JoinedMatrix, accuracy: float) -> Callable[[_Unknowns], _Unknowns]:
    links, (port, index, factor, signs) = matrix.links, matrix.joints
    inside = clamped(matrix.ring, links)
    zero = Field([jnp.zeros_like(inside.nodal[0])] * len(inside.scales))

    degree, size = zero.degree, len(inside.scales)
    at_first, at_last = (
        links.on_ends(jnp.broadcast_to(own[:, None], links.ends.shape), degree)
        for own in jnp.eye(2, dtype=zero.dtype)
    )

    def response(unit: Array) -> tuple[Field, Ports]:
        """To one port of all chains at once."""
        ends = Field(unit[2 * c] * at_first + unit[2 * c + 1] * at_last for c in range(size))
        pushed = zero if matrix.load is None else matrix.load * unit[-1]
        inner = backend.solve(inside, -matrix.only_inner(multiply(matrix.ring, ends) + pushed))
        return inner, matrix.at_ports(multiply(matrix.ring, inner + ends) + pushed, inner + ends)

    responses, condensed = jax.vmap(response)(jnp.eye(matrix.ports, dtype=zero.dtype))
    blocks = condensed[port][:, port] * factor[:, None] * factor[None]
    on_joints = sparse.inverse(sparse.BlockSum(blocks, index, signs), accuracy)

    def inverse(rhs: _Unknowns) -> _Unknowns:
        inner = backend.solve(inside, rhs[0])
        z = on_joints(
            rhs[1] - matrix.gathered(matrix.at_ports(multiply(matrix.ring, inner), inner))
        )
        amounts = matrix.spread(z)[:, None, links.chain]
        return inner + responses.map(lambda part: (part * amounts).sum(0)), z

    return inverse


def solve(
    matrix: JoinedMatrix, rhs: Field, on_joints: Any = 0, accuracy: float = 0
) -> tuple[Field, Ports]:
    """The u at which the form less rhsᵀu and on_jointsᵀz is stationary, and its ports.

    Derivatives of every order are further solves with this matrix. For `accuracy`, see `sparse`.
    """
    inverse = _inverse(jax.lax.stop_gradient(matrix), accuracy)
    loads = matrix.only_inner(rhs), on_joints + matrix.gathered(matrix.at_ports(rhs, 0 * rhs))
    inner, z = jax.lax.custom_linear_solve(
        functools.partial(_multiply, matrix), loads, lambda _, b: inverse(b), symmetric=True
    )
    ports = matrix.spread(z)
    return matrix.whole(inner, ports), ports
