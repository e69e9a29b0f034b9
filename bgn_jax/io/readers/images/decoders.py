"""From an image file to its pages, the way up that a viewer shows them, with all their bits."""

import io
import math
from typing import Any

import numpy as np

from bgn_jax.io.archives import check_streams
from bgn_jax.io.libraries import decoding, import_extra
from bgn_jax.io.limits import MAX_IMAGE_BYTES, check_pieces, check_pixels, check_unpacked
from bgn_jax.io.readers.images.pixels import Page

_ORIENTATION, _BITS_PER_SAMPLE = 274, 258
_UNCOMPRESSED, _DEFLATED = 1, (8, 32946)
_WHITE_IS_ZERO, _BLACK_IS_ZERO, _RGB, _PALETTE = range(4)


def _upright(page: Page, orientation: Any) -> Page:
    """By the tag of TIFF and Exif."""

    def turned(pixels: np.ndarray) -> np.ndarray:
        pixels = pixels.swapaxes(0, 1) if orientation in (5, 6, 7, 8) else pixels
        pixels = pixels[::-1] if orientation in (3, 4, 7, 8) else pixels
        return pixels[:, ::-1] if orientation in (2, 3, 6, 7) else pixels

    opacity = None if page.opacity is None else turned(page.opacity)
    return page._replace(values=turned(page.values), opacity=opacity)


def _of_channels(pixels: np.ndarray) -> Page:
    """Grey or RGB along the last axis, and then perhaps alpha."""
    count = pixels.shape[-1]
    opacity = pixels[..., -1] if count in (2, 4) else None
    return Page(pixels[..., :3] if count > 2 else pixels[..., 0], opacity)


def _pillow_page(image: Any, data: bytes) -> Page:
    if image.format == "PNG" and data[24] == 16 and data[25] != 0:  # Pillow keeps 8 bits of these.
        png = import_extra("png", "image")
        chunks = png.Reader(bytes=data).chunks()
        check_streams([b"".join(own for kind, own in chunks if kind == b"IDAT")], MAX_IMAGE_BYTES)
        width, height, rows, _ = png.Reader(bytes=data).asDirect()
        return _of_channels(np.array(list(rows), np.uint16).reshape(height, width, -1))
    if image.mode[0] in "IF":
        return Page(np.asarray(image))
    if image.format == "TIFF" and np.max(image.tag_v2.get(_BITS_PER_SAMPLE, 1)) > 8:
        raise ValueError("16-bit colours with this compression would lose their low bits")
    if image.mode in ("1", "L") and not image.has_transparency_data:
        return Page(np.asarray(image.convert("L")))
    page = _of_channels(np.asarray(image.convert("RGBA")))
    return page._replace(indices=np.asarray(image)) if image.mode == "P" else page


def _pillow_pages(data: bytes) -> list[Page]:
    pillow, pages, pixels = import_extra("PIL.Image", "image"), [], 0
    try:
        image = pillow.open(io.BytesIO(data), formats=["PNG", "TIFF", "BMP", "GIF", "JPEG", "PPM"])
    except pillow.DecompressionBombError:
        check_pixels(2 * pillow.MAX_IMAGE_PIXELS)
        raise
    is_lossy = image.format in ("JPEG", "MPO") or "jpeg" in str(image.info.get("compression"))
    check_pixels(image.width * image.height)
    check_pieces(count := 1 if image.format == "MPO" else getattr(image, "n_frames", 1), "pages")
    for number in range(count):
        image.seek(number)
        check_pixels(pixels := pixels + image.width * image.height)
        # Pillow turns a TIFF page while it loads it, and then drops the tag.
        image.load()
        page = _pillow_page(image, data)._replace(is_lossy=is_lossy)
        page = _upright(page, orientation := image.getexif().get(_ORIENTATION))
        if page.indices is not None:
            page = page._replace(indices=_upright(Page(page.indices), orientation).values)
        pages.append(page)
    return pages


def _series_pages(series: Any) -> list[Page]:
    first, pixels = series.keyframe, series.asarray()
    is_coloured = "S" in series.axes and (first.photometric == _RGB or series.shape[-1] == 2)
    # Unless told otherwise, tifffile saves a stack of three or four pages as planes of colour.
    is_coloured &= not (series.kind == "shaped" and series.axes.endswith("SYX"))
    order = "YXS" if is_coloured else "YX"
    pixels = np.moveaxis(pixels, [series.axes.index(axis) for axis in order], range(-len(order), 0))
    pages = []
    for own in pixels.reshape(-1, *pixels.shape[-len(order) :]):
        own = 255 * own.astype(np.uint8) if own.dtype == bool else own
        own = ~own if first.photometric == _WHITE_IS_ZERO and own.dtype.kind == "u" else own
        page = _upright(
            _of_channels(own) if is_coloured else Page(own), first.tags.valueof(_ORIENTATION)
        )
        if first.photometric == _PALETTE:
            colours = first.colormap.T >> (8 if first.colormap.max() > 255 else 0)
            page = Page(colours.astype(np.uint8)[page.values], indices=page.values)
        pages.append(page)
    return pages


def _tiff_pages(data: bytes) -> list[Page]:
    """Pillow has the other compressions, but not all types of numbers or stacks."""
    with import_extra("tifffile", "image").TiffFile(io.BytesIO(data)) as tiff:
        check_pieces(len(tiff.pages), "pages")
        every = [own for own in tiff.series if not own.keyframe.is_reduced]
        firsts = [own.keyframe for own in every]
        check_pixels(sum(own.size // min(own.keyframe.samplesperpixel, 4) for own in every))
        check_unpacked(
            sum(own.nbytes + math.prod(own.keyframe.chunks) for own in every), MAX_IMAGE_BYTES
        )
        if any(
            own.compression not in (_UNCOMPRESSED, *_DEFLATED)
            or own.photometric > _PALETTE
            or own.bitspersample not in (1, 8, 16, 32, 64)
            or own.predictor > 2
            for own in firsts
        ):
            return _pillow_pages(data)
        deflated = (page for own in every if own.keyframe.compression in _DEFLATED for page in own)
        spans = (
            span
            for page in deflated
            for span in zip(page.dataoffsets, page.databytecounts, strict=True)
        )
        check_streams((data[start : start + size] for start, size in spans), MAX_IMAGE_BYTES)
        return [page for own in every for page in _series_pages(own)]


def pages_of(data: bytes) -> list[Page]:
    with decoding("image", "Save it as PNG, or as TIFF without compression.", "tifffile"):
        pages = _tiff_pages(data) if data[:2] in (b"II", b"MM") else _pillow_pages(data)
        if not pages or any(
            own.values.dtype.kind not in "iuf" or not own.values.size for own in pages
        ):
            raise ValueError("it has no pixels with real values")
        return pages
