"""Finds modes that grow, however small they are, and the longest step that follows them.

The error estimate sees only what is larger than the tolerance. So once steps are long against the
curve's own time scale, Arnoldi's method looks for the rightmost eigenvalue of a classical step's
Jacobian. Its products are finite differences, which need no derivative of a user's function.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from bgn_jax._tracing import any_member, varying_alike
from bgn_jax.flows.base import Scalar
from bgn_jax.integrate.error_control.features import slopes
from bgn_jax.integrate.posing.problem import Problem
from bgn_jax.integrate.posing.state import Count, Flag, Watch
from bgn_jax.linalg.field import Field, Ghosted, select

_DIMENSION = 8
# Attempts between two searches.
_INTERVAL, _INTERVAL_IF_TIME_MATTERS = 64, 4
# The trial step is this many times the step that would just follow a mode of unit rate. It vouches
# for steps so many times the present one.
_TRIAL, _REACH = 2.5, 16
# In own time scales. Only a function of the place can make a mode that is much slower.
_LONGEST_TRIAL, _LONGEST_IF_PLACE_MATTERS = 16, 1e4
# A mode that a trial step magnifies by less counts as neutral, as do those of a symmetry.
_LEAST_GAIN = 4e-3
_LEAST_NORMAL_SHARE = 0.1
_SQUARINGS = 32
# An explicit restoring force is stable up to τ · slope = 2.
_STABLE = 1.5

Mode = Float[Array, "2 *points"]


def _combined(shares: Float[Array, " rows"], rows: Float[Array, "rows *rest"]) -> Array:
    """On a CPU, a matrix product would wake XLA's other threads, which costs more than a step."""
    return functools.reduce(jnp.add, map(jnp.multiply, shares, rows))


def resolution(tol: Scalar, order: int) -> Scalar:
    """The τ · rate at which a scheme of this order follows a mode.

    It then errs by about 50 tol for each factor e; at first order, by √tol.
    """
    return jnp.minimum(jnp.sqrt(tol) if order == 1 else (50 * tol) ** (1 / order), 0.25)


def _rightmost(matrix: Float[Array, "m m"]) -> tuple[Scalar, Float[Array, " m"]]:
    """An eigenvalue and its unit vector, by squaring: `eig` runs on a CPU only."""

    def squared(_: Any, power: Array) -> Array:
        power = (power[:, :, None] * power[None]).sum(1)
        return power / jnp.abs(power).max()

    shifted = matrix + jnp.abs(matrix).sum(0).max() * jnp.eye(len(matrix), dtype=matrix.dtype)
    vector = jax.lax.fori_loop(0, _SQUARINGS, squared, shifted)[:, 0]
    vector /= jnp.sqrt((vector**2).sum())
    return (vector[:, None] * matrix * vector[None]).sum(), vector


def _gain(
    problem: Problem, x: Ghosted, t: Scalar, tau: Scalar, shift: Scalar, seed: Mode
) -> tuple[Scalar, Scalar, Mode, Flag]:
    """The largest g − 1 of a step, its uncertainty, the mode, and whether another has g < −1.

    Where the step itself strains the curve, growth of that size is discounted: error control
    follows it anyway. So is growth within the mesh's own error.
    """
    assert problem.classical is not None
    space, classical, weights = problem.space, problem.classical, problem.space.weights(x)[None]

    def norm(u: Mode) -> Scalar:
        return jnp.maximum(jnp.sqrt((weights * u * u).sum()), jnp.finfo(u.dtype).tiny)

    coarseness = space.turns(x) ** 2 / 4

    # Rounds −2 and −1 take the step from x itself, and smooth the seed. All share one program.
    def extend(j: Count, state: tuple[Any, ...]) -> tuple[Any, ...]:
        basis, matrix, plain, discount = state
        start = space.moved(x, Field(jnp.where(j == -2, 0, shift) * basis[jnp.maximum(j, 0)]))
        increment = classical(start, t, tau)
        plain, discount = jax.lax.cond(
            j == -2,
            lambda: (increment, 1 / (1 + 2 * space.strains(x, increment) + coarseness) / shift),
            lambda: (plain, discount),
        )
        moved = space.points(start) - space.points(x) + (increment - plain)
        u = jnp.where(j == -2, seed, jnp.stack((moved * discount).components))
        rows = jnp.arange(_DIMENSION + 1)
        parts = jnp.where(rows <= j, (basis * (weights * u)[None]).reshape(len(rows), -1).sum(1), 0)
        u -= _combined(parts, basis)
        column = jnp.where(rows == j + 1, norm(u), parts)
        basis = basis.at[jnp.maximum(j + 1, 0)].set(u / norm(u))
        return basis, matrix.at[:, jnp.maximum(j, 0)].set(column), plain, discount

    start = (
        jnp.zeros((_DIMENSION + 1, *seed.shape), seed.dtype),
        jnp.zeros((_DIMENSION + 1, _DIMENSION), seed.dtype),
        Field(seed),
        weights[0],
    )
    basis, matrix, *_ = jax.lax.fori_loop(-2, _DIMENSION, extend, varying_alike((start, tau))[0])
    value, vector = _rightmost(matrix[:-1])
    mode = _combined(vector, basis)
    # A mode of the mesh alone, in which the nodes only slide, is no matter for the step size.
    changes_shape = norm(space.normals(x).dot(Field(mode))[None]) > _LEAST_NORMAL_SHARE
    rings = _rightmost(-matrix[:-1])[0] > 1 if problem.nature.reads_place else jnp.bool(False)
    return jnp.where(changes_shape, value - 1, 0), jnp.abs(matrix[-1, -1] * vector[-1]), mode, rings


class _Rounds(NamedTuple):
    goes_on: Flag
    round: Count
    mode: Mode
    gains: Float[Array, " 2"]  # of the trial step and of half of it
    rings: Flag


def search(
    problem: Problem, x: Ghosted, t: Scalar, tau: Scalar, tol: Scalar, tries: Count, due: Flag
) -> Watch:
    """What grows on x, before attempt number `tries` with the step τ. Unless `due`, it is void."""
    space, eps = problem.space, jnp.finfo(tau.dtype).eps
    size, radius = space.size(x), space.tightest_radius(x)
    fine = resolution(tol, problem.nature.order)
    slope = jnp.abs(slopes(problem, x, t)).max() if problem.nature.reads_place else 0.0
    # No mode grows much faster than the tightest bend moves, or than the law drives it.
    short = fine / 2 / jnp.fmax(problem.pace(x, t, radius) / radius, slope)
    own_time, shift = size / problem.pace(x, t, size), eps ** (1 / 3) * radius
    longest = _LONGEST_IF_PLACE_MATTERS if problem.nature.reads_place else _LONGEST_TRIAL
    trial = jnp.minimum(_TRIAL / fine * tau, longest * own_time)
    least = _LEAST_GAIN + 4 * (shift / radius + eps * size / shift * (1 + trial / own_time))

    def measure(own: _Rounds) -> _Rounds:
        """Among neutral modes a first round is rough. A second confirms, a third halves τ."""
        is_half = own.round == 2
        step = jnp.where(is_half, trial / 2, trial)
        gain, uncertainty, mode, rings = _gain(problem, x, t, step, shift, own.mode)
        grows = gain > jnp.where(own.round == 1, least + uncertainty, least / 4)
        gains = own.gains.at[jnp.int32(is_half)].set(jnp.where(grows, gain, 0))
        found = _Rounds(grows & ~is_half, own.round + 1, mode, gains, own.rings | rings)
        return select(own.goes_on, found, own)

    noise = jnp.stack(space.noise(x).components)
    first = _Rounds(
        due & (tau > short), jnp.int32(0), noise, jnp.zeros(2, tau.dtype), jnp.bool(False)
    )
    last = jax.lax.while_loop(lambda own: any_member(own.goes_on), measure, varying_alike(first))
    whole, half = last.gains
    # A step of τ magnifies the mode by 1 + λτ / (1 + βτ). It follows if (λ + |β|) τ is small.
    growth = 1 / jnp.maximum(1 / half - 1 / whole, 1 / _REACH)
    rate = (growth + jnp.abs(growth / whole - 1)) / trial
    limit = jnp.where(half > 0, jnp.maximum(fine / rate, short / _REACH), np.inf)
    # On a curve that is exactly at rest, only a derivative would show the step's own instability.
    limit = jnp.where(last.rings, jnp.fmin(limit, _STABLE / jnp.asarray(slope, tau.dtype)), limit)
    reach = jnp.where(trial < longest * own_time, _REACH * tau, np.inf)
    interval = _INTERVAL_IF_TIME_MATTERS if problem.nature.reads_time else _INTERVAL
    # A trial far beyond the mode's own time scale tells that scale only roughly.
    expiry = tries + jnp.where(limit < tau / 4, jnp.int32(1), interval)
    return Watch(limit, jnp.where(tau > short, reach, jnp.fmax(short, 2 * tau)), expiry)
