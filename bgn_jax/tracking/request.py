"""Checks what `track` is given, and sorts it out."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from bgn_jax._checks import check_scalar, is_traced
from bgn_jax._host import is_tracing
from bgn_jax._tracing import floats_as_arrays
from bgn_jax.ends.kinds import as_pair
from bgn_jax.ends.labels import ends_named
from bgn_jax.energies.families import CUSTOM
from bgn_jax.events import contact
from bgn_jax.fem.curve import Curve, check_single, one_like
from bgn_jax.flows import CurveShortening, Willmore
from bgn_jax.flows.axisymmetric import planar_part, with_planar_part
from bgn_jax.flows.base import Flow, WithEnergy
from bgn_jax.integrate.checks.verdicts import Status
from bgn_jax.integrate.posing.plan import DEFAULT_TOL, Model, Plan, checked
from bgn_jax.integrate.posing.pose import event_value
from bgn_jax.integrate.posing.problem import Stop
from bgn_jax.integrate.solution import Settings
from bgn_jax.schemes.base import Scheme
from bgn_jax.schemes.method import flow_named, scheme_named
from bgn_jax.tracking.result import TrackedRun
from bgn_jax.tracking.setting import without_derivatives


def _check_not_compiled(*values: Any) -> None:
    if is_tracing(without_derivatives(values)):
        raise ValueError(
            "track is a loop on the host, whose arrays change their shapes, so it can't run under "
            "jit or vmap. It takes grad and jvp outside them. Up to the first change of topology, "
            "use solve or sweep, with stop=events.contact."
        )


def _listed(curves: Any) -> list[Curve]:
    if isinstance(curves, Curve) and curves.nodes.ndim == 3:
        curves = [curves[i] for i in range(len(curves.nodes))]
    found = list(curves) if isinstance(curves, Sequence) else [curves]
    if not found:
        raise ValueError("There are no curves to track. Give a Curve, or a list of them.")
    for curve in found:
        check_single(curve)
    return found


def checked_flow(flow: Any) -> Flow:
    flow = CurveShortening() if flow is None else flow
    if not isinstance(flow, Flow):
        raise ValueError(
            f"flow must be an instance such as flows.SurfaceDiffusion(), not {flow!r}."
        )
    if isinstance(flow, Willmore) and flow.conserve_length:
        raise ValueError(
            "Vesicles don't split or merge: a cut would change the length that this flow keeps. "
            "Use solve, with stop=events.contact."
        )
    return flow


def stored_flow(settings: Settings) -> Flow:
    """That of an earlier run, from its name."""
    if any(own in f"{settings.flow} {settings.ends}" for own in (CUSTOM, ":forced")):
        raise ValueError("A run does not keep your own forcing, law or energy. Pass flow= again.")
    return with_named_ends(flow_named(settings.flow), settings.ends)


def with_named_ends(flow: Flow, ends: Any) -> Flow:
    if ends and isinstance(planar := planar_part(flow), WithEnergy):
        pair = ends_named(ends) if isinstance(ends, str) else as_pair(ends)
        return with_planar_part(flow, planar.with_ends(pair))
    return flow


def _check_can_go_on(run: TrackedRun) -> None:
    if run.status not in (Status.ok, Status.stopped, Status.interrupted, Status.max_steps):
        raise ValueError(f"The run can't go on: {run.reason}")
    if not run.final:
        raise ValueError("The run can't go on: all its curves have vanished.")


def _takes_one_curve(stop: Callable[..., Any], curves: list[Curve]) -> bool:
    """A function of the list fails on a curve, which has neither a length nor items."""
    if not callable(stop):
        raise ValueError(f"stop must be a function of a curve and a time, not {stop!r}.")
    t = np.zeros((), curves[0].nodes.dtype)
    try:
        jax.eval_shape(lambda curve, t: event_value(stop, curve, t), one_like(curves[0]), t)
    except TypeError as error:
        try:
            stop(curves, t)
        except (TypeError, AttributeError):
            raise error from None
        return False
    return True


class Request(NamedTuple):
    """The user's values, with any derivatives that they have."""

    curves: list[Curve]
    flow: Flow
    scheme: Scheme | None
    t_start: Any
    t_end: Any
    save_at: Any
    tol: Any
    stop: Stop | None
    stop_of_all: Callable[..., Any] | None
    stops_at_contact: bool
    earlier: TrackedRun | None

    @classmethod
    def of(
        cls,
        curves: Any,
        t_end: Any,
        tol: Any,
        flow: Any,
        scheme: Any,
        stop: Any,
        save_at: Any,
        t_start: Any,
    ) -> "Request":
        earlier = curves if isinstance(curves, TrackedRun) else None
        if earlier is not None:
            _check_can_go_on(earlier)
            if flow is None:
                flow = stored_flow(earlier.settings)
                scheme = scheme or scheme_named(earlier.settings.scheme)
            curves, tol = earlier.final, earlier.tol if tol is None else tol
            t_start = earlier.t if t_start is None else t_start
        curves, flow = _listed(curves), checked_flow(flow)
        t_start, tol = 0.0 if t_start is None else t_start, DEFAULT_TOL if tol is None else tol
        check_scalar("t_end", t_end)
        _check_not_compiled(curves, flow, scheme, stop, t_start, t_end, save_at, tol)
        stops: tuple[Any, Any, bool] = None, None, stop is contact
        if stop is not None and stop is not contact:
            is_own = _takes_one_curve(stop, curves)
            stops = (floats_as_arrays(stop), None, False) if is_own else (None, stop, False)
        return cls(curves, flow, scheme, t_start, t_end, save_at, tol, *stops, earlier)

    @property
    def ids(self) -> list[int]:
        return list(range(len(self.curves))) if self.earlier is None else self.earlier.ids[-1]

    @property
    def first_new_id(self) -> int:
        events = [] if self.earlier is None else self.earlier.events
        return 1 + max([*self.ids, *(i for own in events for i in (*own.parents, *own.children))])

    def plan(self, max_step: Any, max_steps: Any) -> tuple[Plan, np.ndarray]:
        """The checked options, and the times of the frames."""
        start, end, save_at = without_derivatives((self.t_start, self.t_end, self.save_at))
        end = np.asarray(end, float)
        if save_at is not None and np.ndim(start) == 0:
            # A time that was the start or the end may have been rounded to float32.
            save_at = np.array(save_at, float)
            for bound in (float(start), float(end)):
                save_at[save_at == float(np.float32(bound))] = bound
        given = Plan(start, None, None, None, self.tol, save_at, max_step, max_steps)
        plan = checked(without_derivatives(given), np.zeros((3, 2)), end)
        return plan, np.append([] if plan.save_at is None else plan.save_at, end)

    def closed_over(self, model: Model) -> list[Any]:
        """What the user's functions use, for the model of the first curve."""
        values = model._replace(stop=self.stop).closed_over(self.curves[0])
        if self.stop_of_all is not None:
            values.append(self.stop_of_all(self.curves, self.t_start))
        _check_not_compiled(values)
        return values

    def has_derivatives(self, closed_over: list[Any]) -> bool:
        return any(map(is_traced, jax.tree.leaves((self, closed_over))))
