"""MATLAB files up to version 7: lists of points, pairs of x and y, or masks and label images."""

import dataclasses
import io
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from bgn_jax.io.archives import check_streams
from bgn_jax.io.children import run_script
from bgn_jax.io.libraries import decoding
from bgn_jax.io.limits import LimitError, check_pieces
from bgn_jax.io.notices import tell
from bgn_jax.io.outline import Outline, unusable
from bgn_jax.io.readers.arrays import is_image, read_array
from bgn_jax.io.readers.options import Reading

_HEADER, _COMPRESSED = 128, 15
_PARTNERS = {"x": "y", "X": "Y", "lon": "lat", "Lon": "Lat", "long": "lat", "longitude": "latitude"}


def _compressed_variables(data: bytes) -> Iterator[bytes]:
    at, order = _HEADER, "<u4" if data[126:_HEADER] == b"IM" else ">u4"
    while data.startswith(b"MATLAB") and at + 8 <= len(data):
        kind, size = np.frombuffer(data, order, 2, at).tolist()
        if kind == _COMPRESSED:
            yield data[at + 8 : at + 8 + size]
        at += 8 + size


def _load(data: bytes) -> dict[str, np.ndarray]:
    """In a process of its own, since a damaged file can crash SciPy's reader."""
    with decoding("MATLAB file", "Save it again with save(..., '-v7').", "scipy"):
        check_streams(_compressed_variables(data))
        packed = run_script(Path(__file__).with_name("matlab_child.py"), data)
        with np.load(io.BytesIO(packed), allow_pickle=False) as archive:
            check_pieces(len(names := archive["arr_0"].tolist()), "arrays")
            return {name: archive[f"arr_{i}"] for i, name in enumerate(names, 1)}


def _partner(name: str, arrays: dict[str, np.ndarray]) -> str | None:
    """The y that belongs to this x: ys to xs, cell.Y to cell.X."""
    for x, y in _PARTNERS.items():
        for found in re.finditer(x, name):
            other = name[: found.start()] + y + name[found.end() :]
            if other in arrays and arrays[other].size == arrays[name].size:
                return other
    return None


def _point_lists(arrays: dict[str, np.ndarray]) -> Iterator[tuple[list[str], np.ndarray]]:
    """With the variables that each takes."""
    tables = {
        n: own
        for n, own in arrays.items()
        if own.ndim == 2 and own.dtype != bool and max(own.shape) > 2
    }
    pairs = {name: other for name in tables if (other := _partner(name, tables))}
    seconds = set(pairs.values())
    for name, array in tables.items():
        if name in pairs:
            # As for MATLAB's plot, each column is a line.
            x, y = (
                own.ravel() if 1 in own.shape else own.T for own in (array, tables[pairs[name]])
            )
            if x.shape == y.shape:
                yield [name, pairs[name]], np.stack([x, y], axis=-1)
        elif 2 in array.shape and name not in seconds:
            yield [name], array if array.shape[1] == 2 else array.T


def read_mat(data: bytes, reading: Reading) -> list[Outline]:
    arrays = _load(data)
    found = list(_point_lists(arrays)) or [
        # MATLAB counts pages along the last axis.
        (
            [name],
            own
            if own.shape[2:] == (3,) and own.dtype == np.uint8
            else np.moveaxis(own, (0, 1), (-2, -1)),
        )
        for name, own in arrays.items()
        if is_image(own[(slice(None),) * 2 + (0,) * (own.ndim - 2)])
    ]
    if not found:
        raise ValueError(
            "There is no n × 2 matrix, pair of vectors x and y, or image among its variables "
            f"({', '.join(list(arrays)[:8]) or 'none has numbers'}). Save the points so."
        )
    used = {name for names, _ in found for name in names}
    if unused := [name for name in arrays if name not in used]:
        tell(f"The variables {', '.join(unused[:8])} hold no outlines, and are left out.")
    outlines = []
    for (name, *_), array in found:
        try:
            own = read_array(array, reading)
        except LimitError:
            raise
        except ValueError as error:
            own = [unusable(error)]
        outlines += [dataclasses.replace(o, name=f"{name} {o.name}".strip()) for o in own]
    return outlines
