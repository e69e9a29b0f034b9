"""Random blobs, films and rods."""

import numpy as np
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st

import bgn_jax as bgn
from bgn_jax.flows import Axisymmetric, CurveShortening, SurfaceDiffusion
from tests.curves import approx
from tests.pieces import check_frames, dewetting, forced

pytestmark = pytest.mark.slow
examples = settings(max_examples=8)
seeds, tols = st.integers(0, 10**6), st.sampled_from([1e-3, 3e-4, 1e-4])


def waves(random, angles, strength):
    orders = np.arange(2, 7)[:, None]
    phases, sizes = random.uniform(0, 7, (5, 1)), strength * random.normal(size=(5, 1))
    return np.exp((sizes * np.cos(orders * angles + phases)).sum(0))


def blobs(random):
    angles, found = np.linspace(0, 2 * np.pi, 200, endpoint=False), []
    while len(found) < 4:
        points = waves(random, angles, 0.2)[:, None] * np.stack([np.cos(angles), np.sin(angles)], 1)
        own = shapely.Polygon(points + random.uniform(-3, 3, 2))
        found += [] if shapely.intersects(own, found).any() else [own]
    return [bgn.Curve(shapely.get_coordinates(own)[:-1]) for own in found]


def tracked(curves, t_end, tol, flow):
    run = bgn.track(curves, t_end, tol=tol, flow=flow, save_at=t_end * np.linspace(0, 1, 30) ** 3)
    assert run.status == bgn.Status.ok
    check_frames(run, len(curves))
    return run


def assert_never_rises(energies, tol):
    assert np.diff(energies).max() < tol * np.abs(energies).max()


@examples
@given(seeds, tols, st.sampled_from([-12.0, -5.0, 3.0, 6.0]))
def test_blobs(seed, tol, speed):
    """V = c − κ lowers the length less c times the area."""
    run = tracked(blobs(np.random.default_rng(seed)), 0.4, tol, forced(speed))
    assert run.events
    assert_never_rises(run.lengths - speed * run.areas, tol)


@examples
@given(seeds, tols, st.floats(40, 175))
def test_films(seed, tol, degrees):
    x = np.linspace(80, 0, 200)
    top = np.stack([x, 0.5 * waves(np.random.default_rng(seed), x / 20, 0.5)], 1)
    film = bgn.Curve(np.vstack([[80, 0], top, [0, 0]]), closed=False)
    run = tracked([film], 3000.0, tol, dewetting(degrees))
    wetted = [sum(own.nodes[0, 0] - own.nodes[-1, 0] for own in frame) for frame in run.frames]
    assert_never_rises(run.lengths - np.cos(np.radians(degrees)) * np.array(wetted), tol)
    assert run.areas == approx(np.full(30, film.area()), rel=3 * tol)


@examples
@given(seeds, tols, st.sampled_from([SurfaceDiffusion(), CurveShortening()]))
def test_rods(seed, tol, flow):
    angles = np.linspace(0, np.pi, 300)
    z = -12 * np.cos(angles)
    r = np.sin(angles) ** 0.4 * waves(np.random.default_rng(seed), z / 6, 0.2)
    r[-1] = 0
    rod = bgn.Curve(np.stack([r, z], 1), closed=False)
    run = tracked([rod], 50.0, tol, Axisymmetric(flow))
    assert_never_rises(run.surface_areas, tol)
    if isinstance(flow, SurfaceDiffusion):
        assert run.volumes == approx(np.full(30, rod.volume()), rel=3 * tol)
    else:
        assert run.final == []
