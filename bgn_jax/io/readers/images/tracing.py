"""Contours at level ½."""

import collections

import numpy as np

from bgn_jax.fem.points import Points, signed_area
from bgn_jax.io.libraries import import_extra
from bgn_jax.io.limits import check_points
from bgn_jax.io.notices import tell, tell_parts
from bgn_jax.io.outline import Outline, with_holes_placed
from bgn_jax.io.readers.images.pixels import Ranked

# More labels than this are objects, each in a piece or two. Fewer may be classes of many objects.
_MOST_CLASSES = 32
_IN_A_LABEL = {"hole": True}


def _check_edges(pixels: np.ndarray) -> None:
    """Each pair of unequal neighbours gives a point."""
    check_points(int((pixels[1:] != pixels[:-1]).sum() + (pixels[:, 1:] != pixels[:, :-1]).sum()))


def _rings(inside: np.ndarray) -> tuple[list[Points], np.ndarray]:
    """And which of them are holes."""
    padded = np.zeros(np.add(inside.shape, 2))
    padded[1:-1, 1:-1] = inside
    generator = import_extra("contourpy", "image").contour_generator(z=padded, line_type="Separate")
    rings = [line - 1 for line in generator.lines(0.5)]
    if len(rings) < 2:
        return rings, np.zeros(len(rings), bool)
    areas = np.array([signed_area(ring) for ring in rings])
    return rings, areas * areas[np.abs(areas).argmax()] < 0


def trace_mask(inside: np.ndarray, what: str = "The mask") -> list[Outline]:
    """For an array that is 1 inside and 0 outside."""
    _check_edges(inside > 0.5)
    rings, is_hole = _rings(inside)
    tell_parts(what, len(rings) - is_hole.sum(), is_hole.sum())
    outlines = [Outline(ring, y_down=True) for ring in rings]
    return with_holes_placed(outlines) if is_hole.any() else outlines


def trace_labels(image: Ranked, outside: set[int | None]) -> list[Outline] | None:
    """The boundaries of each label, or None if they are as scattered as a photograph's."""
    from scipy import ndimage

    _check_edges(image.ranks)
    boxes = dict(enumerate(ndimage.find_objects(image.ranks + 1)))
    boxes = {rank: box for rank, box in boxes.items() if rank not in outside}
    are_objects = len(boxes) > _MOST_CLASSES
    if sum(image.ranks[box].size for box in boxes.values()) > 8 * _MOST_CLASSES * image.ranks.size:
        return None
    traced, count = {}, 0
    for rank, box in boxes.items():
        traced[rank] = _rings(image.ranks[box] == rank)
        if are_objects and (count := count + len(traced[rank][0])) > 8 * len(boxes):
            return None
    outlines = []
    for rank, (rings, is_hole) in traced.items():
        name, (rows, columns) = image.name(rank), boxes[rank]
        tell_parts(f"Label {name}", len(rings) - is_hole.sum(), 0)
        for ring, hole in zip(rings, is_hole, strict=True):
            points, place = (
                ring + np.array([columns.start, rows.start]),
                _IN_A_LABEL if hole else {},
            )
            outlines.append(Outline(points, name, {"label": name}, y_down=True, place=place))
    return outlines


def without_holes_of_labels(outlines: list[Outline]) -> list[Outline]:
    holes = collections.Counter(own.name for own in outlines if own.place == _IN_A_LABEL)
    for name, count in holes.items():
        tell(f"Label {name} has {count} hole(s). Only its outer boundary is read.")
    return [own for own in outlines if own.place != _IN_A_LABEL]
