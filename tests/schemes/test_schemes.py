import jax
import numpy as np
import pytest
from scipy.linalg import block_diag

import bgn_jax as bgn
from bgn_jax.schemes import DeTurck, Dziuk, Extrapolated, PredictorCorrector, Stabilized
from tests.curves import approx, orders, uneven
from tests.dense import elements_of, forms, mixed_step

pytestmark = pytest.mark.usefixtures("unoptimised")

TAU = 0.02


def predictor_corrector(x, k):
    return mixed_step(x, k, TAU, frozen=mixed_step(x, k, TAU / 2)[0], theta=0.5)[0]


def extrapolated(x, k):
    return 2 * mixed_step(mixed_step(x, k, TAU / 2)[0], k, TAU / 2)[0] - mixed_step(x, k, TAU)[0]


def dziuk(x, k):
    mass, _, stiffness = forms(x, k)
    return np.linalg.solve(mass + TAU * stiffness, mass @ x)


def deturck(x, k, alpha=0.3):
    blocks, stiffness = np.zeros((len(x), 2, 2)), np.zeros((len(x), len(x)))
    for index, weights, tangents, gauss_weights, slopes, _ in elements_of(x, k):
        stiffness[np.ix_(index, index)] += slopes.T @ (slopes * gauss_weights[:, None])
        for i, weight, (tx, ty) in zip(index, weights, tangents, strict=True):
            normal = np.array([ty, -tx])
            blocks[i] += weight * (
                alpha * (normal @ normal) * np.eye(2) + (1 - alpha) * np.outer(normal, normal)
            )
    mass = block_diag(*blocks)
    return np.linalg.solve(mass + TAU * np.kron(stiffness, np.eye(2)), mass @ x.ravel()).reshape(
        -1, 2
    )


def stabilized(x, k):
    mass, normal, stiffness = forms(x, k)
    stiffness = np.kron(stiffness, np.eye(2))
    along_normals = normal @ np.linalg.pinv(normal)
    matrix = normal @ np.linalg.solve(mass, normal.T) / TAU + stiffness
    return x - np.linalg.solve(matrix, along_normals @ stiffness @ x.ravel()).reshape(-1, 2)


@pytest.mark.parametrize("degree", [1, pytest.param(3, marks=pytest.mark.slow)])
@pytest.mark.parametrize(
    ("scheme", "dense"),
    [
        (PredictorCorrector(), predictor_corrector),
        (Extrapolated(2), extrapolated),
        (Dziuk(), dziuk),
        (DeTurck(0.3), deturck),
        (Stabilized(), stabilized),
    ],
)
def test_each_scheme_matches_its_dense_equations(scheme, dense, degree):
    curve = uneven(17, degree)
    found = bgn.step(curve, TAU, scheme=scheme).nodes
    np.testing.assert_allclose(found, dense(np.asarray(curve.nodes), degree), rtol=0, atol=1e-10)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("scheme", "counts", "low", "high", "last_error"),
    [
        (PredictorCorrector(), (10, 20, 40), 1.8, 2.2, 2e-5),
        (Extrapolated(2), (10, 20, 40), 1.8, 2.2, 3e-5),
        (Extrapolated(3), (10, 20, 40), 2.8, 4, 2.2e-8),
        (Extrapolated(4), (80, 160), 3.5, 5, 1.5e-9 / 4**3.5),
    ],
)
def test_orders_in_time_by_the_area_law(scheme, counts, low, high, last_error):
    """The ceilings of the extrapolations follow from a separate prototype's errors at 40 steps."""
    start, errors = bgn.shapes.ellipse(2, 1, 64, 6), []
    for count in counts:
        curve = start
        for _ in range(count):
            curve = bgn.step(curve, 0.25 / count, scheme=scheme)
        errors.append(abs(curve.area() - start.area() + np.pi / 2))
    assert (low < orders(errors)).all(), errors
    assert (orders(errors) < high).all(), errors
    assert errors[-1] < last_error


@pytest.mark.parametrize("scheme", [Dziuk(), DeTurck(0.5), Stabilized()])
def test_a_forcing_that_balances_the_curvature_holds_a_circle(scheme):
    circle, flow = bgn.shapes.circle(2.0, 512), bgn.flows.CurveShortening(lambda x, t: 0.5)
    assert np.abs(bgn.step(circle, 0.1, flow=flow, scheme=scheme).nodes - circle.nodes).max() < 1e-5


def test_alpha_has_a_gradient():
    def ratio(alpha):
        return bgn.step(uneven(17, 1), TAU, scheme=DeTurck(alpha)).mesh_ratio()

    assert jax.grad(ratio)(0.3) == approx((ratio(0.30001) - ratio(0.29999)) / 2e-5, rel=1e-6)


@pytest.mark.parametrize(
    "make", [lambda: Extrapolated(1), lambda: Extrapolated(5), lambda: DeTurck(0)]
)
def test_options_out_of_range(make):
    with pytest.raises(ValueError, match=r"order|alpha"):
        make()
