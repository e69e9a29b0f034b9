"""Finds out whether runs crossed themselves on the way, and when."""

from collections.abc import Callable, Sequence

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from bgn_jax.events import contact
from bgn_jax.fem.curve import Curve, polyline
from bgn_jax.fem.points import is_simple
from bgn_jax.flows.base import Flow
from bgn_jax.integrate.checks.verdicts import Status
from bgn_jax.integrate.posing.problem import Stop
from bgn_jax.integrate.solution import Solution

# Runs the members with these numbers, with this stop function.
SolveMembers = Callable[[list[int], Stop | None], Sequence[Solution]]


class _Contact(eqx.Module):
    """With a positive `floor` it never stops a run, and shares the compiled program."""

    floor: float

    def __call__(self, curve: Curve, t: Array) -> Array:
        return jnp.maximum(contact(curve), self.floor)


def _shows_a_crossing(start: Curve, solution: Solution) -> bool:
    frames = (solution.curves[i] for i in range(len(solution.ts)))
    return is_simple(polyline(start)) and not all(is_simple(polyline(own)) for own in frames)


def solve_and_find_crossings(
    solve: SolveMembers, starts: Sequence[Curve], flow: Flow
) -> tuple[list[Solution], list[float | None]]:
    """The whole runs, and when each curve first met itself if it was simple at the start."""
    everyone = list(range(len(starts)))

    def some(members: list[int], stop: Stop) -> dict[int, Solution]:
        return dict(zip(members, solve(members, stop), strict=True)) if members else {}

    if flow.traits.keeps_simple:
        # The exact flow keeps a curve simple. Only a poor run crosses, so the frames will do.
        whole = dict(enumerate(solve(everyone, None)))
        suspects = [i for i in everyone if _shows_a_crossing(starts[i], whole[i])]
        watched = some(suspects, _Contact(-np.inf))
    else:
        watched = some(everyone, _Contact(-np.inf))
        cut_short = [i for i in everyone if watched[i].status == Status.stopped]
        whole = watched | some(cut_short, _Contact(1.0))
    times = {
        i: float(np.asarray(own.t))
        for i, own in watched.items()
        if own.status == Status.stopped and own.stats["accepted"] > 0
    }
    return [whole[i] for i in everyone], [times.get(i) for i in everyone]
