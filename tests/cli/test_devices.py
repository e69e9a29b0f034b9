"""--device and check-gpu. The second CPU device stands in for a GPU."""

import jax
import pytest

from bgn_jax.cli import gpu_cases
from bgn_jax.integrate.parallel import placement
from bgn_jax.workflow import evolve


@pytest.fixture
def gpu(monkeypatch):
    monkeypatch.setattr(placement, "accelerators", lambda: jax.devices()[1:])
    return jax.devices()[1]


def test_without_a_gpu(bgn, tmp_path):
    assert "device" not in bgn("evolve circle --steps 50").stderr
    assert "Running on the CPU" in bgn("sweep circle --steps 50 --device cpu -o a").stderr
    for command in ("evolve circle --device gpu", "sweep circle -o b --device gpu", "check-gpu"):
        assert "finds no GPU" in bgn(command, status=2).stderr
    assert "auto, cpu or gpu" in bgn("evolve circle --device tpu", status=2).stderr
    assert not (tmp_path / "b").exists()


@pytest.mark.parametrize(
    ("options", "index"),
    [("", 0), ("--elements 40000", 1), ("--device gpu", 1), ("--elements 40000 --device cpu", 0)],
)
def test_a_run_goes_where_the_command_says(bgn, gpu, monkeypatch, options, index):
    solve, places = evolve.solve, []

    def watched(*arguments, **options):
        places.append(jax.config.jax_default_device)
        return solve(*arguments, **options)

    monkeypatch.setattr(evolve, "solve", watched)
    said = bgn(f"evolve circle --steps 50 --frames 1 {options}").stderr
    assert places == [jax.devices()[index]]
    assert f"Running on {gpu.device_kind if index else 'the CPU'}." in said


@pytest.mark.slow
def test_check_gpu_passes_equal_results_and_fails_others(bgn, gpu, monkeypatch, unoptimised):
    command = "check-gpu --curves 2 --nodes 12 --steps 3 --json"
    rows = bgn(command).rows
    assert [row["agrees"] for row in rows] == [True] * 4
    assert all(row["speedup"] == row["cpu_seconds"] / row["gpu_seconds"] for row in rows)

    sweep = gpu_cases.sweep

    def faulty(curves, t_end, *rest, **options):
        return sweep(
            curves, t_end * (1.1 if jax.config.jax_default_device == gpu else 1), *rest, **options
        )

    monkeypatch.setattr(gpu_cases, "sweep", faulty)
    assert not any(row["agrees"] for row in bgn(command, status=1).rows)
