import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import bgn_jax as bgn
from bgn_jax import analysis as an
from bgn_jax.analysis.claims.discrete_claims import DiscreteClaims
from bgn_jax.analysis.measures.spaces import h1_matrix
from tests.curves import approx, ellipse_from, orders

pytestmark = pytest.mark.slow

ELLIPSE = an.SmoothCurve.from_function(ellipse_from(0))


@pytest.mark.parametrize(
    ("degree", "order", "value"),
    [(1, 1.98, 7.18e-5), (2, 2.97, 1.60e-5), (3, 3.98, 2.07e-7), (4, 4.98, 3.10e-9)],
)
def test_the_defect(degree, order, value):
    x = an.SmoothCurve.from_function(ellipse_from(0), 256)
    image, defects = an.semidiscrete_step(x, 0.01), []
    for elements in (128, 256):
        e = (
            bgn.step(x.interpolate(elements, degree), 0.01).nodes
            - image.interpolate(elements, degree).nodes
        )
        defects.append(
            np.linalg.norm(h1_matrix(np.linspace(0, 1, elements + 1), degree) @ np.ravel(e))
        )
    assert orders(defects) == approx(order, abs=0.15)
    assert defects[-1] == approx(value, rel=0.01)


@pytest.mark.parametrize(
    ("mesh", "expected"), [("uniform", [1.00, 2.00, 3.08]), ("quasi-uniform", [1, 2, 3])]
)
def test_orders_in_h(mesh, expected):
    table = an.converge(ELLIPSE, 0.25, elements=[128, 256], mesh=mesh)
    assert table.column("spatial_order", elements=256) == approx(expected, abs=0.15)


def test_orders_in_tau_and_along_the_coupling():
    table = an.converge(ELLIPSE, 0.25, refine="tau", degrees=[3], elements=[256], steps=[10, 20])
    assert (table.rows[-1]["temporal_order"], table.rows[-1]["total_order"]) == approx(
        (1, 1), abs=0.1
    )
    table = an.converge(ELLIPSE, 0.25, refine="coupled", degrees=[1], steps=[5, 10], c=6.25)
    assert table.column("elements") == [64, 256]
    assert table.rows[-1]["spatial_order"] == approx(2, abs=0.15)


def test_the_claims_hold_on_a_curve_with_no_symmetry():
    x = an.SmoothCurve.from_curve(bgn.shapes.bean(256, 8), None)
    assert x.frame().curvature.min() < 0
    table = an.verify(x, degrees=[1])
    assert table.column("claim", passed=False) == []
    assert len(set(table.column("label"))) == 15


def one_sided_step(curve, tau):
    """The P1 step, but with each node's normal taken from the edge after it alone."""
    x, identity = curve.nodes, jnp.eye(len(curve.nodes))
    difference = jnp.roll(identity, 1, axis=1) - identity
    edge = difference @ x
    length = jnp.linalg.norm(edge, axis=1)
    normal = edge[:, ::-1] * jnp.array([[1, -1]]) / length[:, None]
    mass = (length + jnp.roll(length, 1)) / 2
    stiffness = jnp.kron(difference.T @ (difference / length[:, None]), jnp.eye(2))
    lumped = jnp.einsum("ij,i,ia,ib->iajb", identity, mass, normal, normal).reshape(stiffness.shape)
    return bgn.Curve(
        x - jnp.linalg.solve(lumped / tau + stiffness, stiffness @ x.ravel()).reshape(-1, 2)
    )


SMALL = an.SmoothCurve.from_curve(bgn.shapes.ellipse(1.3, 1, 64, 8), 64)


def at_speed(factor):
    return jax.tree_util.Partial(
        lambda factor, curve, tau: bgn.step(curve, factor * tau), np.asarray(factor)
    )


def test_a_step_that_does_nothing_fails_and_other_rows_are_not_about_it():
    table = an.verify(SMALL, degrees=[1], step=lambda curve, tau: curve)
    assert {"eq:bgn", "un:eq:discrete-stability"} <= set(table.column("label", passed=False))
    assert table.column("quantity", passed=None) == ["not about this step"] * 12


@pytest.mark.parametrize("degree", [1, 2, 3])
def test_a_step_at_the_wrong_speed_fails_the_main_theorem(degree):
    exact = an.exact_flow(SMALL, np.linspace(0, 0.1, 11))
    trajectory = functools.cache(lambda steps: an.semidiscrete_flow(SMALL, 0.1, steps))
    for factor in (0.99, 1.0, 1.01):
        claims = DiscreteClaims(
            SMALL, 0.1, trajectory, None, exact, degree, 64, "uniform", at_speed(factor)
        )
        findings = list(claims.main_bound())
        assert {finding.label for finding in findings} == {"un:eq:total"}
        assert all(finding.passed for finding in findings) == (factor == 1)


def test_set_distances_of_a_users_step_and_of_a_flow_without_a_solution():
    options = {"refine": "tau", "degrees": [3], "elements": [128], "steps": [20, 40]}
    own = bgn.schemes.FromStep(functools.partial(bgn.step, scheme=bgn.schemes.Extrapolated(2)), 2)
    table = an.converge(SMALL, 0.2, scheme=own, **options)
    assert "the exact flow" in table.title
    assert table.rows[-1]["hausdorff_order"] == approx(2, abs=0.1)
    table = an.converge(SMALL, flow=bgn.flows.AreaPreserving(), degrees=[1], elements=[32, 64])
    assert table.rows[-1]["symmetric_difference_order"] == approx(2, abs=0.1)


def test_a_wrong_step_fails():
    failed = an.verify(SMALL, degrees=[1], step=one_sided_step).column("label", passed=False)
    assert {"un:eq:defect", "un:eq:superclose"} <= set(failed)
    assert "time:exact-length" not in failed
