"""Many chains in one ring. Each is followed by a cut link, whose first node is the chain's last."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from bgn_jax.linalg.field import Nodal

# A ring's solve needs so many elements.
_FEWEST_COLUMNS = 4


class Links(NamedTuple):
    """They are data, so rings of one size share a compiled program."""

    chain: Int[Any, " columns"]  # to which each element belongs
    ends: Int[Any, "2 chains"]  # the columns of the first and the last node
    is_link: Bool[Any, " columns"]

    @classmethod
    def of(cls, elements: Int[np.ndarray, " chains"], columns: int = _FEWEST_COLUMNS) -> "Links":
        """For chains of so many elements. Further links fill the ring up to `columns`."""
        last = np.cumsum(elements + 1) - 1
        chain = np.repeat(np.arange(len(elements)), elements + 1)
        chain = np.pad(chain, (0, max(columns - len(chain), 0)), "edge")
        ends = np.stack([last - elements, last])
        is_link = np.arange(len(chain)) >= last[chain]
        return cls(chain.astype(np.int32), ends.astype(np.int32), is_link)

    @property
    def cut(self) -> Bool[Array, " columns+1"]:
        """`is_link`, in the layout of weights."""
        return jnp.concatenate([self.is_link[-1:], self.is_link])

    def is_inner(self, degree: int) -> Bool[Array, "degree columns"]:
        """Which nodes are neither ends nor spare."""
        cut = self.cut
        return ~(cut[None, 1:] | cut[None, :-1] & (np.arange(degree) == 0)[:, None])

    def is_node(self, degree: int) -> Bool[Array, "degree columns"]:
        """Which nodes are not spare."""
        return self.is_inner(degree) | self.on_ends(jnp.ones(self.ends.shape, bool), degree)

    def at_ends(self, a: Nodal) -> Float[Array, "2 chains"]:
        return a[0][self.ends]

    def on_ends(self, values: Float[Array, "2 chains"], degree: int) -> Nodal:
        """0 at all other nodes."""
        row = jnp.zeros(len(self.chain), values.dtype).at[self.ends].set(values)
        return jnp.pad(row[None], ((0, degree - 1), (0, 0)))

    def across_seams(self, a: Nodal, is_loop: Bool[Array, " chains"]) -> Nodal:
        """The two ends of a loop are one node, and have half of its lumped terms each."""
        own = self.at_ends(a)
        return a + self.on_ends(jnp.where(is_loop[None], (own[::-1] - own) / 2, 0), len(a))

    def spread(self, values: Float[Array, " chains"]) -> Float[Array, "1 columns"]:
        return jnp.asarray(values)[self.chain][None]

    def weighted(self, weights: Array, factors: Float[Array, " chains"]) -> Array:
        return weights * jnp.pad(self.spread(factors), ((0, 0), (1, 0)), "edge")

    def sums(self, a: Nodal) -> Float[Array, " chains"]:
        zero = jnp.zeros(self.ends.shape[1], a.dtype)
        return zero.at[self.chain].add(a.sum(0), indices_are_sorted=True)
