"""The region of each pixel, from a label image, a mask, or an image of lines between cells."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Int

from bgn_jax.io.notices import tell
from bgn_jax.io.readers.images import pixels, smoothed
from bgn_jax.io.readers.images.background import border, is_light, outside_rank, with_gaps_outside
from bgn_jax.io.readers.images.pixels import WHITES, Page, Ranked, ranked
from bgn_jax.io.readers.options import Background

# Lines take at most this share of an image, and few of their pixels have only lines round them.
_MOST_LINES, _MOST_THICK = 1 / 3, 0.02
# A line's pixel joins a cell this near, also where the outside is as near.
_REACH = 1.5
_SMALL, _DIMMEST = 32, 64

Mask = Bool[np.ndarray, "rows columns"]


class Labelled(NamedTuple):
    regions: Int[np.ndarray, "rows columns"]  # −1 is the outside
    names: list[str]


def _numbered(parts: np.ndarray) -> Labelled:
    """From parts that count from 1."""
    return Labelled(parts - 1, [str(own) for own in range(1, parts.max() + 1)])


def _is_thin(lines: Mask) -> bool:
    if not 0 < (count := lines.sum()) <= _MOST_LINES * lines.size:
        return False
    rows = lines[:-2] & lines[1:-1] & lines[2:]
    return bool((rows[:, :-2] & rows[:, 1:-1] & rows[:, 2:]).sum() <= _MOST_THICK * count)


def _is_a_web(shade: Mask) -> bool:
    from scipy import ndimage

    if shade.mean() > _MOST_LINES or min(shade.shape) <= _SMALL:
        return False
    return bool(ndimage.label(~shade)[1] > 2 + ndimage.label(shade, np.ones((3, 3)))[1])


def _nearest(values: np.ndarray, is_missing: Mask) -> tuple[np.ndarray, np.ndarray]:
    """The value of the nearest pixel that has one, and how far that is."""
    from scipy import ndimage

    distances, places = ndimage.distance_transform_edt(is_missing, return_indices=True)
    return values[tuple(places)], distances


def _cells_between(lines: Mask, has_outside: bool, is_sure: bool) -> Labelled | None:
    """The part that holds most of the frame is the outside. Lines belong to the cells."""
    from scipy import ndimage

    cells, count = ndimage.label(~lines)
    if count < 2:
        if is_sure:
            raise ValueError("The lines enclose no cell. Close their gaps, or leave out --lines.")
        return None
    shares = np.bincount(border(cells), minlength=2)[1:] / border(cells).size
    if has_outside and shares.max() > (0.5 if count > 2 else 0.9):
        outside = shares.argmax() + 1
        cells = np.where(cells == outside, 0, cells - (cells > outside))
        nearest, distances = _nearest(cells, cells == 0)
        return _numbered(np.where(lines & (distances < _REACH), nearest, cells))
    return _numbered(_nearest(cells, lines)[0])


def _are_parted_by_lines(regions: np.ndarray) -> bool:
    """As a watershed leaves them: no two labels touch, and all that lies between them is thin."""
    from scipy import ndimage

    pairs = (regions[1:], regions[:-1]), (regions[:, 1:], regions[:, :-1])
    if regions.max() < 1 or any(((a != b) & (a >= 0) & (b >= 0)).any() for a, b in pairs):
        return False
    lines = regions < 0
    return _is_thin(lines) and ndimage.label(lines, np.ones((3, 3)))[1] <= regions.max()


def _outside(image: Ranked, page: Page, background: Background) -> int | None:
    """0, or else white if the labels are drawn on it."""
    if background is not None:
        return outside_rank(image, background, page.has_zero_outside)
    last = len(image.values) - 1
    is_white = image.name(last) in ("255", "65535", "#ffffff") and not page.has_zero_outside
    if is_white and (border(image.ranks) == last).mean() >= 0.95:
        return last
    return next(iter(np.flatnonzero(image.values == 0).tolist()), None)


def _of_labels(image: Ranked, outside: int | None, lines: bool | None) -> Labelled:
    kept = [rank for rank in range(len(image.values)) if rank != outside]
    numbers = np.full(len(image.values), -1, np.int32)
    numbers[kept] = range(len(kept))
    regions = numbers[image.ranks]
    if outside is not None and kept and (_are_parted_by_lines(regions) if lines is None else lines):
        regions = _nearest(regions, regions < 0)[0]
    return Labelled(regions, [image.name(rank) for rank in kept])


def _of_two_shades(image: Ranked, page: Page, choice: Background, lines: bool | None) -> Labelled:
    from scipy import ndimage

    rarer = image.ranks == image.counts.argmin()
    is_mask = page.values.dtype == bool or image.is_coloured or image.values[1] in WHITES
    # In a small array of 0 and 1, a thin label is more likely than a drawing.
    is_drawn = is_mask or (image.values.tolist() == [0, 1] and min(rarer.shape) > _SMALL)
    has_lines = is_drawn and _is_thin(rarer) if lines is None else lines
    if has_lines and (found := _cells_between(rarer, choice != "none", bool(lines))) is not None:
        if lines is None and len(found.names) == 1:
            tell("A thin ring is read as the outline of a cell. --no-lines (lines=False) keeps it.")
        return found
    if lines is None and is_mask and _is_a_web(rarer):
        tell("This looks like thick lines between cells. --lines (lines=True) reads the cells.")
    if choice == "none" or not is_mask:
        return _of_labels(image, _outside(image, page, choice), False)
    levels = image.ranks
    if image.is_coloured and np.diff(pixels.brightness(image.channels())) < 0:
        levels = 1 - levels
    choice = "dark" if choice is None and page.has_zero_outside else choice
    return _numbered(ndimage.label(levels != is_light(levels, page.values, choice))[0])


def labelled(page: Page, background: Background, lines: bool | None) -> Labelled | None:
    """None if its pixels are no labels, as those of a mask with smoothed edges are not."""
    page, choice = with_gaps_outside(page, page.background if background is None else background)
    values = page.values if page.indices is None else page.indices
    if values.ndim == 3 and (values == values[..., :1]).all():
        values = values[..., 0]
    is_whole = values.dtype.kind != "f"
    if page.is_lossy or (not is_whole and (values.ndim == 3 or not np.isfinite(values).all())):
        return None
    image = ranked(values)
    if page.opacity is not None and page.opacity.min() < page.opacity.max():
        if len(np.unique(page.opacity)) > 2:
            return None
        own = ranked(np.where(page.opacity < page.opacity.max(), -1, image.ranks))
        image = own._replace(values=image.values[own.values], is_coloured=image.is_coloured)
        if len(image.values) > 2:
            return _of_labels(image, 0, lines)
        page, image, choice = Page(own.ranks > 0), ranked(own.ranks > 0), "dark"
    if len(image.values) == 2:
        shown = page if page.indices is None else page._replace(values=values)
        return _of_two_shades(image, shown, choice, lines)
    is_soft = choice != "none" and page.indices is None and not lines and len(image.values) > 2
    # Small and large whole numbers are labels, even in a thin band or a stray pixel.
    is_soft &= (
        not is_whole
        or image.is_coloured
        or _DIMMEST < image.values[-1] <= WHITES[0]
        or image.values[-1] in WHITES
    )
    if is_soft and smoothed.between_plateaus(page._replace(values=values), image) is not None:
        return None
    is_plain = page.indices is None and not image.is_coloured and not (image.values % 1).any()
    is_array = page.has_zero_outside and is_plain and image.values[-1] not in WHITES
    if is_array or pixels.are_labels(image, not is_plain or image.values[-1] in WHITES):
        return _of_labels(image, _outside(image, page, choice), lines)
    return None
