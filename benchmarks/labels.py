"""The time to read a label image, for docs/speed.md."""

import functools
import tempfile
import warnings
from pathlib import Path

import jax
import numpy as np
from PIL import Image

import bgn_jax as bgn
from benchmarks.timing import hardware, markdown, side_by_side, write_section


def cells(count, side=2048, pitch=45):
    """Discs that don't touch, so that a binary mask has the same outlines."""
    random, (y, x) = np.random.default_rng(0), np.mgrid[:pitch, :pitch] - pitch // 2
    labels, per_row = np.zeros((side, side), np.uint16), side // pitch
    for label, place in enumerate(random.permutation(per_row**2)[:count], 1):
        row, column = (pitch * own for own in divmod(place, per_row))
        is_inside = np.hypot(x, y) < random.uniform(12, 20)
        labels[row : row + pitch, column : column + pitch] = label * is_inside
    return labels


def main():
    jax.config.update("jax_enable_x64", True)
    images = {"labels": cells(2000), "few": cells(200), "mask": np.uint8(cells(2000) > 0) * 255}
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        paths = {name: Path(folder) / f"{name}.png" for name in images}
        for name, pixels in images.items():
            Image.fromarray(pixels).save(paths[name])
        reads = {name: functools.partial(bgn.read_curves, path) for name, path in paths.items()}
        times = {name: own.seconds for name, own in side_by_side(5, **reads).items()}
    rows = [
        ["a binary mask of the same cells", f"{times['labels'] / times['mask']:.2f}"],
        ["a label image with 200 cells", f"{times['labels'] / times['few']:.2f}"],
    ]
    table = markdown(["over", "time ratio"], rows)
    write_section("speed.md", "labels", f"{times['labels']:.2f} s on {hardware()}.\n\n{table}")


if __name__ == "__main__":
    main()
