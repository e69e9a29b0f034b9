"""Vector-valued nodal data, and its layout.

Row j of a `Nodal` array holds node j of every element; an element's last node is the next
element's first. Three choices keep XLA's loops vectorised, in both derivative modes: the element
axis is last, each component is an array of its own, and a ring has ghost copies at its ends, so
that a neighbour is a plain slice and never a roll.

A chain is a ring whose last element, the link, is cut. The link's first node is the chain's last,
and its other nodes are spare: nothing depends on them.
"""

import functools
import operator
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float

from bgn_jax.linalg.stencil import stencil

Nodal = Float[Array, "degree elements"]


@jax.tree_util.register_pytree_node_class
class Field:
    """A vector of equally shaped arrays, by default `Nodal` ones."""

    __array_ufunc__ = None
    closed = True

    def __init__(self, components: Iterable[Array]):
        self.components = tuple(components)

    def tree_flatten(self) -> tuple[tuple[Array, ...], None]:
        return self.components, None

    @classmethod
    def tree_unflatten(cls, _: None, components: Iterable[Array]) -> "Field":
        return cls(components)

    @property
    def degree(self) -> int:
        return self.components[0].shape[-2]

    @property
    def dtype(self) -> np.dtype:
        return self.components[0].dtype

    def __iter__(self) -> Iterator[Array]:
        return iter(self.components)

    def map(self, f: Callable[..., Array], *others: "Field") -> "Field":
        return type(self)(f(*parts) for parts in zip(self, *others, strict=True))

    def __add__(self, other: "Field") -> "Field":
        return self.map(operator.add, other)

    def __sub__(self, other: "Field") -> "Field":
        return self.map(operator.sub, other)

    def __neg__(self) -> "Field":
        return self.map(operator.neg)

    def __mul__(self, factor: ArrayLike) -> "Field":
        return self.map(lambda part: part * factor)

    __rmul__ = __mul__

    def dot(self, other: "Field") -> Array:
        return functools.reduce(operator.add, self.map(operator.mul, other))

    def norm(self) -> Array:
        squared = self.dot(self)
        return np.sqrt(squared) if isinstance(squared, np.ndarray) else jnp.sqrt(squared)


@jax.tree_util.register_pytree_node_class
class OnChain(Field):
    """Marks `Ghosted` values and `Offsets` whose ring is cut."""

    closed = False


# Components of shape (degree, 1 + elements + 1): the last element, the ring, the first element.
Ghosted = Field
# Components of shape (degree, 1 + elements), for the last element and the ring: u_j − u_0 for
# the element's nodes j = 1..k.
Offsets = Field


def select(condition: Array, if_true: Any, if_false: Any) -> Any:
    """`jnp.where` for pytrees."""
    return jax.tree.map(functools.partial(jnp.where, condition), if_true, if_false)


def with_ghosts(u: Field, closed: bool = True) -> Ghosted:
    kind = Field if closed else OnChain
    ghosted = kind(jnp.concatenate([part[:, -1:], part, part[:, :1]], axis=1) for part in u)
    # Without the barrier XLA pushes later slices into the copy, and repeats it for each.
    return jax.lax.optimization_barrier(ghosted)


def without_ghosts(u: Ghosted) -> Field:
    return Field(stencil(part, 0, 1, 0) for part in u)


def element_offsets(u: Ghosted) -> Offsets:
    def component(part: Array) -> Array:
        if u.degree == 1:
            return stencil(part, -1, 1)
        own, following = stencil(part, 1, 0), stencil(part[:1], 0, 1)
        return jnp.concatenate([own[1:], following]) - own[:1]

    return u.map(component)


def sum_at_nodes(
    own: Float[Array, "*rest degree elements+1"], end: Float[Array, "*rest 1 elements+1"] | None
) -> Float[Array, "*rest degree elements"]:
    """Adds each element's term for its last node to the next element's for its first.

    For degree 1, `end=None` says that both nodes get the same term.
    """
    if end is None:
        return stencil(own, 1, 1)
    degree = own.shape[-2]
    shared = (np.arange(degree) == 0).reshape((1,) * (own.ndim - 2) + (degree, 1))
    return stencil(own, 0, 1) + jnp.where(shared, stencil(end, 1, 0), 0)


def in_column(a: Array, index: int) -> Bool[Array, "*shape"]:
    """A mask for a[..., index]. It fuses into a loop, where an update would copy."""
    return jax.lax.broadcasted_iota(jnp.int32, a.shape, a.ndim - 1) == index % a.shape[-1]


def on_link(a: Float[Array, "*rest elements+1"], value: ArrayLike) -> Array:
    """Values for each element, as in `Offsets`, with those of the link replaced."""
    return jnp.where(in_column(a, 0) | in_column(a, -1), value, a)


def is_vertex(a: Nodal, element: int) -> Bool[Array, "degree elements"]:
    """A mask for the first node of an element. Those of 0 and −1 are the ends of a chain."""
    return in_column(a, element) & (np.arange(len(a)) == 0)[:, None]


def on_spare_nodes(a: Nodal, value: ArrayLike) -> Nodal:
    return a if len(a) == 1 else jnp.where(in_column(a, -1) & ~is_vertex(a, -1), value, a)


def at_ends(a: Nodal) -> Float[Array, " 2"]:
    return jnp.stack([a[0, 0], a[0, -1]])


def with_ends(a: Nodal, values: Float[Array, " 2"]) -> Nodal:
    return jnp.where(is_vertex(a, 0), values[0], jnp.where(is_vertex(a, -1), values[1], a))


def added_at_ends(a: Nodal, values: Float[Array, " 2"]) -> Nodal:
    return a + with_ends(jnp.zeros_like(a), values)


def apply_table(
    table: Float[np.ndarray, "rows columns"], values: Float[Array, " columns *rest"]
) -> Float[Array, " rows *rest"]:
    """A small constant matrix times the leading axis of `values`, in their precision."""
    return jnp.tensordot(table.astype(values.dtype), values, 1, precision="highest")
