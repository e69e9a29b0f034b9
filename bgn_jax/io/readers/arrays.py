"""Arrays of points or of pixels, in memory or in a .npy file."""

import io
import math
from typing import Any

import numpy as np

from bgn_jax.io.libraries import decoding
from bgn_jax.io.limits import check_pieces, check_pixels, check_points
from bgn_jax.io.outline import Outline
from bgn_jax.io.readers.images.pages import read_pages
from bgn_jax.io.readers.images.pixels import Page
from bgn_jax.io.readers.lists import outline_of_list, split_at_nan
from bgn_jax.io.readers.options import Reading

# A narrower array of numbers is more likely a table of points than an image.
_NARROWEST_IMAGE = 5


def _is_coloured(array: np.ndarray) -> bool:
    return array.ndim == 3 and array.shape[-1] in (3, 4) and array.dtype.kind in "iuf"


def is_image(array: np.ndarray) -> bool:
    sides = array.shape[:2] if _is_coloured(array) else array.shape[-2:]
    is_wide = array.dtype.kind in "iuf" and min(sides, default=0) >= _NARROWEST_IMAGE
    return array.size > 0 and array.ndim >= 2 and (array.dtype == bool or is_wide)


def _read_pixels(array: np.ndarray, reading: Reading) -> list[Outline]:
    if _is_coloured(array):
        check_pixels(array[..., 0].size)
        if array.dtype.kind != "u" and not 0 <= array.min() <= array.max() <= (
            1 if array.dtype.kind == "f" else 65535
        ):
            raise ValueError(f"An array of shape {array.shape} holds neither points nor colours.")
        whole = np.rint(255 * array).astype(np.uint8) if array.dtype.kind == "f" else array
        pages = [Page(whole[..., :3], whole[..., 3] if whole.shape[-1] == 4 else None)]
    else:
        check_pixels(array.size)
        check_pieces(math.prod(array.shape[:-2]), "pages")
        pages = [Page(own, has_zero_outside=True) for own in array.reshape(-1, *array.shape[-2:])]
    return read_pages(pages, reading)


def read_array(points: Any, reading: Reading) -> list[Outline]:
    """One outline (n, 2) or (n, 1, 2), several (m, n, 2) or a list of them, or an image."""
    try:
        if isinstance(points, list | tuple) and points and np.ndim(points[0]) >= 2:
            # OpenCV's (n, 1, 2) as nested lists is one outline.
            is_contour = all(np.shape(part) == (1, 2) for part in points)
            parts = list(map(np.asarray, [points] if is_contour else points))
        else:
            parts = [np.asarray(points)]
    except ValueError as error:
        raise ValueError("The points are ragged. Each must be one x and one y.") from error
    return [outline for part in parts for outline in _read_one_array(part, reading)]


def _read_one_array(array: np.ndarray, reading: Reading) -> list[Outline]:
    if is_image(array):
        return _read_pixels(array, reading)
    if array.ndim in (3, 4) and array.shape[-2] == 1:
        array = array[..., 0, :]
    if array.dtype.kind not in "iuf" or array.ndim not in (2, 3) or array.shape[-1] != 2:
        raise ValueError(
            f"An array must hold numbers in the shape (n, 2) or (outlines, n, 2), or be a mask or "
            f"a label image. This one is {array.dtype} with shape {array.shape}."
        )
    check_points(max(array.size // 2, len(array)))
    lists = [own for part in (array if array.ndim == 3 else [array]) for own in split_at_nan(part)]
    return [outline_of_list(np.array(own), reading.closed, is_array=True) for own in lists]


def read_npy(data: bytes, reading: Reading) -> list[Outline]:
    remedy = (
        "Pickled objects, as in Cellpose's _seg.npy, are never loaded: save a plain array, such as "
        "its masks, with numpy.save."
    )
    with decoding(".npy file of numbers", remedy, "numpy"):
        file, npy = io.BytesIO(data), np.lib.format
        is_first = npy.read_magic(file) == (1, 0)
        shape, by_columns, dtype = (
            npy.read_array_header_1_0 if is_first else npy.read_array_header_2_0
        )(file)
        # A view of the file's bytes can't unpickle, and can't be larger than they are.
        flat = np.frombuffer(data, dtype, math.prod(shape), file.tell())
        array = flat.reshape(shape, order="F" if by_columns else "C")
    return read_array(array.astype(dtype.newbyteorder("="), copy=False), reading)
