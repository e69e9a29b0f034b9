import jax
import numpy as np
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st

import bgn_jax as bgn
from bgn_jax.events import contact
from tests.curves import approx

pytestmark = pytest.mark.usefixtures("unoptimised")


def least_distance(points, closed):
    """From each node to each edge that doesn't end at it, by shapely."""
    edges = shapely.linestrings(np.stack([points, np.roll(points, -1, axis=0)], axis=1))
    distances = shapely.distance(shapely.points(points)[:, None], edges[None])
    own = np.eye(len(points), dtype=bool)
    distances[:, -1] += 0 if closed else np.inf
    return distances[~(own | np.roll(own, 1, axis=0))].min()


def spiky(count, seed, roughness, wobble):
    """Simple without a wobble in the angles."""
    random = np.random.default_rng(seed)
    angles = 2 * np.pi * (np.arange(count) + wobble * random.normal(size=count)) / count
    radii = 1 + roughness * random.uniform(-1, 1, count)
    return radii[:, None] * np.stack([np.cos(angles), np.sin(angles)], axis=-1)


@settings(max_examples=150)
@given(
    st.sampled_from([(3, True), (13, True), (150, True), (4, False), (17, False)]),
    st.integers(0, 10**6),
    st.sampled_from([0, 0.02, 0.9]),
    st.sampled_from([0, 0.25, 1]),
    st.booleans(),
)
def test_contact_agrees_with_shapely(backend, kind, seed, roughness, wobble, on_pixels):
    count, closed = kind
    points = spiky(count, seed, roughness, wobble)
    if on_pixels:
        points = np.round(points * count / 2)
    found = contact(bgn.Curve(points, 1, closed))
    line = shapely.linearrings(points) if closed else shapely.linestrings(points)
    if line.is_simple and len(np.unique(points, axis=0)) == count:
        assert found == approx(least_distance(points, closed), rel=1e-9)
    else:
        assert found <= 0


@pytest.mark.parametrize("count", [3000, 300_000])
def test_contact_among_long_edges_that_lie_in_each_others_boxes(count):
    """A search that is quadratic here would take minutes."""
    points = spiky(count, 0, 0.9, 0)
    assert contact(bgn.Curve(points)) > 0
    for node in (count // 8, 5 * count // 8 + 1):
        crossed = points.copy()
        crossed[node] = 1.95 * points[node + 40] / np.linalg.norm(points[node + 40])
        assert contact(bgn.Curve(crossed)) < 0
        assert contact(bgn.Curve(crossed, closed=False)) < 0
    assert contact(bgn.Curve(points, closed=False)) > 0


def test_contact_passes_smoothly_through_zero(backend):
    def notch(height):
        nodes = jax.numpy.array([[0, 0], [4, 0], [4, 2], [1.5, height], [0, 2]])
        return contact(bgn.Curve(nodes))

    heights = np.array([0.1, 0.0, -0.1])
    values, slopes = jax.vmap(jax.value_and_grad(notch))(heights)
    np.testing.assert_allclose(values, heights, atol=1e-15)
    np.testing.assert_allclose(slopes, 1)
    assert np.isnan(notch(np.nan))


def test_contact_sees_between_the_nodes_of_curved_elements():
    nodes = np.array([[0, 0], [2, 0], [4, 0], [4, 1], [4, 2], [2, 0.01], [0, 0.5], [0, 0.25]])
    assert contact(bgn.Curve(nodes)) > 0
    assert contact(bgn.Curve(nodes, 2)) < 0


def test_the_chord_of_an_open_curve_is_no_edge(monkeypatch):
    zigzag = np.array([[0, 0], [1, 1], [2, -1], [3, 1], [4, 0.0]])
    for name in ("native", "accelerator"):
        monkeypatch.setenv("BGN_JAX_BACKEND", name)
        assert contact(bgn.Curve(zigzag, closed=False)) == approx(least_distance(zigzag, False))


def test_contact_sees_the_walls_and_the_axis_of_a_flow():
    film = bgn.Curve([[3, 0], [3, 1], [1, 0.125], [0.25, 1], [0.25, 0]], closed=False)
    wall = bgn.flows.SurfaceDiffusion(ends=bgn.ends.Wall())
    assert contact(film) > 0.5
    assert contact(film, flow=wall) == 0.125
    assert contact(film, flow=bgn.flows.Axisymmetric(bgn.flows.SurfaceDiffusion())) == 0.25
