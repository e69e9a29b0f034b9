"""The numbers in the checks and in error control. The native loops get them with each call."""

import functools
from typing import NamedTuple

import numpy as np


class Thresholds(NamedTuple):
    # Two nodes coincide within this share of the largest coordinate.
    rounding: float
    # A curve has vanished at this share of its length. The time left is then √eps of the whole.
    least_length: float
    # Under these shares, a failure counts as extinction, and the area law as proof of it.
    shrunk: float = 1 / 32
    halved: float = 1 / 2
    # A curve has passed through a point if its chords turn by more than acos(−√this).
    reversal: float = 1 / 2
    # A step is long for a small curve if it changes the chords by this share.
    long_strain: float = 1 / 8
    # A long step may end this share past a lifetime.
    overdue: float = 0.05
    clear_rise: float = 0.1
    # The least distance between parts of a curve that its mesh resolves, in edges of its polygon.
    resolved_gap: float = 1 / 4
    # What the mesh does not resolve has settled once a feature of so many elements would have.
    settling_elements: float = 2.0

    # The smallest step moves the finest feature by this share of the tolerance.
    smallest_share: float = 0.1
    safety: float = 0.9
    least_factor: float = 0.2
    largest_factor: float = 4.0
    # A step grows by up to this factor to land on a save time.
    stretch: float = 1.01

    # A sweep over less than this share of length² is no motion.
    still: float = 0.0
    # A run is resolved if its estimated error is under this share.
    doubt: float = 0.02
    # The share of (qh)² by which a motion with the wavenumber q errs, less what cancels.
    roughness: float = 1 / 30
    # The estimate samples one in so many attempts, and any that is this share of the time so far.
    sampling: float = 8.0
    telling_step: float = 1 / 4


@functools.cache
def thresholds(dtype: np.dtype) -> Thresholds:
    eps = float(np.finfo(dtype).eps)
    return Thresholds(rounding=2 * eps, least_length=eps**0.25, still=eps)
