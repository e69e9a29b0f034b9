"""Partitions of the label circle [0, 1)."""

import numpy as np
from jaxtyping import ArrayLike, Float

from bgn_jax._checks import check_count

MAX_NODES = 50_000_000
MAX_DEGREE = 32


def check_size(elements: int, degree: int) -> None:
    """Refuses a mesh that would exhaust the memory, before anything is allocated."""
    check_count("elements", elements, 3)
    if check_count("degree", degree) > MAX_DEGREE:
        raise ValueError(f"degree {degree} is past the limit of {MAX_DEGREE}. Use a lower one.")
    if elements * degree > MAX_NODES:
        raise ValueError(
            f"{elements:,} elements of degree {degree} are past the limit of {MAX_NODES:,} "
            "nodes. Use fewer elements."
        )


def mesh_breaks(
    elements: int | None, degree: int, breaks: Float[ArrayLike, " breaks"] | None
) -> Float[np.ndarray, " elements+1"]:
    """The element end points, 0 and 1 included. `breaks` may leave out the final 1."""
    if breaks is None:
        elements = 64 if elements is None else elements
        check_size(elements, degree)
        return np.linspace(0, 1, elements + 1)
    ends = np.array(breaks, float)
    if ends.ndim == 1 and len(ends):
        if abs(ends[-1] - 1) < 1e-12:
            ends = ends[:-1]
        ends = np.append(ends, 1.0)
    if ends.ndim != 1 or len(ends) < 4 or abs(ends[0]) > 1e-12 or not (np.diff(ends) > 0).all():
        raise ValueError("breaks must rise strictly from 0 to 1, for at least 3 elements.")
    if elements is not None and elements != len(ends) - 1:
        raise ValueError(
            f"breaks make {len(ends) - 1} elements, but elements={elements}. Give only one."
        )
    return ends
