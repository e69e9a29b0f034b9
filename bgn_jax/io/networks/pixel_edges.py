"""The borders between the regions of an image, along the edges of its pixels."""

import numpy as np
from jaxtyping import Int

from bgn_jax.ends.kinds import Wall
from bgn_jax.fem.network.atlas import Legend
from bgn_jax.io.limits import check_points
from bgn_jax.io.networks.borders import Borders, chained
from bgn_jax.io.networks.labels import Labelled
from bgn_jax.io.outline import Outline
from bgn_jax.io.readers.images.calibration import Calibration, calibrated, tell_if_it_matters


def _borders(regions: Int[np.ndarray, "rows columns"]) -> Borders:
    """In (column, row), with the centres of pixels at whole numbers."""
    width = regions.shape[1] + 1
    r, c = np.nonzero(regions[:, 1:] != regions[:, :-1])
    upright = r * width + c + 1, (r + 1) * width + c + 1, regions[r, c], regions[r, c + 1]
    r, c = np.nonzero(regions[1:] != regions[:-1])
    level = (r + 1) * width + c, (r + 1) * width + c + 1, regions[r + 1, c], regions[r, c]
    table = np.concatenate([upright, level], axis=1).T
    if not len(table):
        raise ValueError("The image has one shade only, so there is no border in it.")
    check_points(len(table))
    corners, segments = np.unique(table[:, :2], return_inverse=True)
    vertices = np.stack(np.divmod(corners, width)[::-1], axis=1) - 0.5
    return chained(vertices, segments.reshape(-1, 2), table[:, 2:])


def of_pixels(
    image: Labelled, calibration: Calibration | None, is_calibrated: bool
) -> tuple[Borders, list[Wall], Legend]:
    borders, (height, width) = _borders(image.regions), image.regions.shape
    frame = np.array([[0, 0], [width, 0], [width, height], [0, height]]) - 0.5
    both = [Outline(borders.points, y_down=True), Outline(frame)]
    if is_calibrated:
        both = calibrated(both, calibration)
    else:
        tell_if_it_matters(calibration)
    own, frame = both[0], both[1].points
    sides = np.roll(frame, -1, axis=0) - frame
    pixel = float(np.linalg.det(sides[:2])) / (width * height)
    borders = Borders(own.points, borders.sizes, borders.regions[:, :: int(np.sign(pixel))])
    walls = [Wall(through=p, direction=d) for p, d in zip(frame, sides, strict=True)]
    properties = tuple({"label": name} | own.properties for name in image.names)
    places, size = (own.place,) * len(image.names), abs(pixel) ** 0.5 if is_calibrated else 1.0
    return (
        borders,
        walls,
        Legend(tuple(image.names), properties, places, own.y_down, size, (width, height)),
    )
