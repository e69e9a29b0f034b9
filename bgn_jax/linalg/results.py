"""The types of a primitive's results, for one that computes each member of a batch by itself."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from bgn_jax._tracing import batched_like


class Results(NamedTuple):
    """One member's shapes and dtypes, and each `vmap` since: its size and its operands' axes."""

    members: tuple[tuple[tuple[int, ...], Any], ...]
    batches: tuple[tuple[int, tuple[int | None, ...]], ...] = ()

    @classmethod
    def like(cls, arrays: Sequence[Any]) -> "Results":
        return cls(tuple((own.shape, own.dtype) for own in arrays))

    def batched(self, operands: Sequence[Any], axes: Sequence[int | None]) -> "Results":
        size = next(a.shape[i] for a, i in zip(operands, axes, strict=True) if i is not None)
        return self._replace(batches=(*self.batches, (size, tuple(axes))))

    @property
    def batch_shape(self) -> tuple[int, ...]:
        return tuple(size for size, _ in reversed(self.batches))

    def types(self, operands: Sequence[Any]) -> list[Any]:
        """Inside `shard_map` they vary between devices as the operands do."""
        if all(own.sharding.mesh.empty for own in operands):
            return [jax.core.ShapedArray(self.batch_shape + s, dtype) for s, dtype in self.members]

        def stand_in(*operands: Any) -> Any:
            return batched_like(operands, [jnp.zeros(*own) for own in self.members])

        for _, axes in self.batches:
            stand_in = jax.vmap(stand_in, axes)
        return jax.make_jaxpr(stand_in)(*operands).out_avals
