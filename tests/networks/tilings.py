"""What every frame of a tracked network must satisfy, and starts that put it to the test."""

import warnings

import numpy as np
import shapely
from scipy.sparse import coo_array, csgraph

import bgn_jax as bgn
from tests.curves import approx
from tests.networks.examples import random_labels


def random_start(seed):
    """Voronoi cells or rough labels, with equal or random tensions; and the area of their box."""
    rng = np.random.default_rng(seed)
    if seed % 2:
        net = bgn.read_network(labels := random_labels(seed) + 1, lines=False)
        area = labels.size
    else:
        net = bgn.shapes.voronoi(area := int(rng.integers(4, 60)), seed)
    if seed % 4 > 1:
        tables = rng.uniform(0.3, 1, (2, len(net.names), len(net.names)))
        tensions, mobilities = np.minimum(tables, tables.swapaxes(1, 2))
        with warnings.catch_warnings(action="ignore"):
            net = net.replace(tensions=tensions, mobilities=mobilities)
    return net, area


def assert_is_a_tiling(net, area):
    assert net.areas().min() >= 0
    assert net.areas().sum() == approx(area, rel=1e-9)
    polygons = net.polygons()
    assert shapely.area(polygons) == approx(net.areas(), abs=1e-9 * area)
    if not len(net.regions):
        return
    # The constructor refuses edges that cross and sides that disagree.
    bgn.Network(net.edges, net.regions, walls=net.walls, period=net.period)
    count = net.ends.max() + 1
    links = coo_array((np.ones(len(net.ends)), net.ends.T), (count, count))
    parts = csgraph.connected_components(links, directed=False)[0]
    if net.period is None:
        assert shapely.coverage_is_valid(polygons)
        # With the frame as a further part, joined to each that ends on it: V − E + F = parts.
        heights = [
            np.abs(net.nodes[:count] - w.through) @ np.abs(w.direction[::-1]) for w in net.walls
        ]
        on_frame = np.min(heights, axis=0) < 1e-9
        labels = csgraph.connected_components(links, directed=False)[1]
        parts += 1 - len(set(labels[on_frame]))
        faces = shapely.get_num_geometries(polygons)[~shapely.is_empty(polygons)].sum()
        assert count - len(net.ends) - on_frame.sum() + faces == parts
    elif parts == 1 and shapely.length(polygons).sum() == approx(2 * net.lengths().sum()):
        # No region goes round the box and is cut by it, so each face is a disc: V − E + F = 0.
        assert (
            count - len(net.ends) + shapely.get_num_geometries(polygons)[net.areas() > 0].sum() == 0
        )


def assert_runs_soundly(seed, flow=None, tol=1e-3):
    net, area = random_start(seed)
    t_end = area * (0.5 if flow is None else 0.02)
    run = bgn.track(
        net, t_end, tol=tol, flow=flow, save_at=t_end * np.linspace(0, 1, 12) ** 3, max_steps=5000
    )
    for frame in run.frames:
        assert_is_a_tiling(frame, area)
    assert np.diff(run.energies).max() <= 1e-9 * run.energies[0]
    if flow is not None:
        assert run.areas == approx(np.tile(net.areas(), (len(run.ts), 1)), abs=1e-9)
    return run
