import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bgn_jax as bgn
from bgn_jax.energies import Ellipsoidal, Faceted, KFold
from bgn_jax.energies.anisotropy import Anisotropy
from bgn_jax.energies.families import energy_label, energy_named
from bgn_jax.flows import AreaPreserving, CurveShortening, NormalVelocity, SurfaceDiffusion
from bgn_jax.schemes import Extrapolated
from tests import dense
from tests.curves import approx, orders, uneven

slow = pytest.mark.slow
pytestmark = pytest.mark.usefixtures("unoptimised")


class Waves(eqx.Module):
    """1 + Σ a_m cos(m θ + b_m)."""

    sizes: np.ndarray
    phases: np.ndarray

    @classmethod
    def random(cls, seed):
        """Under ½ in all, which is admissible."""
        random = np.random.default_rng(seed)
        sizes = random.dirichlet(np.ones(5) / 3) * random.uniform(0, 0.499)
        return cls(sizes * ([0, 1, 0, 1, 0] if seed % 3 == 0 else 1), random.uniform(0, 7, 5))

    def of_angle(self, angle, xp=np):
        return 1 + sum(self.sizes[m] * xp.cos((m + 1) * angle + self.phases[m]) for m in range(5))

    def __call__(self, n):
        return self.of_angle(jnp.arctan2(n[1], n[0]), jnp)


@pytest.mark.filterwarnings("ignore:This energy makes the flow ill-posed")
@pytest.mark.parametrize("flow", [CurveShortening, pytest.param(SurfaceDiffusion, marks=slow)])
@settings(max_examples=60)
@given(st.integers(0, 10**6), st.floats(-6, 3), st.sampled_from([0, 0.05, 1]))
def test_the_energy_never_grows(flow, seed, exponent, noise):
    energy, random = Waves.random(seed), np.random.default_rng(seed)
    curve = bgn.Curve(uneven(23, 1).nodes + noise * random.normal(size=(23, 2)))
    new = bgn.step(curve, 10.0**exponent, flow=flow(energy=energy))
    assert new.energy(energy) <= curve.energy(energy) * (1 + 1e-13)


@pytest.mark.filterwarnings("ignore:This energy makes the flow ill-posed")
@pytest.mark.parametrize(
    ("degree", "flow"),
    [
        (1, CurveShortening),
        pytest.param(2, AreaPreserving, marks=slow),
        pytest.param(3, SurfaceDiffusion, marks=slow),
        pytest.param(4, CurveShortening, marks=slow),
    ],
)
@settings(max_examples=4)
@given(st.integers(0, 10**6))
def test_a_step_matches_the_dense_equations_and_no_energy_the_classical_step(degree, flow, seed):
    energy, curve = Waves.random(seed), uneven(23, degree, seed)
    extra, x = float(Anisotropy.of(energy, float).stabiliser), np.asarray(curve.nodes)
    # The solver takes the supremum over 192 angles, which can miss a fifth wave's peak by 1%.
    assert extra == approx(dense.stabiliser(energy.of_angle), rel=0.01)
    weighted = dense.anisotropic_stiffness(x, degree, energy.of_angle, extra)
    for own, matrix in ((energy, weighted), (Waves(np.zeros(5), energy.phases), None)):
        found = bgn.step_with_curvature(curve, 0.01, flow=flow(energy=own))
        nodes, kappa = dense.mixed_step(x, degree, 0.01, flow().label, weighted=matrix)
        np.testing.assert_allclose(
            found[0].nodes, nodes, rtol=0, atol=1e-9 if matrix is None else 1e-7
        )
        np.testing.assert_allclose(found[1], kappa, rtol=0, atol=1e-5)
    plain = bgn.step(curve, 0.01, flow=flow())
    np.testing.assert_allclose(found[0].nodes, plain.nodes, rtol=0, atol=1e-12)


@slow
@pytest.mark.parametrize("degree", [1, 3])
def test_a_wulff_shape_shrinks_by_its_closed_form(degree):
    energy, errors = KFold(3, 0.05, 0.2), []
    flow = NormalVelocity(lambda mu, x, n, t: -energy(n) * mu, energy)
    exact = bgn.Curve(np.sqrt(0.8) * bgn.shapes.wulff(energy, 128, 8).nodes, 8)
    for elements in (24, 48):
        start = bgn.shapes.wulff(energy, elements, degree)
        run = bgn.solve(start, 0.1, 400, flow=flow, scheme=Extrapolated(3))
        errors.append(bgn.analysis.hausdorff_distance(run.final, exact))
    assert orders(errors) > max(degree, 2) - 0.15
    assert errors[-1] < (4e-3 if degree == 1 else 1e-5)


@slow
def test_the_area_falls_at_the_mean_energy_with_a_sweep_and_both_derivatives():
    """Under V = −μ, dA/dt = −∫ γ dθ."""
    curve = bgn.shapes.ellipse(1.5, 1, 24, 3)

    def flow(scale):
        return CurveShortening(energy=Ellipsoidal(scale**2 * jnp.array([[1, 0.2], [0.2, 2]])))

    angles = np.linspace(0, 2 * np.pi, 100, endpoint=False)
    rate = 2 * np.pi * flow(1.0).energy(np.array([np.cos(angles), np.sin(angles)])).mean()
    runs = bgn.sweep(curve, 0.1, tol=1e-7, flow=[flow(1.0), flow(2.0)])
    assert curve.area() - runs.final.area() == approx(0.1 * rate * np.array([1, 2]), rel=1e-4)

    def area(scale):
        scheme = bgn.schemes.PredictorCorrector()
        return bgn.solve(curve, 0.1, 50, flow=flow(scale), scheme=scheme).final.area()

    slopes = [jax.jit(mode(area))(1.0) for mode in (jax.jacfwd, jax.grad)]
    assert slopes[0] == approx(slopes[1], rel=1e-10) == approx(-0.1 * rate, rel=1e-3)


@slow
def test_surface_diffusion_keeps_the_area_and_finds_the_least_energy():
    energy, start = KFold(4, 0.05), bgn.shapes.ellipse(1.3, 1, 32, 3)
    flow = SurfaceDiffusion(conserve_area=True, energy=energy)
    final = bgn.solve(start, 5.0, tol=1e-4, flow=flow).final
    least = np.pi * (1 - 15 * 0.05**2 / 2)
    assert final.area() == approx(start.area(), rel=1e-12)
    assert final.energy(energy) == approx(2 * np.sqrt(start.area() * least), rel=1e-6)
    assert bgn.shapes.wulff(energy, 64, 5).area() == approx(least, rel=1e-8)


def test_the_families_and_their_names():
    angles = np.linspace(0, 7, 30)
    n = np.array([np.cos(angles), np.sin(angles)])
    for folds in (1, 2, 5, 6):
        expected = 1 + 0.01 * np.cos(folds * (angles - 0.3))
        np.testing.assert_allclose(KFold(folds, 0.01, 0.3)(n), expected, rtol=1e-14)
    assert bgn.shapes.wulff(Faceted(6, 1e-3), 600, 1).area() == approx(6 * 3**0.5, rel=0.005)
    assert bgn.shapes.wulff(Ellipsoidal([[4, 0], [0, 1]]), 32, 5).area() == approx(2 * np.pi)
    for energy in (KFold(4, 1 / 30, 1), Faceted(8), Ellipsoidal([[2, 0.1], [0.1, 1]])):
        np.testing.assert_array_equal(energy_named(energy_label(energy))(n), energy(n))


def test_a_wulff_shape_has_corners_in_place_of_ears():
    energy = KFold(4, 0.3)
    shape = bgn.shapes.wulff(energy, 400, 1)
    assert shape.energy(energy) == approx(2 * shape.area(), rel=1e-4)
    with pytest.warns(UserWarning, match="ill-posed"):
        CurveShortening(energy=energy)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: AreaPreserving(KFold(4, 1.5)), "must be positive"),
        (lambda: AreaPreserving(KFold(3, 0.6)), "no stable step"),
        (lambda: AreaPreserving(lambda n: 1 + jnp.sqrt(n[1] ** 2)), "smooth"),
        (lambda: AreaPreserving(lambda n: n), "one real number"),
        (lambda: AreaPreserving(KFold), "an instance"),
        (lambda: Ellipsoidal([[1, 2], [2, 1]]), "positive definite"),
        (lambda: Faceted(5), "even"),
        (lambda: energy_named("k-fold:4"), "k-fold:FOLDS"),
        (
            lambda: bgn.step(
                uneven(5, 1), 1, flow=CurveShortening(energy=Faceted(4)), scheme=bgn.schemes.Dziuk()
            ),
            "without an energy",
        ),
    ],
)
def test_mistakes_name_their_cause(make, cause):
    with pytest.raises(ValueError, match=cause):
        make()
