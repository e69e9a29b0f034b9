"""Starts and checks for runs of `track`."""

import equinox as eqx
import numpy as np
import shapely

import bgn_jax as bgn
from bgn_jax.flows import Axisymmetric, CurveShortening, SurfaceDiffusion


class Constant(eqx.Module):
    """A forcing whose value needs no new compilation."""

    speed: float

    def __call__(self, x, t):
        return self.speed


def forced(speed, **options):
    return CurveShortening(Constant(speed), **options)


def dewetting(degrees, mobility=np.inf):
    return SurfaceDiffusion(ends=bgn.ends.Wall(degrees * np.pi / 180, mobility))


def disc(radius, x=0.0, y=0.0, hole=False):
    points = x + 1j * y + radius * np.exp((-1) ** hole * 2j * np.pi * np.arange(256) / 256)
    return bgn.Curve(np.stack([points.real, points.imag], -1))


def rings_of(geometry):
    rings = shapely.get_rings(shapely.get_parts(shapely.orient_polygons(geometry)))
    return [bgn.Curve(shapely.get_coordinates(own)[:-1]) for own in rings]


def dumbbell(neck=0.2):
    """Two unit discs and a waist between them."""
    x = np.linspace(-1.5, 1.5, 60)
    upper = np.stack([x, neck + 0.25 * x**2], -1)
    waist = shapely.Polygon([*upper, *(upper * [1, -1])[::-1]])
    discs = shapely.buffer(shapely.points([[-2, 0], [2, 0]]), [1, 1.2], quad_segs=32)
    return rings_of(shapely.union_all([waist, *discs]))[0]


def wire(waves, ripple):
    """Of radius 1 between two plates, with the wavelength that grows fastest; and its flow."""
    height = waves * 2 * np.pi * 2**0.5
    z = np.linspace(0, height, 128 * waves + 1)
    curve = bgn.Curve(np.stack([1 + ripple * np.cos(z / 2**0.5), z], -1), closed=False)
    ends = bgn.ends.Wall(), bgn.ends.Wall(through=(0, height), direction=(-1, 0))
    return curve, Axisymmetric(SurfaceDiffusion(ends=ends))


def middle(island):
    return (island.nodes[0, 0] + island.nodes[-1, 0]) / 2


def kinds(run):
    return [event.kind for event in run.events]


def are_simple_and_apart(curves):
    lines = [np.asarray(own.nodes)[[*range(len(own.nodes)), *[0] * own.closed]] for own in curves]
    return shapely.MultiLineString(lines).is_simple


def check_frames(run, given):
    """Each has simple curves that are apart, and just those that the events have left."""
    for t, frame, ids in zip(run.ts, run.frames, run.ids, strict=True):
        alive = set(range(given))
        for event in (own for own in run.events if own.t <= t):
            assert alive >= set(event.parents)
            alive = alive - set(event.parents) | set(event.children)
        assert ids == sorted(alive)
        assert len(frame) == len(ids)
        assert are_simple_and_apart(frame)
