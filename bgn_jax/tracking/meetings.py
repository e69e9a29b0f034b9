"""When two pieces first meet, from their trails."""

import functools

import numpy as np

from bgn_jax.topology.touches import closest_points, is_on_the_left
from bgn_jax.tracking.trails import Trail, first_found

# Pieces that are close move by at most this share of the smaller one's size between two looks.
_STRIDE = 1 / 16
# A remesh moves a curve by less than this share of its size.
_SLACK = 1e-3


def _gap(a: Trail, b: Trail, t: float) -> float:
    """Positive if b is on the left of a. Parallel fronts pass each other without ever crossing."""
    paths = [own.path(own.row_at(t)) for own in (a, b)]
    on_a, on_b = closest_points(*(own.geometry() for own in paths))
    return abs(on_b - on_a) * (1 if is_on_the_left(paths[0], on_b) else -1)


def first_meeting(a: Trail, b: Trail, start: float, end: float) -> float | None:
    """A time at which they have just met. No look is needed until they could have."""
    a, b = sorted((a, b), key=lambda own: -own.points.shape[1])
    ts = np.unique(np.clip(np.concatenate([a.ts, b.ts]), start, end))
    travel = np.interp(ts, a.ts, a.travel) + np.interp(ts, b.ts, b.travel)
    size = min(a.start.length, b.start.length) / (2 * np.pi)
    slack, stride = _SLACK * size, _STRIDE * size
    if abs(np.diff(closest_points(a.start, b.start))[0]) > travel[-1] + slack:
        return None

    def has_left(side: float, t: float) -> bool | None:
        return side * _gap(a, b, t) <= 0 or None

    t, gap = start, _gap(a, b, start)
    while gap and t < end:
        before, side, so_far = t, np.sign(gap), np.interp(t, ts, travel)
        safe, soon = np.interp(so_far + np.array([abs(gap) - slack, stride]), travel, ts)
        step_end = ts[np.searchsorted(ts, t, "right")]
        t = float(max(safe, min(soon, step_end), t + (step_end - t) / 64, np.nextafter(t, np.inf)))
        if side * (gap := _gap(a, b, t)) <= 0:
            met, _ = first_found(functools.partial(has_left, side), before, t, True)
            # Or one has only gone round an end of the other.
            if abs(_gap(a, b, met)) <= slack:
                return met
    return None if gap else t
