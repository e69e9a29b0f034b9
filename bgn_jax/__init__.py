"""Differentiable curvature flows of closed planar curves: the BGN scheme in JAX."""

import importlib
from importlib.metadata import PackageNotFoundError, version
from types import ModuleType
from typing import TYPE_CHECKING

from bgn_jax import events, flows, schemes, shapes
from bgn_jax.fem.curve import Curve
from bgn_jax.fitting import fit, squared_distance
from bgn_jax.integrate.solution import Solution, SolveError, Status
from bgn_jax.integrate.solve import solve
from bgn_jax.integrate.sweep import sweep
from bgn_jax.io.read import read_curves
from bgn_jax.io.solutions import load, save
from bgn_jax.io.write import write_curves, write_vtk
from bgn_jax.schemes.step import step, step_with_curvature

if TYPE_CHECKING:
    from bgn_jax import analysis, plot

try:
    __version__ = version("bgn-jax")
except PackageNotFoundError:
    __version__ = "unknown"

__all__ = [
    "Curve",
    "Solution",
    "SolveError",
    "Status",
    "analysis",
    "events",
    "fit",
    "flows",
    "load",
    "plot",
    "read_curves",
    "save",
    "schemes",
    "shapes",
    "solve",
    "squared_distance",
    "step",
    "step_with_curvature",
    "sweep",
    "write_curves",
    "write_vtk",
]


def __getattr__(name: str) -> ModuleType:
    # These two load on first use: SciPy and matplotlib would double the import time.
    if name in ("analysis", "plot"):
        return importlib.import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
