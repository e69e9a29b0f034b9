"""Remeshing under error control. A remesh counts as an accepted step that takes no time."""

import jax
import jax.numpy as jnp

from bgn_jax.integrate.checks.resolution import Tally
from bgn_jax.integrate.error_control.controller import Controller
from bgn_jax.integrate.posing.state import Flag, State, Upkeep
from bgn_jax.linalg.field import select

# A step changes a feature by about √tol of its size.
_CHANGE_BETWEEN_INSPECTIONS, _LONGEST_WAIT = 0.05, 32


def is_tended(state: State) -> Flag | bool:
    """Whether the latest inspection of the mesh still holds for the next attempt."""
    upkeep = state.control.upkeep
    return upkeep is None or state.attempts < upkeep.due


def tended(controller: Controller, state: State, matters: Flag) -> State:
    """With an inspection of the mesh if one is due, and a remesh if that finds it poor."""
    control, problem = state.control, controller.problem
    if (upkeep := control.upkeep) is None:
        return state
    due, mitre = matters & ~is_tended(state), Tally(*control.tally).mitre
    # A corner that moves outward stays sharp until a remesh cuts it.
    has_mitres = mitre - upkeep.mitre > problem.space.lengths(state.x).min()
    x, is_new = problem.remeshed_if_poor(state.x, state.t, due, has_mitres)

    wait = _CHANGE_BETWEEN_INSPECTIONS / jnp.sqrt(jax.lax.stop_gradient(controller.tol))
    upkeep = Upkeep(
        upkeep.due + jnp.where(due, jnp.clip(wait, 1, _LONGEST_WAIT).astype(jnp.int32), 0),
        upkeep.remeshes + jnp.int32(is_new),
        jnp.where(is_new, mitre, upkeep.mitre),
    )
    fresh = controller.start(x, state.code).control
    proposal = jnp.where(state.t == 0, fresh.proposal, control.proposal)
    choice = controller.plain_choice(proposal, jnp.bool(False))._replace(remeshes=is_new)
    changed = control._replace(proposal=proposal, energy=fresh.energy, last=control.last and choice)
    control = select(is_new, changed, control)._replace(upkeep=upkeep)
    return state._replace(x=x, accepted=state.accepted + jnp.int32(is_new), control=control)
