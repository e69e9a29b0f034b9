"""The state that the native time loops of plain P1 curve shortening take and give.

They find the values that the two loops in JAX would, many steps in one call, with the
curve kept in the kernel's layout. Derivatives come from JAX. `kernel/contract.h` has the same
fields in the same order.
"""

import enum
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from bgn_jax.events import contact
from bgn_jax.integrate.checks.thresholds import Thresholds, thresholds
from bgn_jax.linalg import native
from bgn_jax.linalg.field import Field, Ghosted, with_ghosts, without_ghosts
from bgn_jax.schemes import Classical, Extrapolated
from bgn_jax.schemes.fused import can_fuse
from bgn_jax.schemes.method import Method

_MAX_RUNS = 4
_MEASURES = ("initial_length", "shortest_chord", "lifetime", "settling_time")
_PROPERTIES = ("turning_number", "is_simple", "is_well_apart")
MONITORED = _MEASURES + _PROPERTIES
TALLIED = ("swept", "slip", "lag", "rate", "until")
GIVEN = ("origin_extent", "earliest_settling", "latest_settling")
REALS = (
    *("t", "proposal", "last_tau", "energy", *TALLIED, *_MEASURES),
    *GIVEN,
    *("tau", "tol", "max_step", "target", "end"),
    *(f"{name}{n}" for name in ("weight", "error_weight") for n in range(_MAX_RUNS)),
    *Thresholds._fields,
)
INTEGERS = (
    *("code", "accepted", "rejected", "may_grow", "last_lands", *_PROPERTIES),
    *("task", "goal", "block", "max_steps", "runs", "error_order", "stops_at_contact"),
)


class Task(enum.IntEnum):
    begin = 0
    over_levels = 1
    under_error_control = 2


class Fusion(NamedTuple):
    """A step is Σ_n weights[n] · (n + 1 classical substeps), and its error estimate is alike."""

    weights: tuple[float, ...]
    error_weights: tuple[float, ...]
    error_order: int
    stops_at_contact: bool

    @classmethod
    def of(cls, method: Method, stop: Any, degree: int, adaptive: bool) -> "Fusion | None":
        """None for a run that the kernel can't take."""
        flow, scheme = method.flow, method.scheme
        # The shared flow of a sweep lacks the numbers of its walls, and so has no traits.
        is_the_papers = flow.bounds is None and flow.traits.is_the_papers
        if not (is_the_papers and can_fuse(flow, degree)) or not (stop is None or stop is contact):
            return None
        if type(scheme) is Extrapolated:
            weights = scheme.weights
        elif type(scheme) is Classical:
            weights = ((0.0, 1.0), (-1.0, 1.0)) if adaptive else ((1.0,), (0.0,))
        else:
            return None
        return cls(*weights, scheme.error_order, stop is contact)

    def fields(self, dtype: np.dtype) -> dict[str, Any]:
        return {
            **{f"weight{n}": own for n, own in enumerate(self.weights)},
            **{f"error_weight{n}": own for n, own in enumerate(self.error_weights)},
            **thresholds(dtype)._asdict(),
            "runs": len(self.weights),
            "error_order": self.error_order,
            "stops_at_contact": self.stops_at_contact,
        }


def _packed(names: tuple[str, ...], state: dict[str, Any], dtype: Any) -> Array:
    return jnp.stack([jnp.asarray(state.get(name, 0), dtype) for name in names])


def run_natively(
    fusion: Fusion,
    x: Ghosted,
    levels: Array | None = None,
    trail: Any = None,
    **state: Any,
) -> tuple[Ghosted, dict[str, Any]]:
    """The curve and the state after a task. Fields that are not given are 0.

    The state has a new `trail` like the one given, with the curve before each step of one block.
    """
    state |= fusion.fields(x.dtype)
    operands = (
        *without_ghosts(x),
        _packed(REALS, state, x.dtype),
        _packed(INTEGERS, state, np.int32),
    )
    levels = jnp.zeros(1, x.dtype) if levels is None else levels
    found = native.call("bgn_fused_run", [*operands, levels], [*operands, *(trail or ())])
    *new, reals, integers = found[:4]
    values = [*jnp.unstack(reals), *jnp.unstack(integers)]
    own = dict(zip(REALS + INTEGERS, values, strict=True))
    return with_ghosts(Field(new)), own | {"trail": trail and Field(found[4:])}
