"""The pixels of a page, and whether they are labels."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from bgn_jax.io.readers.images.calibration import Calibration

WHITES = (255, 65535)
ORIENTATION = 274  # the tag of TIFF and Exif
# Up to so many whole numbers, none of them white, are nobody's photograph.
_FEW = 16


class Page(NamedTuple):
    values: np.ndarray  # (rows, columns), or with a last axis for red, green and blue
    opacity: np.ndarray | None = None
    indices: np.ndarray | None = None  # into a palette
    missing: np.ndarray | None = None  # where there is no data
    is_lossy: bool = False
    has_zero_outside: bool = False  # an array that was never meant to be looked at
    background: str | None = None  # unless the user names one
    calibration: Calibration | None = None
    position: Mapping[str, int] = {}  # its channel, slice and frame
    needs_number: bool = True  # to tell it from the other pages


def corners(pixels: np.ndarray) -> np.ndarray:
    return pixels[[0, 0, -1, -1], [0, -1, 0, -1]]


def of_channels(pixels: np.ndarray) -> Page:
    """Grey or RGB along the last axis, and then perhaps alpha."""
    count = pixels.shape[-1]
    opacity = pixels[..., -1] if count in (2, 4) else None
    return Page(pixels[..., :3] if count > 2 else pixels[..., 0], opacity)


def of_bits(bits: np.ndarray, is_inverted: bool = False, is_array: bool = False) -> Page:
    """True is inside. Only a picture that has it in three or four corners is a drawing on it."""
    page = Page(np.uint8(255) * (bits != is_inverted))
    if is_array or corners(bits).sum() < 3:
        return page._replace(background="light" if is_inverted else "dark")
    return page


def upright(page: Page, orientation: Any) -> Page:
    is_transposed, calibration = orientation in (5, 6, 7, 8), page.calibration

    def turned(pixels: np.ndarray) -> np.ndarray:
        pixels = pixels.swapaxes(0, 1) if is_transposed else pixels
        pixels = pixels[::-1] if orientation in (3, 4, 7, 8) else pixels
        return pixels[:, ::-1] if orientation in (2, 3, 6, 7) else pixels

    if is_transposed and calibration and calibration.matrix is not None:
        calibration = calibration._replace(matrix=calibration.matrix[::-1, [1, 0, 2]])
    fields: dict[str, Any] = {
        key: turned(own) for key, own in page._asdict().items() if isinstance(own, np.ndarray)
    }
    return page._replace(**fields, calibration=calibration)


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

    def channels(self) -> np.ndarray:
        """The red, green and blue of each rank."""
        if not self.is_coloured:
            return np.stack([self.values] * 3, axis=-1)
        return np.stack([self.values >> shift & 0xFFFF for shift in (32, 16, 0)], axis=-1)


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
