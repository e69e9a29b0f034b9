"""From an image file to its pages, the way up that a viewer shows them, with all their bits."""

import io
from typing import Any

import numpy as np

from bgn_jax.io.archives import check_streams
from bgn_jax.io.libraries import decoding, import_extra
from bgn_jax.io.limits import MAX_IMAGE_BYTES, check_pieces, check_pixels
from bgn_jax.io.readers.images.calibration import pixel_size
from bgn_jax.io.readers.images.pixels import ORIENTATION, Page, of_bits, of_channels, upright
from bgn_jax.io.readers.images.tiff import tiff_pages


def _pillow_page(image: Any, data: bytes) -> Page:
    if image.format == "PNG" and data[24] == 16 and data[25] != 0:  # Pillow keeps 8 bits of these.
        png = import_extra("png", "image")
        chunks = png.Reader(bytes=data).chunks()
        check_streams([b"".join(own for kind, own in chunks if kind == b"IDAT")], MAX_IMAGE_BYTES)
        width, height, rows, _ = png.Reader(bytes=data).asDirect()
        return of_channels(np.array(list(rows), np.uint16).reshape(height, width, -1))
    if image.mode[0] in "IF":
        return Page(np.asarray(image))
    if image.mode in ("1", "L") and not image.has_transparency_data:
        shades = np.asarray(image.convert("L"))
        return of_bits(shades > 0) if image.mode == "1" and image.format != "PPM" else Page(shades)
    page = of_channels(np.asarray(image.convert("RGBA")))
    return page._replace(indices=np.asarray(image)) if image.mode == "P" else page


def _pillow_pages(data: bytes) -> list[Page]:
    pillow, pages, pixels = import_extra("PIL.Image", "image"), [], 0
    try:
        image = pillow.open(io.BytesIO(data), formats=["PNG", "BMP", "GIF", "JPEG", "PPM"])
    except pillow.DecompressionBombError:
        check_pixels(2 * pillow.MAX_IMAGE_PIXELS)
        raise
    is_lossy = image.format in ("JPEG", "MPO")
    across, down = map(float, image.info.get("dpi", (0, 0)))
    # Square dots per inch tell of a screen or a printer, and not of what is shown.
    calibration = pixel_size(1 / across, 1 / down, "inch") if 0 < across != down > 0 else None
    check_pixels(image.width * image.height)
    check_pieces(count := 1 if image.format == "MPO" else getattr(image, "n_frames", 1), "pages")
    for number in range(count):
        image.seek(number)
        check_pixels(pixels := pixels + image.width * image.height)
        page = _pillow_page(image, data)._replace(is_lossy=is_lossy, calibration=calibration)
        pages.append(upright(page, image.getexif().get(ORIENTATION)))
    return pages


def pages_of(data: bytes, calibrated: bool) -> list[Page]:
    if data[:2] in (b"II", b"MM"):
        pages = tiff_pages(data, calibrated)
    else:
        with decoding("image", "Save it as PNG or TIFF.", "PIL"):
            pages = _pillow_pages(data)
    if not pages or any(own.values.dtype.kind not in "iuf" or not own.values.size for own in pages):
        raise ValueError("The image has no pixels with real values. Save the mask again.")
    return pages
