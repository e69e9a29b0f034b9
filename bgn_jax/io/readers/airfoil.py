"""Airfoil coordinates. Selig order is a plain outline; Lednicer order needs rearranging."""

import numpy as np

from bgn_jax.fem.outline import Points


def from_lednicer(rows: Points) -> Points | None:
    """The outline, if the rows are two point counts and two sides, each from the leading edge.

    The counts in real files can be swapped or a little off, so the sides are cut where x jumps
    back.
    """
    counts, points = rows[0], rows[1:]
    if len(points) < 6 or (counts != np.round(counts)).any() or counts.min() < 3:
        return None
    x = points[:, 0]
    outside = counts[0] > x.max() or counts[1] > points[:, 1].max()
    if abs(counts.sum() - len(points)) > (len(points) // 10 if outside else 0):
        return None
    advance, chord = np.diff(x), np.ptp(x)
    cut = advance.argmin() + 1
    if advance.min() > -0.8 * chord or np.delete(advance, cut - 1).min() < -0.01 * chord:
        return None
    return np.concatenate([points[:cut][::-1], points[cut:]])
