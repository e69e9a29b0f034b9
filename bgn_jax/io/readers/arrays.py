"""Arrays of points, in memory or in a .npy file."""

from pathlib import Path
from typing import Any

import numpy as np

from bgn_jax.io.limits import check_points
from bgn_jax.io.outline import Outline, opened
from bgn_jax.io.readers.mask import read_mask


def read_array(points: Any, closed: bool) -> list[Outline]:
    """One outline (n, 2), several (m, n, 2) or a list of them, or a boolean mask."""
    try:
        if isinstance(points, list | tuple) and points and np.ndim(points[0]) == 2:
            return [outline for part in points for outline in read_array(np.asarray(part), closed)]
        array = np.asarray(points)
    except ValueError as error:
        raise ValueError("The points are ragged. Each must be one x and one y.") from error
    if array.dtype == bool and array.ndim == 2:
        return read_mask(array)
    if array.dtype.kind not in "iuf" or array.ndim not in (2, 3) or array.shape[-1] != 2:
        raise ValueError(
            f"An array must hold numbers in the shape (n, 2) or (outlines, n, 2), or be a boolean "
            f"mask. This one is {array.dtype} with shape {array.shape}."
        )
    check_points(array.size // 2)
    outlines = [Outline(np.array(part)) for part in (array if array.ndim == 3 else [array])]
    return outlines if closed else opened(outlines)


def read_npy(path: Path, closed: bool) -> list[Outline]:
    try:
        # Mapping the file checks the header's size against it, and can't unpickle.
        array = np.lib.format.open_memmap(path, mode="r")
    except (ValueError, EOFError, OverflowError) as error:
        raise ValueError(
            f"This is not a whole .npy file of numbers ({error}). Pickled objects are never "
            "loaded: save a plain array with numpy.save."
        ) from error
    return read_array(array, closed)
