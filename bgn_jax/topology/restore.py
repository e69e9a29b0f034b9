"""Gives a path's region the area or the volume that it is owed."""

import numpy as np

from bgn_jax.topology.paths import Path, Points, dot, measure_gradient

_NEWTON_STEPS = 4


def outward(path: Path) -> Points:
    """The mean of the two unit normals at each point; 0 at an end."""
    chords = np.roll(path.points, -1) - path.points
    tangents = chords / np.maximum(np.abs(chords), np.finfo(float).tiny)
    normals = -0.5j * (tangents + np.roll(tangents, 1))
    if not path.closed:
        normals[[0, -1]] = 0
    return normals


def restored(path: Path, revolves: bool) -> Path:
    """By an even shift along its normal, which fades out at the axis."""
    points, direction = path.points, outward(path)
    if revolves:
        direction *= points.real / points.real.max()
    wanted = path.measure(revolves) + path.owed
    for _ in range(_NEWTON_STEPS):
        slope = dot(measure_gradient(points, revolves), direction).sum()
        points = points + direction * (wanted - path.moved_to(points).measure(revolves)) / slope
    return Path(points, path.ends)
