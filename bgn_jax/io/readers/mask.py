"""Binary mask images. x is the column and y the row, with pixel centres at whole numbers."""

import warnings
from pathlib import Path

import numpy as np

from bgn_jax.fem.outline import signed_area
from bgn_jax.io.limits import MAX_PIXELS, check_points
from bgn_jax.io.outline import Outline, import_extra, tell, tell_parts

_JPEG_NOISE = 0.2


def read_mask(inside: np.ndarray) -> list[Outline]:
    """The contours at level ½ of an array that is 1 inside and 0 outside."""
    contourpy = import_extra("contourpy", "image")
    generator = contourpy.contour_generator(z=np.pad(inside.astype(float), 1), line_type="Separate")
    rings = [line - 1 for line in generator.lines(0.5)]
    check_points(sum(map(len, rings)))
    areas = np.array([signed_area(ring) for ring in rings])
    if rings:
        holes = int((areas * areas[np.abs(areas).argmax()] < 0).sum())
        tell_parts("The mask", len(rings) - holes, holes)
    return [Outline(ring, y_down=True) for ring in rings]


def _levels(path: Path) -> tuple[np.ndarray, bool]:
    """The image as one number a pixel, and whether its format is lossy."""
    pillow = import_extra("PIL.Image", "image")
    too_large = ValueError(f"The image is past the limit of {MAX_PIXELS:,} pixels. Crop it.")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", pillow.DecompressionBombWarning)
            image = pillow.open(path, formats=["PNG", "TIFF", "BMP", "GIF", "JPEG", "PPM"])
        with image:
            if image.width * image.height > MAX_PIXELS:
                raise too_large
            if getattr(image, "n_frames", 1) > 1:
                tell(f"The image has {image.n_frames} frames. Only the first is read.")
            if image.mode[0] in "IF":
                return np.asarray(image, np.float32), False
            grey, alpha = np.moveaxis(np.asarray(image.convert("RGBA").convert("LA")), -1, 0)
            return (alpha if np.ptp(alpha) else grey).astype(np.float32), image.format == "JPEG"
    except pillow.DecompressionBombError:
        raise too_large from None
    except (OSError, SyntaxError) as error:
        raise ValueError(f"This is not a readable image ({error}). Save it as PNG.") from error


def read_image(path: Path) -> list[Outline]:
    """The background is the shade that fills most of the image's border."""
    from scipy import ndimage

    levels, lossy = _levels(path)
    if not np.ptp(levels) > 0:
        raise ValueError("The image has one shade only, so there is no outline in it.")
    levels = (levels - levels.min()) / np.ptp(levels)
    margin = _JPEG_NOISE if lossy else 0
    # Smoothed edges are thin; a solid patch of a third shade is a label or a photograph.
    if ndimage.binary_erosion((levels > margin) & (levels < 1 - margin), np.ones((5, 5))).any():
        raise ValueError(
            "The image has more than two shades, so it is not a binary mask. Threshold it, or "
            "save one mask for each label."
        )
    border = np.concatenate([levels[0], levels[-1], levels[:, 0], levels[:, -1]])
    return read_mask(1 - levels if border.mean() > 0.5 else levels)
