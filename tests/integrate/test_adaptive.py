import jax
import jax.numpy as jnp
import numpy as np
import pytest

import bgn_jax as bgn
from bgn_jax import Status
from tests.curves import approx, data_points, radii

ELLIPSE = bgn.shapes.ellipse(2, 1, 256)


@pytest.mark.parametrize(
    "scheme", [None, pytest.param(bgn.schemes.PredictorCorrector(), marks=pytest.mark.slow)]
)
def test_it_lands_on_the_save_times_and_the_error_follows_the_tolerance(scheme):
    times, errors = np.array([0, 0.1, 0.1000001, 0.4]), []
    for tol in (1e-4, 1e-6):
        run = bgn.solve(bgn.shapes.circle(1.0, 16, 4), 0.4, tol=tol, save_at=times, scheme=scheme)
        np.testing.assert_array_equal(run.ts, times)
        errors.append(np.abs(radii(run.curves) - np.sqrt(1 - 2 * times)[:, None]).max())
    assert errors[1] < errors[0] / 10 < 3e-4


def test_the_tolerance_is_relative_to_the_size():
    small, large = (
        bgn.solve(bgn.Curve(s * ELLIPSE.nodes), s**2 / 4, tol=1e-4) for s in (1e-5, 1e5)
    )
    assert small.stats == large.stats
    np.testing.assert_allclose(small.final.nodes / 1e-5, large.final.nodes / 1e5, atol=1e-9)


def test_the_extinction_time_of_a_non_convex_curve():
    flower = bgn.shapes.flower(elements=256)
    run = bgn.solve(flower, 10.0, tol=1e-4, throw=False)
    assert run.status is Status.extinct
    assert run.t == approx(flower.area() / (2 * np.pi), rel=1e-3)
    assert 0 < run.final.area() < 1e-6


def test_it_stops_at_max_steps_and_at_a_bad_start():
    run = bgn.solve(ELLIPSE, 0.5, tol=1e-6, max_steps=9, throw=False)
    assert (run.status, run.stats["accepted"] + run.stats["rejected"]) == (Status.max_steps, 9)
    assert (
        bgn.solve(bgn.Curve(ELLIPSE.nodes * np.nan), 0.5, tol=1e-4, throw=False).status
        is Status.nonfinite
    )


@pytest.mark.slow
@pytest.mark.usefixtures("unoptimised")
def test_each_member_of_a_batch_gets_what_it_gets_alone():
    square = bgn.Curve.from_points([[0, 0], [2, 0], [2, 2], [0, 2]], 256)
    curves, ends = [ELLIPSE, square, bgn.shapes.circle(0.5, 256)], [0.3, 0.2, 1.0]
    batch = bgn.sweep(curves, ends, tol=1e-4)
    assert len(set(batch.stats["accepted"].tolist())) == 3
    for member, curve, end in zip(batch, curves, ends, strict=True):
        alone = bgn.solve(curve, end, tol=1e-4, throw=False)
        assert (member.stats, member.status) == (alone.stats, alone.status)
        np.testing.assert_allclose(member.final.nodes, alone.final.nodes, rtol=0, atol=1e-10)


STAR = bgn.Curve.from_points(data_points("star.txt"), 60)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "flow", "scheme"),
    [
        ("native", "forced", None),
        ("portable", bgn.flows.Willmore(), None),
        ("native", bgn.flows.SurfaceDiffusion(conserve_area=True), bgn.schemes.Classical()),
    ],
)
@pytest.mark.usefixtures("unoptimised")
def test_reverse_mode_equals_forward_mode(name, flow, scheme, monkeypatch):
    monkeypatch.setenv("BGN_JAX_BACKEND", name)
    direction = np.random.default_rng(0).normal(size=STAR.nodes.shape)

    def frames(z, tol):
        own = bgn.flows.CurveShortening(lambda x, t: z[1] * x[0] * t) if flow == "forced" else flow
        run = bgn.solve(
            bgn.Curve(STAR.nodes + z[0] * direction),
            z[4],
            t_start=z[2],
            save_at=jnp.stack([z[2], z[3]]),
            tol=tol,
            flow=own,
            scheme=scheme,
        )
        return jnp.concatenate([run.lengths, run.ts]), run.stats["accepted"]

    z = np.array([0.0, 20.0, 0.01, 0.02, 0.05])
    forward, reverse = (jax.jit(mode(frames, has_aux=True)) for mode in (jax.jacfwd, jax.jacrev))
    # The longer run has more steps than reverse mode stores curves.
    for tol, fewest in ((1e-3, 10), (1e-5, 200)):
        expected, steps = forward(z, tol)
        assert steps > fewest
        np.testing.assert_allclose(reverse(z, tol)[0], expected, rtol=1e-8, atol=1e-10)


@pytest.mark.slow
@pytest.mark.usefixtures("unoptimised")
def test_failed_members_of_a_sweep_put_no_nan_into_a_gradient():
    @jax.jit
    @jax.grad
    def slope(inputs):
        nodes, force = inputs
        flow = bgn.flows.CurveShortening(lambda x, t: jnp.where(x[0] > 3.1, np.nan, force))
        runs = bgn.sweep(bgn.Curve(nodes), 0.2, tol=1e-4, flow=flow)
        return runs.final[0].area()

    scales = np.array([[1, 1, 1, 1], [1, np.nan, 0.05, 1.5]])[..., None, None]
    expected, found = (slope((own * ELLIPSE.nodes, 3.0)) for own in scales)
    np.testing.assert_allclose(found[1], expected[1], rtol=1e-12)
    np.testing.assert_allclose(found[0], expected[0], atol=1e-12)


@pytest.mark.slow
def test_the_program_of_a_gradient_does_not_depend_on_max_steps():
    def program(max_steps):
        def length(curve):
            return bgn.solve(curve, 0.1, tol=1e-4, max_steps=max_steps, throw=False).final.length()

        return jax.jit(jax.grad(length)).lower(ELLIPSE)

    small, large = program(1234), program(10**9)
    assert small.as_text().replace("<1234>", f"<{10**9}>") == large.as_text()
    assert large.compile().memory_analysis().temp_size_in_bytes < 400 * ELLIPSE.nodes.nbytes
