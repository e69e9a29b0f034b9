"""The pages of a TIFF file, through tifffile."""

import contextlib
import io
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from bgn_jax.io.libraries import decoding, import_extra
from bgn_jax.io.limits import MAX_IMAGE_BYTES, check_pieces, check_pixels, check_unpacked
from bgn_jax.io.notices import tell
from bgn_jax.io.readers.images.pixels import ORIENTATION, Page, of_bits, of_channels, upright
from bgn_jax.io.readers.images.tiff_scales import calibration_of

_NO_DATA = 42113
_WHITE_IS_ZERO, _RGB, _PALETTE, _CMYK, _YCBCR, _LAB = 0, 2, 3, 5, 6, (8, 9, 10)
_JPEG, _LOSSY = (6, 7, 33007, 34892), (6, 7, 33003, 33005, 33007, 34892)
# JPEG, JPEG 2000, PNG and WebP: each tile is an image that states its own size.
_EMBEDDED = (*_LOSSY, 33004, 34712, 34927, 34933, 50001)
_AXES = {"C": "channel", "S": "channel", "Z": "slice", "T": "frame"}
# Pictures of the slide, which scanners add.
_ASIDES = ("thumbnail", "label", "macro", "overview", "map", "preview")


def _has_colours(series: Any) -> bool:
    """Otherwise its samples are channels."""
    first = series.keyframe
    # Unless told otherwise, tifffile saves a stack of three or four pages as planes of colour.
    if "S" not in series.axes or (series.kind == "shaped" and series.axes.endswith("SYX")):
        return False
    has_alpha = first.samplesperpixel == 2 and any(first.extrasamples)
    return has_alpha or first.photometric in (_RGB, _CMYK, _YCBCR, *_LAB)


def _coloured_page(pixels: np.ndarray, first: Any) -> Page:
    if first.photometric == _CMYK:
        left = 1 - pixels[..., :4] / (white := 2**first.bitspersample - 1)
        return Page(np.rint(white * left[..., :3] * left[..., 3:]).astype(pixels.dtype))
    if first.photometric in _LAB or (
        first.photometric == _YCBCR and first.compression not in _JPEG
    ):
        return Page(pixels[..., 0])
    return of_channels(pixels[..., :4])


def _no_data(pixels: np.ndarray, first: Any) -> np.ndarray | None:
    """NaN needs no tag to be left out."""
    try:
        value = float(str(first.tags.valueof(_NO_DATA)).replace(",", "."))
    except ValueError:
        return None
    with np.errstate(over="ignore"):
        missing = pixels == (pixels.dtype.type(value) if pixels.dtype.kind == "f" else value)
        if pixels.dtype.kind == "f" and 1e30 < abs(value) < np.inf:
            # The type's extreme is often written with six digits.
            missing |= np.abs(pixels.astype(float) / value - 1) < 1e-5
    return missing if missing.ndim == 2 else missing[..., :3].all(axis=-1)


def _page(pixels: np.ndarray, series: Any) -> Page:
    first = series.keyframe
    is_inverted = first.photometric == _WHITE_IS_ZERO and pixels.dtype.kind in "bu"
    if first.photometric == _PALETTE:
        colours = first.colormap.T >> (8 if first.colormap.max() > 255 else 0)
        indices = pixels.astype(np.uint8) if pixels.dtype == bool else pixels
        page = Page(colours.astype(np.uint8)[indices], indices=indices)
    elif pixels.dtype == bool and pixels.ndim == 2:
        page = of_bits(pixels, is_inverted, is_array=series.kind == "shaped")
    elif pixels.ndim == 3:
        page = _coloured_page(pixels, first)
    else:
        page = Page(2**first.bitspersample - 1 - pixels if is_inverted else pixels)
    return page._replace(missing=_no_data(pixels, first), is_lossy=first.compression in _LOSSY)


def _series_pages(series: Any, is_alone: bool) -> Iterator[Page]:
    kept = "YXS" if _has_colours(series) else "YX"
    places = [series.axes.index(axis) for axis in kept]
    pixels = np.moveaxis(series.asarray(maxworkers=1), places, range(-len(kept), 0))
    names = [_AXES.get(axis) for i, axis in enumerate(series.axes) if i not in places]
    if series.kind == "shaped" and series.axes == "SYX":
        names = [None]
    is_named = all(names) and len(set(names)) == len(names)
    for index in np.ndindex(pixels.shape[: -len(kept)]):
        given = dict(zip(names, index, strict=True)) if is_named else {}
        position = {own: given[own] + 1 for own in _AXES.values() if own in given}
        page = _page(pixels[index], series)
        yield page._replace(position=position, needs_number=not (is_alone and position))


def _check_embedded(series: Any, data: bytes) -> None:
    """A codec believes a tile's own header, whatever the file's tags say."""
    pillow = import_extra("PIL.Image", "image")
    most = max(4 * math.prod(series.keyframe.chunks), 2**16)
    for page in filter(None, series):
        for start, size in zip(page.dataoffsets, page.databytecounts, strict=True):
            with contextlib.suppress(OSError):
                tile = io.BytesIO(data[start : start + size])
                claimed = pillow.open(tile, formats=["JPEG", "JPEG2000", "PNG", "WEBP"]).size
                if math.prod(claimed) > most:
                    raise ValueError("a tile is larger than its tags say")


def _check_limits(every: list[Any], data: bytes) -> None:
    check_pixels(sum(own.size // min(own.keyframe.samplesperpixel, 4) for own in every))
    check_unpacked(
        sum(own.nbytes + math.prod(own.keyframe.chunks) for own in every), MAX_IMAGE_BYTES
    )
    for own in every:
        if own.keyframe.compression in _EMBEDDED:
            _check_embedded(own, data)


def _is_aside(series: Any) -> bool:
    is_named = series.kind not in ("shaped", "ome", "imagej") and series.name.lower() in _ASIDES
    return is_named or series.keyframe.is_reduced or series.keyframe.is_mask


def _masked_out(tiff: Any, series: Any) -> np.ndarray | None:
    """GDAL can mark what has no data in a page of its own, which follows the image."""
    size = series.keyframe.imagelength, series.keyframe.imagewidth
    masks = [own for own in tiff.series if own.keyframe.is_mask and own.shape == size]
    return masks[0].asarray(maxworkers=1) == 0 if masks and masks[0] is not series else None


def tiff_pages(data: bytes, calibrated: bool) -> list[Page]:
    tifffile, pages = import_extra("tifffile", "image"), []
    import_extra("imagecodecs", "image")
    with (
        decoding("image", "Save it again, or as PNG.", "tifffile"),
        # An OME description can name other files.
        tifffile.TiffFile(io.BytesIO(data), _multifile=False) as tiff,
    ):
        check_pieces(len(tiff.pages), "pages")
        every = {i: own for i, own in enumerate(tiff.series) if not _is_aside(own)}
        # A level that was saved on its own still has the flag.
        every = every or dict(enumerate(tiff.series[:1]))
        _check_limits(list(every.values()), data)
        for number, series in every.items():
            calibration = calibration_of(tiff, series.keyframe, number)
            is_placed = calibrated and calibration and calibration.is_map
            orientation = None if is_placed else series.keyframe.tags.valueof(ORIENTATION)
            hidden = _masked_out(tiff, series) if len(every) == 1 else None
            for page in _series_pages(series, len(every) == 1):
                if hidden is not None:
                    page = page._replace(
                        missing=hidden if page.missing is None else hidden | page.missing
                    )
                pages.append(upright(page._replace(calibration=calibration), orientation))
        levels = [own.keyframe for series in every.values() for own in series.levels[1:]]
        unflagged = sum(not (own.is_reduced or own.is_subifd) for own in levels)
    if unflagged:
        tell(f"{unflagged} smaller page(s) look like reduced copies, and are left out.")
    return pages
