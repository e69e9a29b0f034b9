import jax
import numpy as np
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st

import bgn_jax as bgn
from bgn_jax.ends import Wall
from tests.curves import approx
from tests.networks.examples import bowed, frame, grain, mixed, path, travelling, two_bubbles


def square(side, centre=0.5 + 0.5j):
    z = centre + side / 2 * np.array([1 + 1j, -1 + 1j, -1 - 1j, 1 - 1j, 1 + 1j])
    return np.stack([z.real, z.imag], axis=1)


def test_edges_are_used_as_given():
    edges = [bowed(0, 1, 3, 2, 0.1), bowed(1, 0, 5, 2, 0.2)]
    net = bgn.Network(edges, [(-1, 0), (-1, 0)], [1, 1], names=["lens"])
    assert all(np.array_equal(a.nodes, b.nodes) for a, b in zip(net.edges, edges, strict=True))
    assert net.lengths() == approx([float(edge.length()) for edge in edges])
    assert net.areas() == approx([2 / 3 * 0.3])
    assert (net.names, net.degree, net.sides().tolist()) == (["lens"], 2, [2])
    assert len(jax.tree.leaves(net)) == 3


@pytest.mark.parametrize("degree", [1, 3])
def test_regions_tile_their_frame(degree):
    net = mixed(degree)
    assert net.areas().sum() == approx(1.0, abs=1e-14)
    assert shapely.area(net.polygons()) == approx(net.areas(), abs=1e-14 if degree == 1 else 1e-4)
    assert shapely.coverage_is_valid(net.polygons())
    assert shapely.is_valid(net.polygons()).all()
    assert net.sides().tolist() == [2, 5, 3, 2, 0]


def test_holes_parts_and_a_frame_that_no_edge_meets():
    rings = [square(0.8), square(0.6), square(0.4), square(0.2)]
    net = bgn.Network(
        rings, [(1, 0), (-1, 1), (1, -1), (0, 1)], walls=frame(), names=["a", "b", "c"]
    )
    assert net.areas() == approx([0.36 + 0.04, 0.28 + 0.12, 0.0])
    assert shapely.area(net.polygons()) == approx(net.areas())
    assert shapely.get_num_geometries(net.polygons()[:2]).tolist() == [2, 2]


def test_a_region_that_is_not_enclosed_has_no_area():
    assert np.isnan(grain(5, 2).areas()).tolist() == [False] + [True] * 5
    assert np.isnan(travelling(4)[0].areas()).all()
    assert bgn.Network([square(1)], [(0, 1)]).areas() == approx([1, np.nan], nan_ok=True)
    assert bgn.Network([square(1)], [(0, 1)]).polygons()[1].is_empty


def test_walls_close_a_region_whichever_way_they_point():
    walls = [Wall(direction=(-1, 0)), Wall(direction=(0, 1))]
    assert bgn.Network([bowed(2, 1j)], [(0, -1)], walls=walls).areas() == approx([1.0])
    assert bgn.Network([bowed(0, 1 + 1j)], [(0, 1)], walls=frame()).areas() == approx([0.5, 0.5])


def test_a_region_may_go_round_a_periodic_box():
    island = bgn.Network([square(0.5, 0.1j)], [(0, 1)], period=(2, 1))
    assert island.areas() == approx([0.25, 1.75])
    diagonals = [bowed(0.25j + s, 2 + 1.25j + s, 4, bow=0.02) for s in (0, 0.3j)]
    stripes = bgn.Network(diagonals, [(0, 1), (1, 0)], period=(2, 1))
    assert stripes.areas() == approx([0.6, 1.4])
    for net in (island, stripes):
        assert shapely.area(net.polygons()) == approx(net.areas())


@given(st.integers(2, 60), st.integers(0, 1000))
def test_voronoi_cells_are_the_points_nearest_to_their_seeds(cells, seed):
    net = bgn.shapes.voronoi(cells, seed)
    assert net.areas().sum() == approx(cells)
    assert net.sides().mean() == 6
    seeds, side = np.random.default_rng(seed).random((cells, 2)) * cells**0.5, net.period[0]
    for edge, pair in zip(net.edges, net.regions, strict=True):
        distances = np.hypot(*((seeds - edge.nodes[2] + side / 2) % side - side / 2).T)
        assert distances[pair] == approx(distances.min())
    again = bgn.Network(net.edges, net.regions, period=net.period)
    assert again.areas() == approx(net.areas()) == shapely.area(net.polygons())


def test_resampling_puts_equal_elements_on_the_edges():
    circle = path(lambda s: np.exp(2j * np.pi * (s + 0.1 * np.sin(2 * np.pi * s))), 32, 4)
    net = bgn.Network([circle], [(0, -1)], 2.0).resampled(0.2, degree=2)
    assert net.edges[0].elements == 32
    assert net.tensions == 2
    assert np.hypot(*net.nodes.T) == approx(1.0, abs=1e-6)
    assert net.mesh_ratio() < 1 + 1e-6


def test_resampling_keeps_close_edges_apart():
    rings = [
        bgn.shapes.circle(1.0, 200),
        bgn.Curve(np.roll(bgn.shapes.circle(0.98, 200).nodes, 9, 0)),
    ]
    net = bgn.Network(rings, [(0, -1), (1, 0)]).resampled(1.0)
    assert shapely.is_valid(net.polygons()).all()
    assert (net.areas() > 0).all()


def test_traced_values_have_gradients():
    edges, regions = (
        [np.asarray(edge.nodes) for edge in two_bubbles(4).edges],
        two_bubbles(4).regions,
    )
    net = bgn.Network(edges, regions)
    slopes = jax.jit(jax.grad(lambda own: bgn.Network(edges, regions, own).energy()))(np.ones(3))
    assert slopes == approx(net.lengths())
    area = jax.grad(lambda s: bgn.Network([s * own for own in edges], regions).areas()[0])(1.0)
    assert area == approx(2 * net.areas()[0])
    with pytest.raises(ValueError, match=r"replace\(nodes"):
        jax.jit(lambda s: bgn.Network([s * own for own in edges], regions).energy())(1.0)


STAR = [bowed(0, np.exp(2j * np.pi * i / 3)) for i in range(3)]
AROUND = [(0, 2), (1, 0), (2, 1)]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((STAR, [(0, 2), (0, 1), (2, 1)]), r"disagree round the junction at \(0, 0\): edge \d"),
        (
            ([bowed(0, 1), bowed(0.4 - 1j, 0.4 + 1j)], [(-1, -1)] * 2),
            r"Edges 0 and 1 .* \(0.4, 0\)",
        ),
        (([bowed(0, 1), bowed(0.5, 1j)], [(-1, -1)] * 2), "Edges 0 and 1 cross or touch"),
        (([bowed(0, 1, 1), bowed(1, 0, 1)], [(-1, -1)] * 2), "Edges 0 and 1 cross or touch"),
        (([bgn.shapes.figure_eight()], [(-1, -1)]), "Edge 0 crosses or touches itself"),
        (([square(1.5)], [(0, 1)], 1, 1, (), (1, 2)), "Edge 0 crosses or touches itself"),
        ((STAR, AROUND, [1, 0, 1]), "Edge 1 has the tension 0"),
        ((STAR, AROUND, 1, [1, 1, np.nan]), "Edge 2 has the mobility nan"),
        ((STAR, AROUND, [1, 1]), "one for each of the 3 edges"),
        ((STAR, AROUND[:2]), "for each of the 3 edges"),
        ((STAR, [(0, 2), (1, 0), (2, -2)]), "Edge 2 has the regions"),
        (
            ([square(1), square(0.5)], [(0, -1), (1, -1)]),
            "Edge 1 has region -1 .* lies in region 0",
        ),
        (([STAR[0], bowed(0, 1j, 3, 2)], AROUND[:2]), "Edges 0 and 1 differ in their degree"),
        (([STAR[0], [[0, 0], [0, 1], [0, 1]]], AROUND[:2]), "Edge 1 repeats the node"),
        (([STAR[0], [[0, 0], [0, np.inf]]], AROUND[:2]), "Edge 1 has a node that is not finite"),
        ((STAR, AROUND, 1, 1, [Wall()]), "both sides of wall 0"),
        ((STAR, AROUND, 1, 1, [bgn.ends.Fixed()]), "instances of ends.Wall"),
        ((STAR, AROUND, 1, 1, (), -1), "period must be"),
        (([], []), "one or more"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        bgn.Network(*arguments)


def test_tensions_that_no_angles_balance_get_a_warning():
    net = bgn.Network(STAR, AROUND, [1, 1, 2])
    with pytest.warns(UserWarning, match=r"junction \(0, 0\).* tension 2.1 of edge 2"):
        net.replace(tensions=[1, 1, 2.1])
    with pytest.warns(UserWarning, match="the wall's"):
        bgn.Network([bowed(0, 1j)], [(0, 1)], 0.5, walls=[Wall(0.3)])


def test_a_network_whose_index_products_pass_32_bits():
    net = bgn.shapes.voronoi(15000, elements=1)
    again = bgn.Network(net.edges, net.regions, period=net.period)
    assert np.abs(again.areas() - net.areas()).max() < 1e-12
