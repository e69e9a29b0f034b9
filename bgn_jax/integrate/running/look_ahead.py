"""When a curve with two sliding ends vanishes, for a run whose steps are given.

Such steps can lag far behind the flow: with a frozen metric, a step shrinks a cap with the contact
angle θ by no more than the factor cos θ. Where no law gives the lifetime, error control finds it.
"""

import dataclasses

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from bgn_jax._tracing import varying_alike
from bgn_jax.fem.curve import curve_of
from bgn_jax.flows.base import Scalar
from bgn_jax.integrate.checks.verdicts import Status, Verdict, status_of
from bgn_jax.integrate.error_control.advance import advance
from bgn_jax.integrate.error_control.controller import Controller, default_max_step
from bgn_jax.integrate.posing.plan import Model
from bgn_jax.integrate.posing.pose import Posed, pose
from bgn_jax.integrate.posing.problem import Problem
from bgn_jax.integrate.posing.state import Flag, Pause
from bgn_jax.linalg.field import Ghosted
from bgn_jax.schemes import Extrapolated
from bgn_jax.schemes.method import Method

_TOL, _MAX_STEPS = 1e-3, 200_000
# A curve lives at least this share of the time in which it would cross its own thickness.
_SAFE_SHARE = 1 / 8


def with_lifetime(
    problem: Problem, posed: Posed, method: Method, x: Ghosted, pause: Pause | None
) -> Problem:
    """The problem over levels, whose checks know when the exact curve vanishes."""
    if x.closed or not problem.nature.can_vanish or posed.base is None:
        return problem
    known = problem.monitor.start.lifetime
    if pause is not None:
        known = jnp.where(pause.resumes, pause.state.lifetime, known)
    wanted = (known == np.inf) & (problem.monitor.initial_code == Verdict.ok)
    wanted &= pause is None or ~pause.resumes
    exact, _ = pose(posed._replace(scheme=Extrapolated(2)), Model(method, None), None)
    exact = dataclasses.replace(exact, classical=None)
    found = _lifetime(*jax.lax.stop_gradient((exact, x, posed.duration)), wanted)
    return eqx.tree_at(lambda own: own.monitor.start.lifetime, problem, jnp.fmin(known, found))


def _lifetime(problem: Problem, x: Ghosted, duration: Scalar, wanted: Flag) -> Scalar:
    """Infinite if it outlasts the run."""
    if not problem.nature.reads_time and not problem.nature.reads_place:
        thickness = 2 * jnp.abs(curve_of(x).area()) / problem.monitor.start.initial_length
        travel = duration * problem.pace(x, jnp.zeros_like(duration), thickness)
        wanted &= ~(travel < _SAFE_SHARE * thickness)
    tol, most = jnp.minimum(_TOL, problem.loosest_tol), jnp.int32(_MAX_STEPS)
    controller = Controller(
        problem, duration[None], tol, default_max_step(problem, duration), most, most
    )
    start = jax.tree.map(jnp.asarray, controller.start(x, jnp.int32(Verdict.ok)))
    end = advance(controller, varying_alike(start), duration, jnp.where(wanted, most, 0))
    return jnp.where(status_of(end.code) == Status.extinct, end.t, np.inf)
