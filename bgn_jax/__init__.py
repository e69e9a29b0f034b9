"""Differentiable curvature flows of planar curves: the BGN scheme in JAX."""

import importlib
from importlib.metadata import PackageNotFoundError, version
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from bgn_jax import analysis, ends, energies, events, flows, plot, schemes, shapes
    from bgn_jax.fem.curve import Curve
    from bgn_jax.fem.network.network import Network
    from bgn_jax.fitting import fit, squared_distance
    from bgn_jax.integrate.checks.verdicts import Status
    from bgn_jax.integrate.solution import Solution, SolveError
    from bgn_jax.integrate.solve import solve
    from bgn_jax.integrate.sweep import sweep
    from bgn_jax.io.networks.read import read_network
    from bgn_jax.io.read import read_curves
    from bgn_jax.io.solutions import load, save
    from bgn_jax.io.write import write_curves, write_vtk
    from bgn_jax.schemes.step import step, step_with_curvature
    from bgn_jax.tracking.result import TrackedRun
    from bgn_jax.tracking.track import track
    from bgn_jax.workflow.evolve import evolve
    from bgn_jax.workflow.smoothing.smooth import smooth

try:
    __version__ = version("bgn-jax")
except PackageNotFoundError:
    __version__ = "unknown"

__all__ = [
    "Curve",
    "Network",
    "Solution",
    "SolveError",
    "Status",
    "TrackedRun",
    "analysis",
    "ends",
    "energies",
    "events",
    "evolve",
    "fit",
    "flows",
    "load",
    "plot",
    "read_curves",
    "read_network",
    "save",
    "schemes",
    "shapes",
    "smooth",
    "solve",
    "squared_distance",
    "step",
    "step_with_curvature",
    "sweep",
    "track",
    "write_curves",
    "write_vtk",
]

# Each name loads on first use, so `bgn --help` needs no JAX, and a run no SciPy or matplotlib.
_HOMES = {
    "fem.curve": ("Curve",),
    "fem.network.network": ("Network",),
    "fitting": ("fit", "squared_distance"),
    "integrate.solution": ("Solution", "SolveError"),
    "integrate.checks.verdicts": ("Status",),
    "integrate.solve": ("solve",),
    "integrate.sweep": ("sweep",),
    "io.networks.read": ("read_network",),
    "io.read": ("read_curves",),
    "io.solutions": ("load", "save"),
    "io.write": ("write_curves", "write_vtk"),
    "schemes.step": ("step", "step_with_curvature"),
    "tracking.result": ("TrackedRun",),
    "tracking.track": ("track",),
    "workflow.evolve": ("evolve",),
    "workflow.smoothing.smooth": ("smooth",),
}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    home = next((home for home, names in _HOMES.items() if name in names), None)
    module = importlib.import_module(f"{__name__}.{home or name}")
    globals()[name] = getattr(module, name) if home else module
    return globals()[name]


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
