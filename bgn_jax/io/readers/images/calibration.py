"""From pixels to a map's coordinates, or to a microscope's lengths."""

import dataclasses
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from bgn_jax.io.notices import tell
from bgn_jax.io.outline import Outline, named_crs

_OPTION = "--calibrated (calibrated=True)"
_SQUARE = 1e-3


class Calibration(NamedTuple):
    """`matrix` takes (column, row, 1) to x and y. A map that has only control points has none."""

    matrix: Float[np.ndarray, "2 3"] | None
    unit: str = ""
    is_map: bool = False
    crs: str | None = None


def pixel_size(width: float, height: float, unit: str) -> Calibration | None:
    is_sound = 0 < width < np.inf and 0 < height < np.inf
    return Calibration(np.array([[width, 0, 0], [0, height, 0]]), unit) if is_sound else None


def tell_if_it_matters(calibration: Calibration | None) -> None:
    """For outlines that stay in pixels."""
    if calibration and calibration.is_map:
        tell(f"The image has a georeference, but coordinates are in pixels. {_OPTION} applies it.")
    elif calibration and calibration.matrix is not None:
        aspect = calibration.matrix[1, 1] / calibration.matrix[0, 0]
        if abs(aspect - 1) > _SQUARE:
            tell(
                f"The pixels are not square: their height is {aspect:.4g} times their width. "
                f"Coordinates are in pixels, so shapes are stretched; {_OPTION} applies their size."
            )


def calibrated(outlines: list[Outline], calibration: Calibration | None) -> list[Outline]:
    if calibration is None:
        raise ValueError(f"The image has no georeference or pixel size. Leave out {_OPTION}.")
    if (matrix := calibration.matrix) is None:
        raise ValueError(
            "The image is tied to a map by control points, not by a transform. Warp it first, or "
            f"leave out {_OPTION}."
        )
    if calibration.is_map and not calibration.crs:
        tell("The image's coordinate system has no EPSG code, so outputs name none.")
    crs = {"crs": named_crs(calibration.crs)} if calibration.crs else {}
    unit = {"unit": calibration.unit} if calibration.unit else {}
    return [
        dataclasses.replace(
            own,
            points=own.points @ matrix[:, :2].T + matrix[:, 2],
            y_down=not calibration.is_map,
            properties=own.properties | unit,
            place=own.place | crs | {"calibrated": True},
        )
        for own in outlines
    ]
