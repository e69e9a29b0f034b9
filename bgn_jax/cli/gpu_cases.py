"""The work of `bgn check-gpu`."""

import time
from collections.abc import Callable, Iterator
from typing import Any

import jax
import numpy as np

from bgn_jax import flows, shapes
from bgn_jax.fem.curve import Curve
from bgn_jax.integrate.sweep import sweep

_T_END = 0.1
# Relative to the largest entry. Rounding stays far below, and TF32 or a wrong solve far above.
_TOLERANCE = {"float64": 1e-8, "float32": 2e-4}


def _timed(run: Callable[[Any], Any], nodes: np.ndarray, device: Any) -> tuple[np.ndarray, float]:
    """The result, and the time of a second call, which has nothing to compile."""
    with jax.default_device(device):
        jax.block_until_ready(run(nodes))
        start = time.perf_counter()
        return np.asarray(run(nodes)), time.perf_counter() - start


def compare(gpu: Any, cpu: Any, curves: int, nodes: int, steps: int) -> Iterator[dict[str, Any]]:
    """A row for each case."""

    def batch(degree: int = 1, dtype: type = np.float64) -> np.ndarray:
        own = np.asarray(shapes.ellipse(2, 1, nodes // degree, degree).nodes)
        return (np.linspace(1, 2, curves)[:, None, None] * own).astype(dtype)

    def final(degree: int = 1, **options: Any) -> Callable[[Any], Any]:
        return lambda x: sweep(Curve(x, degree), _T_END, steps, **options).final.nodes

    cases: dict[str, tuple[Callable[[Any], Any], np.ndarray]] = {
        "P1": (final(), batch()),
        "P3, float32": (final(3), batch(3, np.float32)),
        "surface diffusion": (final(flow=flows.SurfaceDiffusion()), batch()),
        "gradient": (jax.jit(jax.grad(lambda x: (final()(x) ** 2).sum())), batch()),
    }
    for name, (run, start) in cases.items():
        (found, on_gpu), (expected, on_cpu) = (_timed(run, start, own) for own in (gpu, cpu))
        difference = float(np.abs(found - expected).max() / np.abs(expected).max())
        yield {
            "case": name,
            "difference": difference,
            "agrees": difference <= _TOLERANCE[start.dtype.name],
            "cpu_seconds": on_cpu,
            "gpu_seconds": on_gpu,
            "speedup": on_cpu / on_gpu,
        }
