"""What the pixels of a page are: a mask, perhaps with smoothed edges, labels, or a photograph."""

from typing import Any, NamedTuple

import numpy as np

WHITES = (255, 65535)
_JPEG_NOISE = 0.2
# Up to so many whole numbers, none of them white, are nobody's photograph.
_FEW = 16


class Page(NamedTuple):
    values: np.ndarray  # (rows, columns), or with a last axis for red, green and blue
    opacity: np.ndarray | None = None
    indices: np.ndarray | None = None  # into a palette
    is_lossy: bool = False
    has_zero_outside: bool = False  # an array that was never meant to be looked at


class Ranked(NamedTuple):
    """An image as the rank of each pixel among its distinct values."""

    ranks: np.ndarray
    values: np.ndarray
    counts: np.ndarray
    is_coloured: bool

    def name(self, rank: int) -> str:
        value = self.values[rank].item()
        if not self.is_coloured:
            return f"{value:.7g}" if value % 1 else str(int(value))
        digits = 4 if (self.values & 0xFF00FF00FF00).any() else 2
        return "#" + "".join(f"{value >> shift & 0xFFFF:0{digits}x}" for shift in (32, 16, 0))


def ranked(values: np.ndarray) -> Ranked:
    """It sorts runs of equal pixels, of which a label image has few."""
    codes: Any = values
    if values.ndim == 3:
        codes = values.astype(np.int64) @ [2**32, 2**16, 1]
    flat = codes.ravel()
    starts = np.append(0, np.flatnonzero(flat[1:] != flat[:-1]) + 1)
    distinct, ranks = np.unique(flat[starts], return_inverse=True)
    lengths = np.diff(starts, append=len(flat))
    image = np.repeat(ranks.astype(np.int32), lengths).reshape(codes.shape)
    return Ranked(image, distinct, np.bincount(ranks, lengths), values.ndim == 3)


def brightness(values: np.ndarray) -> np.ndarray:
    """For colours along the last axis, by ITU-R 601."""
    return (values.astype(np.int64) @ [19595, 38470, 7471] + 2**15) // 2**16


def are_labels(image: Ranked, could_be_smoothed: bool) -> bool:
    """Labels fill patches. Noise and smoothed edges don't, and a gradient has only small steps."""
    ranks, count = image.ranks, len(image.values)
    if count <= _FEW and not could_be_smoothed:
        return True
    beside, below = ranks[:, 1:] == ranks[:, :-1], ranks[1:] == ranks[:-1]
    square = np.pad(beside[1:] & beside[:-1] & below[:, 1:], 1)
    is_loose = ~(square[1:, 1:] | square[1:, :-1] | square[:-1, 1:] | square[:-1, :-1])
    loose = np.bincount(ranks[is_loose], minlength=count)
    # A smoothed mask has two large patches too.
    rest = np.argsort(image.counts)[: -2 if could_be_smoothed else -1]
    thin = (loose == image.counts).sum()
    if loose[rest].sum() > 0.4 * image.counts[rest].sum() or thin > max(_FEW / 2, count / 2):
        return False
    steps = np.abs(np.concatenate([np.diff(ranks)[~beside], np.diff(ranks, axis=0)[~below]]))
    return count <= _FEW or bool((steps <= 2).mean() <= 0.8)


def normalised(shades: np.ndarray) -> np.ndarray:
    shades = shades.astype(np.float32 if shades.itemsize <= 4 else float)
    return (shades - shades.min()) / np.ptp(shades)


def smoothed_mask(page: Page) -> np.ndarray | None:
    """Levels from 0 to 1, if the page has two shades but for thin edges between them."""
    from scipy import ndimage

    tried = [page.values]
    if page.values.ndim == 3:
        ranges, grey = np.ptp(page.values, axis=(0, 1)), brightness(page.values).astype(np.int32)
        tried = [grey] * bool(np.ptp(grey) >= ranges.max() / 10) + [
            page.values[..., ranges.argmax()]
        ]
    margin = _JPEG_NOISE if page.is_lossy else 0
    for levels in map(normalised, (shades for shades in tried if shades.min() < shades.max())):
        between = (levels > margin) & (levels < 1 - margin)
        pure = min((levels < 0.2).sum(), (levels > 0.8).sum())
        is_sharp = 2 * pure >= ((levels >= 0.2) & (levels <= 0.8)).sum()
        if is_sharp and not ndimage.binary_erosion(between, np.ones((5, 5))).any():
            return levels
    return None
