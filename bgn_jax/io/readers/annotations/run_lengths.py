"""COCO's run-length masks: runs of 0 and 1 in turn, down each column."""

import dataclasses
from typing import Any

import numpy as np

from bgn_jax.io.limits import check_pixels
from bgn_jax.io.outline import Outline
from bgn_jax.io.readers.images.tracing import trace_mask

_DAMAGED = "The run-length mask is damaged: its counts must fill its size. Export it again."
_MORE, _NEGATIVE, _BITS, _FIRST_CODE = 0x20, 0x10, 5, 48


def _unpacked(text: str) -> list[int]:
    """Five bits a character, lowest first. From the fourth on, a count adds the last but one."""
    counts: list[int] = []
    value = shift = 0
    for code in (ord(own) - _FIRST_CODE for own in text):
        if not 0 <= code < 2 * _MORE or shift > 64:
            raise ValueError(_DAMAGED)
        value, shift = value | (code % _MORE) << shift, shift + _BITS
        if not code & _MORE:
            value -= bool(code & _NEGATIVE) << shift
            counts.append(value + (counts[-2] if len(counts) > 2 else 0))
            value = shift = 0
    return counts


def _are_counts(values: Any) -> bool:
    return isinstance(values, list) and all(
        isinstance(own, int | float) and own >= 0 and own % 1 == 0 for own in values
    )


def read_run_lengths(mask: dict[str, Any], what: str) -> list[Outline]:
    """In the coordinates of COCO's polygons, which have pixel corners at whole numbers."""
    size, counts = mask.get("size"), mask.get("counts")
    counts = counts.decode("latin-1") if isinstance(counts, bytes) else counts
    counts = _unpacked(counts) if isinstance(counts, str) else counts
    if not (isinstance(size, list | tuple) and len(size) == 2 and _are_counts(list(size))):
        raise ValueError(_DAMAGED)
    height, width = map(int, size)
    check_pixels(height * width)
    if not isinstance(counts, list) or not _are_counts(counts) or sum(counts) != height * width:
        raise ValueError(_DAMAGED)
    columns = np.repeat(np.arange(len(counts)) % 2 == 1, np.array(counts, int))
    if not columns.any():
        raise ValueError("The run-length mask is empty. Remove the annotation.")
    inside = columns.reshape(width, height).T
    xs, ys = (np.flatnonzero(inside.any(axis=axis)) for axis in (0, 1))
    found = trace_mask(inside[ys[0] : ys[-1] + 1, xs[0] : xs[-1] + 1], what)
    corner = np.array([xs[0], ys[0]]) + 0.5
    return [dataclasses.replace(own, points=own.points + corner) for own in found]
