"""The outlines on each page of an image."""

import dataclasses

import numpy as np

from bgn_jax.io.limits import LimitError, check_points
from bgn_jax.io.notices import located
from bgn_jax.io.outline import Outline, unusable
from bgn_jax.io.readers.images import pixels, smoothed
from bgn_jax.io.readers.images.background import border, is_light, outside_rank, with_gaps_outside
from bgn_jax.io.readers.images.calibration import calibrated, tell_if_it_matters
from bgn_jax.io.readers.images.pixels import WHITES, Page, Ranked, corners, ranked
from bgn_jax.io.readers.images.tracing import trace_labels, trace_mask, without_holes_of_labels
from bgn_jax.io.readers.options import Background, Reading

_NO_MASK = (
    "The image has more than two shades, and they are not the flat patches of labels, so it looks "
    "like a photograph. Segment it first. Save labels as PNG or TIFF, never as JPEG, and resize "
    "them only by nearest neighbour."
)


@dataclasses.dataclass(frozen=True)
class Raster(Outline):
    """An image that is not traced. It has no points."""

    pages: tuple[Page, ...] = ()

    @classmethod
    def of(cls, pages: list[Page], reading: Reading) -> "Raster":
        return cls(np.zeros((0, 2)), place={"calibrated": reading.calibrated}, pages=tuple(pages))


def _read_mask(levels: np.ndarray, values: np.ndarray, background: Background) -> list[Outline]:
    return trace_mask(1 - levels if is_light(levels, values, background) else levels)


def _read_labels(page: Page, image: Ranked, background: Background) -> list[Outline] | None:
    is_plain = page.indices is None and not image.is_coloured and not (image.values % 1).any()
    image = image if page.indices is None else ranked(page.indices)
    if page.is_lossy or not pixels.are_labels(image, not is_plain or image.values[-1] in WHITES):
        return None
    return trace_labels(image, {outside_rank(image, background, page.has_zero_outside)})


def _read_two_shades(
    page: Page, image: Ranked, background: Background, in_stack: bool
) -> list[Outline]:
    is_label = not image.is_coloured and image.values[0] == 0 and image.values[1] not in WHITES
    is_label &= page.values.dtype != bool
    if background == "none" or (in_stack and is_label):
        return trace_labels(image, {outside_rank(image, background, True)}) or []
    if background is None and page.has_zero_outside and image.values[0] == 0:
        background = "dark"
    levels = image.ranks.astype(np.float32)
    if image.is_coloured:
        first, second = (page.values[image.ranks == rank][0] for rank in (0, 1))
        levels = 1 - levels if pixels.brightness(first) > pixels.brightness(second) else levels
    light = is_light(levels, page.values, background)
    outlines = trace_mask(1 - levels if light else levels)
    if light or not is_label:
        return outlines
    name = image.name(1)
    return [dataclasses.replace(own, name=name, properties={"label": name}) for own in outlines]


def _read_colours(page: Page, background: Background, in_stack: bool) -> list[Outline] | None:
    image = ranked(page.values)
    if len(image.values) == 1:
        return []
    if len(image.values) == 2:
        # One label on the index 0 counts by its index too, whatever the two colours are.
        if page.indices is not None and background is None:
            indexed = ranked(page.indices)
            if len(indexed.values) == 2 and (border(page.indices) == 0).mean() > 0.75:
                page, image = Page(page.indices), indexed
        return _read_two_shades(page, image, background, in_stack)
    levels = None if background == "none" else smoothed.between_plateaus(page, image)
    if levels is None:
        if (found := _read_labels(page, image, background)) is not None:
            return found
        levels = smoothed.between_extremes(page, image)
    if levels is None and (levels := smoothed.without_ripples(page)) is None:
        return None
    smoothed.tell_of_third_shade(page, levels)
    if background is None and page.has_zero_outside and image.values[0] == 0:
        background = "dark"
    return _read_mask(levels, page.values, background)


def _read_cut_out(page: Page, hidden: np.ndarray) -> list[Outline] | None:
    """Labels on nothing. The number 0 is no label, but black is one."""
    own = page.values if page.indices is None else page.indices
    whole = ranked(own)
    image = ranked(np.where(hidden, -1, whole.ranks))
    image = image._replace(values=whole.values[image.values], is_coloured=whole.is_coloured)
    zeros = set() if image.is_coloured else set(np.flatnonzero(image.values == 0).tolist())
    is_plain = own.ndim == 2 and not (image.values % 1).any()
    return trace_labels(image, {0, *zeros}) if pixels.are_labels(image, not is_plain) else None


def _read_page(page: Page, background: Background, in_stack: bool) -> list[Outline]:
    values, opacity, outside = page.values, page.opacity, background
    values = values.astype(np.float32) if values.dtype == np.float16 else values
    if values.dtype.kind == "f" and not (finite := np.isfinite(values)).all():
        opacity = finite if finite.ndim == 2 else finite.all(axis=-1)
        values, outside = np.where(finite, values, 0), background or "dark"
    if values.ndim == 3 and (values == values[..., :1]).all():
        values = values[..., 0]
    elif values.ndim == 3 and values.dtype.kind == "f":
        values = np.rint(255 * pixels.normalised(values)).astype(np.uint8)
    page = page._replace(values=values)
    if opacity is None or opacity.min() == opacity.max():
        found = _read_colours(page, background, in_stack)
    else:
        # Alpha is the mask only when the colours hold none.
        solid, hidden = values[opacity >= 0.98 * opacity.max()], opacity <= opacity.max() / 2
        is_cut_out = corners(hidden).all() or border(hidden).mean() > 0.5
        is_one_colour = (values == solid[0]).all()
        # The colour of a smoothed edge is only roughly that of its shape.
        is_silhouette = hidden.any() and 2 * len(solid) >= (~hidden).sum()
        if is_one_colour or (is_silhouette and (solid == solid[0]).all()):
            found = None
        elif is_cut_out:
            found = _read_cut_out(page, hidden)
        else:
            found = _read_colours(page, background, in_stack)
        if found is None and (is_one_colour or hidden.any()):
            found = _read_mask(pixels.normalised(opacity), opacity, outside)
    if found is None:
        raise ValueError(_NO_MASK)
    return found


def _placed_outlines(page: Page, reading: Reading, in_stack: bool) -> list[Outline]:
    background = page.background if reading.background is None else reading.background
    outlines = _read_page(*with_gaps_outside(page, background), in_stack)
    outlines = outlines if reading.keeps_holes else without_holes_of_labels(outlines)
    return calibrated(outlines, page.calibration) if reading.calibrated else outlines


def _stack_outlines(pages: list[Page], reading: Reading) -> list[Outline]:
    outlines, points = [], 0
    for number, page in enumerate(pages, 1):
        try:
            with located(f"Page {number}"):
                found = _placed_outlines(page, reading, True)
        except ValueError as error:
            if isinstance(error.__cause__, LimitError):
                raise
            found = [unusable(error)]
        position = {**page.position, "page": number}
        shown = position if page.needs_number else page.position
        where = ", ".join(f"{axis} {index}" for axis, index in shown.items())
        for own in found:
            name = f"{own.name} ({where})" if own.name else where
            properties = own.properties | position
            outlines.append(dataclasses.replace(own, name=name, properties=properties))
        check_points(points := points + sum(len(own.points) for own in found))
    return outlines


def read_pages(pages: list[Page], reading: Reading) -> list[Outline]:
    if reading.keeps_pixels:
        return [Raster.of(pages, reading)]
    if len(pages) == 1:
        outlines = _placed_outlines(pages[0], reading, False)
    else:
        outlines = _stack_outlines(pages, reading)
    if not outlines:
        raise ValueError("The image has one shade only, so there is no outline in it.")
    if not reading.calibrated:
        tell_if_it_matters(pages[0].calibration)
    return outlines
