"""Parts paths that touch without crossing, as pixel outlines do at their corners.

The flow then decides whether they move apart or meet again.
"""

import numpy as np
import shapely

from bgn_jax.topology.paths import Path, as_complex, as_rows, measure
from bgn_jax.topology.restore import outward
from bgn_jax.topology.touches import edges_of

# Of the shortest edge at a touch.
_NUDGE = 0.02
# Loops may be dropped if they have less than this share of the area.
_SMALL_LOOPS = 0.01


def without_spurs(path: Path) -> Path:
    """Without parts that go out and back along themselves."""
    while len(points := path.points) > 3:
        before, after = points - np.roll(points, 1), np.roll(points, -1) - points
        turn = after * np.conj(before)
        is_tip = (turn.real < 0) & (np.abs(turn.imag) <= -1e-12 * turn.real)
        drops = (before == 0) if (before[not path.closed :] == 0).any() else is_tip
        if not path.closed:
            drops[[0, -1]] = False
        if not drops.any() or len(points) - drops.sum() < 3:
            break
        path = path.moved_to(points[~drops])
    return path


def _touching_points(path: Path, others: list[Path]) -> np.ndarray:
    """Those that lie on an edge besides their own two."""
    edges = np.concatenate([edges_of(own) for own in (path, *others)])
    near = 1e-9 * path.length / len(path.points)
    hits, _ = shapely.STRtree(edges).query(shapely.points(as_rows(path.points)), "dwithin", near)
    counts = np.bincount(hits, minlength=len(path.points))
    if not path.closed:
        counts[[0, -1]] = 0
    return counts > 2


def chamfered(path: Path, others: list[Path], revolves: bool) -> Path:
    """With each corner that touches something cut off."""
    points, touches = path.points, _touching_points(path, others)
    if not touches.any():
        return path
    back, ahead = np.roll(points, 1) - points, np.roll(points, -1) - points
    way = _NUDGE * np.minimum(np.abs(back), np.abs(ahead))
    pairs = np.stack([points + touches * way * own / np.abs(own) for own in (back, ahead)], 1)
    kept = pairs[np.stack([np.ones_like(touches), touches], 1)]
    return path.with_its_measure_at(kept, revolves)


def made_simple(path: Path, revolves: bool) -> Path | None:
    """None if it crosses itself in earnest."""
    if path.geometry().is_simple or (path := without_spurs(path)).geometry().is_simple:
        return path
    path = chamfered(path, [], revolves)
    # Where it runs along itself, either the region or a slit in it has no width.
    shift = _NUDGE * np.abs(np.diff(path.trace)).min() * outward(path)
    for points in (path.points, path.points - shift, path.points + shift):
        if path.moved_to(points).geometry().is_simple:
            return path.with_its_measure_at(points, revolves)
    return _without_loops(path) if path.closed else None


def _without_loops(path: Path) -> Path | None:
    valid = shapely.make_valid(shapely.Polygon(as_rows(path.points)), keep_collapsed=True)
    parts = shapely.get_parts(shapely.get_parts(valid))
    largest, area = parts[shapely.area(parts).argmax()], measure(path.points)
    if not largest.area:
        return None
    whole = shapely.Polygon(largest.exterior)
    if max(abs(whole.area - abs(area)), abs(whole.area - valid.area)) > _SMALL_LOOPS * whole.area:
        return None
    points = as_complex(shapely.get_coordinates(whole)[:-1])
    return Path(points if (measure(points) > 0) == (area > 0) else points[::-1])
