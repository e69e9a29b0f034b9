"""The speed of `smooth`, its quality beside other smoothers, and the cost of a network's step."""

import functools
import subprocess
import sys
import tempfile
from pathlib import Path

import jax
import numpy as np
import shapely
from PIL import Image
from scipy.spatial import cKDTree

import bgn_jax as bgn
from benchmarks import labels
from benchmarks.against_release import RELEASE, release_python
from benchmarks.timing import hardware, markdown, side_by_side, write_section

TIMED = """
import sys, time, jax, bgn_jax
jax.config.update("jax_enable_x64", True)
for _ in range(6):
    start = time.perf_counter()
    getattr(bgn_jax, sys.argv[1])(sys.argv[2])
    print(time.perf_counter() - start)
"""


def warped(points):
    return points + 6 * np.sin(points[..., ::-1] / 14)


def tissue(count, side):
    """Cells that fill an image, with curved borders; and their seeds."""
    seeds = side * np.random.default_rng(0).random((count, 2))
    pixels = np.stack(np.meshgrid(*[np.arange(side)] * 2), axis=-1)
    return (cKDTree(seeds).query(warped(pixels))[1] + 1).astype(np.uint16), seeds


def true_borders(seeds, side):
    edges = shapely.voronoi_polygons(shapely.multipoints(seeds), only_edges=True)

    def unwarped(points):
        found = points
        for _ in range(40):
            found = found + points - warped(found)
        return found

    edges = shapely.clip_by_rect(edges, -10, -10, side + 10, side + 10)
    return shapely.transform(shapely.segmentize(edges, 0.25), unwarped)


def corners_cut(polygon, passes=3):
    """Chaikin's rule, on each ring by itself."""

    def cut(ring):
        points = shapely.get_coordinates(shapely.segmentize(ring, 1.0))[:-1]
        for _ in range(passes):
            step = np.roll(points, -1, axis=0) - points
            points = np.stack([points + step / 4, points + 3 * step / 4], axis=1).reshape(-1, 2)
        return points

    parts = shapely.get_parts(polygon)
    return shapely.MultiPolygon([(cut(p.exterior), list(map(cut, p.interiors))) for p in parts])


def quality(side=512):
    image, seeds = tissue(120, side)
    given = np.array(bgn.read_network(image).polygons())
    inner, truth = shapely.box(1, 1, side - 2, side - 2), true_borders(seeds, side)
    tree = cKDTree(shapely.get_coordinates(shapely.segmentize(truth, 0.01)))
    results = {
        "the pixel edges": given,
        "`bgn smooth`": bgn.smooth(image).polygons(),
        "`coverage_simplify`, tolerance 1": shapely.coverage_simplify(
            given, 1.0, simplify_boundary=False
        ),
        "`coverage_simplify`, tolerance 2": shapely.coverage_simplify(
            given, 2.0, simplify_boundary=False
        ),
        "corner cutting, 3 passes": list(map(corners_cut, given)),
    }
    for name, polygons in results.items():
        gaps = shapely.area(shapely.get_parts(inner - shapely.union_all(polygons)))
        borders = shapely.segmentize(shapely.intersection(shapely.boundary(polygons), inner), 0.05)
        distances = tree.query(shapely.get_coordinates(borders))[0]
        change = np.abs(shapely.area(polygons) / shapely.area(given) - 1).max()
        points = shapely.get_num_coordinates(polygons).sum()
        yield (
            name,
            (gaps > 1e-9).sum(),
            f"{change:.0e}",
            f"{np.sqrt((distances**2).mean()):.2f}",
            f"{points:,}",
        )


def _seconds(python, function, path):
    """The first call, and a warm one, in a new process."""
    command = [python, "-W", "ignore", "-c", TIMED, function, path]
    first, *warm = map(float, subprocess.check_output(command, cwd=path.parent).split())
    return np.array([first, np.median(warm)])


def speeds():
    kinds = {
        "cells that fill the image": [tissue(count, 2048)[0] for count in (2000, 20000)],
        "discs on a background": [labels.cells(2000), labels.cells(20000, 6476)],
    }
    with tempfile.TemporaryDirectory() as folder:
        for name, images in kinds.items():
            few, many = (Path(folder) / f"{own}.png" for own in ("few", "many"))
            for path, image in zip((few, many), images, strict=True):
                Image.fromarray(image).save(path)
            own = _seconds(sys.executable, "smooth", few)
            first, warm = own / _seconds(release_python(RELEASE), "read_curves", few)
            growth = (_seconds(sys.executable, "smooth", many) / own)[1]
            yield name, f"{own[1]:.2f} s", f"{warm:.2f}", f"{first:.2f}", f"{growth:.1f}"


def steps():
    nets = {f"{count:,}": bgn.shapes.voronoi(count) for count in (100, 1000, 10000)}
    for flow in (
        bgn.flows.CurveShortening(),
        bgn.flows.AreaPreserving(),
        bgn.flows.SurfaceDiffusion(),
    ):
        runs = {
            name: functools.partial(bgn.step, net, 0.01, flow=flow) for name, net in nets.items()
        }
        times = np.array([own.seconds for own in side_by_side(3, **runs).values()])
        yield (
            flow.label,
            f"{1e3 * times[0]:.0f} ms",
            *(f"{own:.0f}" for own in times[1:] / times[:-1]),
        )


def main():
    jax.config.update("jax_enable_x64", True)
    header = ["", "gaps", "largest change of an area", "RMS distance, pixels", "points"]
    write_section("networks.md", "smoothers", markdown(header, list(quality())))
    header = [
        "2,000 labels",
        "warm",
        f"over `read_curves` of {RELEASE}",
        "first calls",
        "ten times the cells",
    ]
    text = f"Measured on {hardware()}.\n\n{markdown(header, list(speeds()))}"
    write_section("speed.md", "smoothing", text)
    header = ["a step", "100 cells", "1,000 over 100", "10,000 over 1,000"]
    write_section("speed.md", "network steps", markdown(header, list(steps())))


if __name__ == "__main__":
    main()
