"""Checks the options of a run."""

import functools
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import ArrayLike

from bgn_jax._checks import check_count, check_flag, check_positive, check_scalar, is_traced
from bgn_jax._tracing import floats_as_arrays
from bgn_jax.ends.labels import ends_label
from bgn_jax.events import as_seen_in_a_run
from bgn_jax.fem.curve import Curve, one_like
from bgn_jax.fem.rounding import warn_of_coarse_rounding
from bgn_jax.fem.spurs import may_have_spurs
from bgn_jax.flows.base import Flow
from bgn_jax.flows.on_network import OnNetwork
from bgn_jax.integrate.native.fused import Fusion
from bgn_jax.integrate.over_levels.levels import coincide
from bgn_jax.integrate.posing.problem import Stop
from bgn_jax.integrate.solution import Settings
from bgn_jax.schemes.base import Scheme
from bgn_jax.schemes.method import SCHEMES, Method, make_method
from bgn_jax.schemes.step import like_nodes

DEFAULT_STEPS = 100
# Of `track` and the commands.
DEFAULT_TOL = 1e-5
DEFAULT_MAX_STEPS = 100_000
MAX_STEPS = 2**30


class Model(NamedTuple):
    """What the members of a sweep may differ in, apart from their curves and end times."""

    method: Method
    stop: Stop | None
    remesh: bool = False

    def closed_over(self, curve: Curve) -> list[Any]:
        """The arrays that the user's functions use, for a curve or a batch like this one."""
        values = self.method.closed_over(curve)
        if (stop := self.stop) is not None:
            like = one_like(curve), np.zeros((), curve.nodes.dtype)
            seen = functools.partial(as_seen_in_a_run, flow=self.method.flow)
            values += jax.make_jaxpr(lambda curve, t: stop(seen(curve), t))(*like).consts
        return values

    def fusion(self, degree: int, plan: "Plan") -> Fusion | None:
        if self.remesh:
            return None
        return Fusion.of(self.method, self.stop, degree, adaptive=plan.tol is not None)


def make_model(
    flow: Flow | None,
    scheme: Scheme | None,
    stop: Any,
    adaptive: bool,
    closed: bool = True,
    remesh: bool = False,
) -> Model:
    if scheme is None and adaptive and not getattr(flow, "needs_classical_scheme", False):
        scheme = SCHEMES["extrapolated:2"]
    if remesh is True and isinstance(flow, OnNetwork):
        raise ValueError(
            "remesh=True has no form for networks. Use track, which keeps its own mesh, or go on "
            "from final.resampled(spacing)."
        )
    method = make_method(flow, scheme, closed)
    if stop is not None and not callable(stop):
        raise ValueError(
            f"stop must be a function of a curve and a time, such as events.contact, not {stop!r}."
        )
    return Model(method, floats_as_arrays(stop), check_flag("remesh", remesh))


class Plan(NamedTuple):
    """The options that choose the time levels and the frames, as given or `checked`."""

    t_start: Any
    steps: int | None = None
    times: Any = None
    save_every: int | None = None
    tol: Any = None
    save_at: Any = None
    max_step: Any = None
    max_steps: Any = None
    cuts_spurs: bool = False
    # Of a traced sweep, whose members share the memory for a gradient.
    members: int = 1

    @property
    def frames(self) -> int:
        """At most."""
        if self.steps and self.save_every:
            return self.steps // self.save_every + 2
        return 1 if self.save_at is None else len(self.save_at) + 1

    def to_compile(self, nodes: Any) -> "Plan":
        """The plan for `integrate`, on these nodes."""
        return self._replace(cuts_spurs=may_have_spurs(nodes))

    def settings(self, model: Model) -> Settings:
        flow, scheme = model.method.flow, model.method.scheme
        energy = getattr(flow, "energy", None)
        if any(map(is_traced, jax.tree.leaves(energy))):
            energy = None
        ends = None if flow.bounds is None or not flow.bounds.ends else ends_label(flow.bounds.ends)
        return Settings(
            flow.label, scheme.label, scheme.quadrature, self.steps, energy, ends, model.remesh
        )


def _list_of_times(name: str, times: Any, nodes: Any) -> Any:
    times = like_nodes(times, nodes)
    if np.ndim(times) != 1 or not np.size(times):
        raise ValueError(f"{name} must be a list of one or more times.")
    return times


def _are_known(*values: Any) -> bool:
    return not any(map(is_traced, jax.tree.leaves(values)))


def _check_limit(steps: int) -> int:
    if steps > MAX_STEPS:
        raise ValueError(f"A run is limited to {MAX_STEPS:,} steps. Use fewer.")
    return steps


def _count_steps(times: Any, t_start: Any, t_end: Any) -> int:
    """Traced levels count as if they began with the start. The run itself checks them."""
    if not _are_known(times):
        return max(len(times) - 1, 1)
    if not np.all(np.diff(times) > 0):
        raise ValueError(f"times must rise strictly, also when rounded to {times.dtype}.")
    if _are_known(t_end) and not np.all(coincide(times, -1, t_end)):
        raise ValueError(f"times must end at t_end, not at {times[-1]}. Pass times[-1] as t_end.")
    if not _are_known(t_start):
        return max(len(times) - 1, 1)
    has_start = coincide(times, 0, t_start)
    if not (has_start or times[0] > t_start):
        raise ValueError(f"times must not begin before t_start, {t_start}. Pass t_start=times[0].")
    return max(len(times) - int(has_start), 1)


def _with_levels(plan: Plan, nodes: Any, t_end: Any) -> Plan:
    if plan.save_at is not None:
        raise ValueError("save_at needs tol=. With steps= or times=, use save_every.")
    if plan.max_step is not None:
        raise ValueError("max_step needs tol=. With steps= or times=, the steps are given.")
    if plan.times is None:
        times, steps = (
            None,
            check_count("steps", DEFAULT_STEPS if plan.steps is None else plan.steps),
        )
    else:
        times = _list_of_times("times", plan.times, nodes)
        steps = _count_steps(times, plan.t_start, t_end)
    every = None if plan.save_every is None else check_count("save_every", plan.save_every)
    return Plan(plan.t_start, _check_limit(steps), times, every)


def _save_times(times: Any, t_start: Any, t_end: Any) -> Any:
    """Drops a last save time that only repeats the end."""
    if not _are_known(times, t_start, t_end):
        return times
    if not (np.all(np.diff(times) > 0) and t_start <= times[0] and times[-1] <= np.min(t_end)):
        raise ValueError("save_at must rise strictly, and lie between t_start and t_end.")
    return times[:-1] if np.all(times[-1] == t_end) else times


def _checked_max_step(plan: Plan, nodes: Any, t_end: Any) -> Any:
    known = _are_known(plan.max_step)
    if not (known and np.array_equal(plan.max_step, np.inf)):
        check_positive("max_step", plan.max_step)
    max_step = like_nodes(plan.max_step, nodes)
    if known and _are_known(plan.t_start, t_end):
        needed = float(np.max(t_end) - plan.t_start) / np.asarray(plan.max_step, float)
        if needed > plan.max_steps:
            raise ValueError(
                f"max_step={plan.max_step} needs {needed:.3g} steps, but max_steps is "
                f"{plan.max_steps}. Raise one of them."
            )
    return max_step


def _with_error_control(plan: Plan, nodes: Any, t_end: Any) -> Plan:
    if plan.save_every is not None:
        raise ValueError("save_every needs steps= or times=. With tol=, list the times in save_at.")
    check_positive("tol", plan.tol)
    finest = 10 * np.finfo(nodes.dtype).eps
    if not is_traced(plan.tol) and not finest <= np.asarray(plan.tol) < 1:
        raise ValueError(
            f"tol is relative to the curve's size: in {nodes.dtype} it must lie "
            f"between {finest:.0e} and 1, not at {plan.tol}."
        )
    save_at = plan.save_at
    if save_at is not None:
        save_at = _save_times(_list_of_times("save_at", save_at, nodes), plan.t_start, t_end)
    return Plan(
        plan.t_start,
        tol=like_nodes(plan.tol, nodes),
        save_at=save_at,
        max_step=None if plan.max_step is None else _checked_max_step(plan, nodes, t_end),
        max_steps=np.asarray(plan.max_steps, np.int32),
    )


def checked(given: Plan, nodes: Any, t_end: ArrayLike) -> Plan:
    """The options for a curve or a batch with these nodes, with numbers as arrays like them."""
    chosen = [name for name in ("steps", "tol", "times") if getattr(given, name) is not None]
    if len(chosen) > 1:
        raise ValueError(
            f"Give {chosen[0]}= or {chosen[1]}=, not both: steps= takes equal steps, tol= "
            "controls the error, and times= lists the time levels."
        )
    _check_limit(check_count("max_steps", given.max_steps))
    check_scalar("t_start", given.t_start)
    plan = given._replace(t_start=like_nodes(given.t_start, nodes))
    if _are_known(t_end, plan.t_start) and not np.all(np.isfinite(t_end) & (t_end > plan.t_start)):
        raise ValueError(
            f"t_end must be finite and greater than the start time {plan.t_start}, so that the "
            f"time step tau is positive, not {np.min(t_end)}."
        )
    plan = (_with_levels if plan.tol is None else _with_error_control)(plan, nodes, t_end)
    warn_of_coarse_rounding(nodes, stacklevel=4)
    return plan
