"""Differentiable curvature flows of closed planar curves: the BGN scheme in JAX."""

from bgn_jax import flows, schemes, shapes
from bgn_jax.fem.curve import Curve
from bgn_jax.integrate.solution import Solution, SolveError, Status
from bgn_jax.integrate.solve import solve
from bgn_jax.schemes.step import step, step_with_curvature
