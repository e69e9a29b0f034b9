"""Whether an empty line or a comment between rows begins a new outline."""

import itertools

import numpy as np

from bgn_jax.fem.points import Points, is_simple
from bgn_jax.io.notices import tell

# A block is a loop of its own if its ends are nearer than this share of its length.
_LOOP = 0.15


def _distance(a: np.ndarray, b: np.ndarray) -> float:
    return float(np.hypot(*(a - b)))


def _edges(points: Points) -> np.ndarray:
    return np.hypot(*np.diff(points, axis=0).T)


def _gap(points: Points) -> float:
    return _distance(points[0], points[-1])


def _is_loop(points: Points) -> bool:
    return _gap(points) <= _LOOP * _edges(points).sum()


def looks_open(points: Points) -> bool:
    return _gap(points) > max(5 * _edges(points).max(initial=0), np.ptp(points, axis=0).max() / 4)


def are_apart(before: Points, after: Points) -> bool:
    """Whether two blocks are clearly two outlines, whatever stands between them."""
    if min(len(before), len(after)) < 3:
        return False
    both, link = (before, after), _distance(before[-1], after[0])
    if all(map(_is_loop, both)):
        return True
    is_whole = all(_gap(own) <= 1.5 * _edges(own).max() for own in both)
    return is_whole and min(link, _distance(after[-1], before[0])) > 1.1 * max(map(_gap, both))


def _tell_ignored(line: int) -> None:
    tell(
        f"The points go on across the empty line before line {line}, so it is ignored. If a "
        "new outline starts there, add an id column, or repeat the first point of each ring."
    )


def _continues(before: Points, after: Points, line: int) -> bool:
    """Whether the points after an empty line carry on the outline before it."""
    gaps, edges = (
        [_gap(before), _gap(after)],
        [_edges(own).max(initial=0) for own in (before, after)],
    )
    if len(before) > 3 and gaps[0] <= 1e-9 * edges[0]:
        return False
    if min(len(before), len(after)) < 3:
        return True
    are_loops = [_is_loop(before), _is_loop(after)]
    if all(are_loops):
        return False
    link, back = _distance(before[-1], after[0]), _distance(after[-1], before[0])
    unfinished = (gaps[0] > 1.9 * edges[0] and len(before) > 3) or gaps[1] > 2.5 * edges[1]
    if link + back < sum(gaps) or (unfinished and link <= 2 * max(edges)):
        _tell_ignored(line)
        return True
    if link <= 1.01 * max(edges) and not any(are_loops):
        tell(f"The empty line before line {line} starts a new outline. Remove it if it is a slip.")
    return False


def _continues_open(before: Points, after: Points, line: int) -> bool:
    """The same of an open path: the step across is like its neighbours in length and direction."""
    if min(len(before), len(after)) < 2:
        return not (len(before) > 3 and _gap(before) == 0)
    if any(len(own) > 3 and _gap(own) == 0 for own in (before, after)):
        return False
    last, link, first = np.diff(np.vstack([before[-2:], after[:2]]) @ [1, 1j])
    longest = max(_edges(own).max() for own in (before[-4:], after[:4]))
    if not 0 < abs(link) <= 2 * longest:
        return False
    if min(abs(np.angle(link * np.conj(own))) for own in (last, first)) < np.pi / 3:
        _tell_ignored(line)
        return True
    if min(len(before), len(after)) > 2:
        tell(f"The empty line before line {line} starts a new outline. Remove it if it is a slip.")
    return False


def starts_at_gaps(points: Points, lines: np.ndarray, gaps: list[int], closed: bool) -> list[int]:
    """The rows at which outlines begin, of those that follow an empty line."""
    # Empty lines after most rows are double spacing; only a longer gap can then separate.
    if 2 * len(gaps) > len(points):
        spacing = np.diff(lines)
        gaps = (np.flatnonzero(spacing > np.median(spacing)) + 1).tolist()
    starts, continues = [0], _continues if closed else _continues_open
    for start, stop in itertools.pairwise([*gaps, len(points)]):
        if not continues(points[starts[-1] : start], points[start:stop], lines[start]):
            starts.append(start)
    return starts[1:]


def _separates(before: Points, after: Points, line: int) -> bool:
    """Two loops that also join to one simple ring, as the halves of a dumbbell do, leave doubt."""
    if not are_apart(before, after):
        return False
    if min(map(_gap, (before, after))) == 0 or not is_simple(np.vstack([before, after])):
        return True
    links = _distance(before[-1], after[0]), _distance(after[-1], before[0])
    is_one = max(links) <= 1.5 * min(map(_gap, (before, after)))
    tell(
        f"The comment before line {line} may start a new outline, or stand inside one. The points "
        f"are read as {'one' if is_one else 'two'}. An id column settles it."
    )
    return not is_one


def starts_at_remarks(points: Points, lines: np.ndarray, remarks: list[int]) -> list[int]:
    """The same of those that follow a comment, which may stand anywhere."""
    bounds = [0, *remarks, len(points)]
    triples = zip(bounds, bounds[1:], bounds[2:], strict=False)
    return [b for a, b, c in triples if b < c and _separates(points[a:b], points[b:c], lines[b])]
