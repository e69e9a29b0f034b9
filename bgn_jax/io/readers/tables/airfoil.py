"""Airfoil coordinates. Selig order is a plain outline; Lednicer order needs rearranging.

MSES separates the elements of a wing by the row 999 999.
"""

import numpy as np

from bgn_jax.fem.points import Points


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


def element_breaks(points: Points) -> np.ndarray:
    """Which rows are 999 999, if that is far from all others."""
    is_break = (points == 999).all(axis=1)
    rest = points[~is_break]
    return is_break & (len(rest) > 3 and np.abs(rest).max() < 300)


def has_numbers_for_a_title(rows: Points) -> bool:
    """Whether all rows but the first go round a unit chord, from the trailing edge."""
    x, y = rows[1:].T
    if len(x) < 6 or np.abs(rows[0]).max() < 5:
        return False
    return bool(
        abs(x.min()) < 0.05
        and np.abs([x[0], x[-1], x.max()] - np.ones(3)).max() < 0.05
        and np.abs(y).max() < 0.5
    )
