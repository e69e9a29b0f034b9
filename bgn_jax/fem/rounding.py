"""Tells when a curve's coordinates can't resolve its elements."""

import warnings
from typing import Any

import numpy as np

from bgn_jax._checks import is_traced

_COARSE = 1e-3
# A few edges tell their length well enough, and cost nothing on a large curve.
_EDGES_READ = 32


def warn_of_coarse_rounding(nodes: Any, stacklevel: int) -> None:
    """For the nodes (..., n, 2) of a curve or a batch."""
    if is_traced(nodes):
        return
    nodes = np.asarray(nodes)
    stride = max(nodes.shape[-2] // _EDGES_READ, 1)
    starts, ends = nodes[..., :-1:stride, :], nodes[..., 1::stride, :]
    with np.errstate(all="ignore"):
        spacing = np.abs(ends - starts).sum(-1).mean(-1)
        shares = np.spacing(np.abs(starts).max((-2, -1))) / spacing
    worst = np.max(shares, where=np.isfinite(shares), initial=0)
    if worst > _COARSE:
        wider = ', or use float64 after jax.config.update("jax_enable_x64", True)'
        warnings.warn(
            f"{nodes.dtype} rounds the coordinates to {worst:.1%} of the node spacing, which "
            f"roughens the curve. Move it to the origin or use fewer elements"
            f"{wider if nodes.dtype == np.float32 else ''}.",
            stacklevel=stacklevel,
        )
