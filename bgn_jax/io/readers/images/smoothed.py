"""Masks whose edge was smoothed, by resizing, blurring or JPEG. Shape tells so, not shade.

Each function gives levels that are 0 on the dark shade and 1 on the light one, or None.
"""

import numpy as np

from bgn_jax.io.notices import tell
from bgn_jax.io.readers.images.pixels import Page, Ranked, brightness, normalised, ranked

# As shares of the step between the shades.
_NOISE, _OVERSHOOT, _JPEG_OVERSHOOT, _SAME_SHADE = 0.2, 0.35, 0.6, 0.02
_THIRD_SHADE = 0.12
_JPEG_BLOCK = 16


def _ways_to_shade(image: Ranked) -> list[np.ndarray]:
    """A shade for each rank. Two colours may be equally bright, and then a channel tells."""
    if not image.is_coloured:
        return [image.values]
    channels = image.channels()
    ranges, grey = np.ptp(channels, axis=0), brightness(channels).astype(np.int32)
    widest = channels[:, ranges.argmax()].astype(np.int32)
    return [grey, widest] if np.ptp(grey) >= ranges.max() / 10 else [widest]


def _sides(image: Ranked) -> np.ndarray:
    """The length of each value's boundary. Its area over that is ½ for a line of pixels."""
    ranks, count = image.ranks, len(image.values)
    sides = np.zeros(count)
    for first, second in ((ranks[1:], ranks[:-1]), (ranks[:, 1:], ranks[:, :-1])):
        differ = first != second
        sides += sum(np.bincount(own[differ], minlength=count) for own in (first, second))
    return sides


def _plateau(height: np.ndarray, image: Ranked, sides: np.ndarray, is_lossy: bool) -> int:
    """The rank that fills the upper half of `height`. A small or noisy shape has none."""
    upper = np.flatnonzero(height >= 0.5)
    upper = upper[np.argsort(height[upper])]
    inner = image.counts[upper] - sides[upper] / 2
    if inner.max() >= 0.05 * image.counts[upper].sum():
        return int(upper[inner.argmax()])
    shares = np.cumsum(image.counts[upper]) / image.counts[upper].sum()
    return int(upper[np.searchsorted(shares, 0.75) if is_lossy else -1])


def _is_sharp(levels: np.ndarray, counts: np.ndarray) -> bool:
    pure = min(counts[levels < _NOISE].sum(), counts[levels > 1 - _NOISE].sum())
    return bool(2 * pure >= counts[(levels >= _NOISE) & (levels <= 1 - _NOISE)].sum())


def _lies_on_the_edge(levels: np.ndarray, others: np.ndarray, is_lossy: bool) -> bool:
    """Whether middle shades lead from one plateau to the other, and noise keeps near them."""
    from scipy import ndimage

    def near(pixels: np.ndarray, reach: float) -> np.ndarray:
        return ndimage.maximum_filter(pixels, 2 * int(reach) + 1)

    inside, dark, light = levels > 0.5, levels < _NOISE, levels > 1 - _NOISE
    middle = ~(dark | light)
    reach = 3 + 3 * middle.sum() / (np.diff(inside).sum() + np.diff(inside, axis=0).sum())
    astray = middle & ~(near(dark, reach) & near(light, reach))
    if astray.sum() > 0.1 * middle.sum() or ndimage.minimum_filter(astray, 3).any():
        return False
    far = (~near(side, reach + _JPEG_BLOCK) for side in (inside, ~inside))
    return is_lossy or all(others[own].sum() <= 0.02 * own.sum() for own in far)


def _are_thin(levels: np.ndarray, image: Ranked, sides: np.ndarray, others: np.ndarray) -> bool:
    """Whether the values beside the plateaus are an edge's. A label has a body, or stands alone."""
    from scipy import ndimage

    counts, sides = image.counts[others], sides[others]
    if (counts > 2.5 * sides).any():
        return False
    is_middle = others & (levels >= _NOISE) & (levels <= 1 - _NOISE)
    if not is_middle.any():
        return bool(counts.sum() <= (0.5 if len(counts) < 4 else 0.7) * sides.sum())
    inside, marked = (levels > 0.5)[image.ranks], others[image.ranks]
    covered = np.concatenate(
        [
            (own[1:] | own[:-1])[side[1:] != side[:-1]]
            for own, side in ((marked, inside), (marked.T, inside.T))
        ]
    ).mean()
    # One value all the way round is a class for boundaries.
    is_ring = len(counts) == 1 and covered > 0.95
    # A slight change of size blends only a few rows and columns, each where it meets the edge.
    is_scattered = ndimage.label(marked)[1] >= max(12, 3 * len(counts))
    # Between two small numbers, a thin label is likelier than a shade.
    least = 0.6 if len(levels) == 3 and np.ptp(image.values) == 2 else 0.25
    return bool((covered >= least or is_scattered) and not is_ring and counts.sum() <= sides.sum())


def between_plateaus(page: Page, image: Ranked) -> np.ndarray | None:
    """For two flat shades, with thin bands of others between them and perhaps stray pixels."""
    sides, overshoot = _sides(image), _JPEG_OVERSHOOT if page.is_lossy else _OVERSHOOT
    for shades in _ways_to_shade(image):
        height = normalised(shades)
        ends = [_plateau(own, image, sides, page.is_lossy) for own in (1 - height, height)]
        dark, light = height[ends]
        dark, light = dark * (dark > _SAME_SHADE), light if light < 1 - _SAME_SHADE else 1
        if not max(dark, 1 - light) <= overshoot * (light - dark):
            continue
        levels, others = (height - dark) / (light - dark), np.ones(len(shades), bool)
        others[ends] = False
        if (
            _is_sharp(levels, image.counts)
            and (page.is_lossy or _are_thin(levels, image, sides, others))
            and _lies_on_the_edge(levels[image.ranks], others[image.ranks], page.is_lossy)
        ):
            return levels[image.ranks]
    return None


def without_ripples(page: Page) -> np.ndarray | None:
    """For fine shades, in which rounding or a spline's ringing leaves no plateau flat."""
    if page.values.ndim == 3 or page.values.itemsize == 1:
        return None
    height = normalised(page.values)
    counts = np.bincount(np.rint(255 * height).astype(int).ravel())
    for plateau in (counts[:128].argmax() / 255, (128 + counts[128:].argmax()) / 255):
        height[np.abs(height - plateau) < 1 / 255] = plateau
    return between_plateaus(page, ranked(height))


def tell_of_third_shade(page: Page, levels: np.ndarray) -> None:
    """Lossy or smoothed labels can pass for a mask, which would lose or merge some."""
    from scipy import ndimage

    colours = np.atleast_3d(page.values)
    cores = [ndimage.minimum_filter(side, 9) for side in (levels <= 0.5, levels > 0.5)]
    shades = [np.median(colours[own], axis=0) for own in cores if own.any()]
    if len(shades) < 2:
        return
    least, astray = _THIRD_SHADE * np.abs(shades[1] - shades[0]).max(), np.zeros_like(cores[0])
    for core, shade in zip(cores, shades, strict=True):
        astray[core] = np.abs(colours[core] - shade).max(axis=-1) > least
    if ndimage.minimum_filter(astray, 9).any():
        tell(
            "The image is read as a mask of two shades, but has patches of a third, which get no "
            "outline of their own. Save labels as PNG or TIFF, and resize them only by nearest "
            "neighbour."
        )


def between_extremes(page: Page, image: Ranked) -> np.ndarray | None:
    """For what can't be labels: the darkest and the lightest shade, and no patch of another."""
    from scipy import ndimage

    margin = _NOISE if page.is_lossy else 0
    for levels in map(normalised, _ways_to_shade(image)):
        between = ((levels > margin) & (levels < 1 - margin))[image.ranks]
        if (
            _is_sharp(levels, image.counts)
            and not ndimage.binary_erosion(between, np.ones((5, 5))).any()
        ):
            return levels[image.ranks]
    return None
