"""Turns a method, a curve and a stop function into the problem that a time loop takes."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from bgn_jax._checks import overrides
from bgn_jax._tracing import hoisted, uses_argument
from bgn_jax.ends.bounds import Bounds
from bgn_jax.ends.kinds import Wall
from bgn_jax.events import as_seen_in_a_run
from bgn_jax.fem.assembly import nodes_of
from bgn_jax.fem.curve import Curve, coordinates_of, with_nodes
from bgn_jax.flows import laws
from bgn_jax.flows.axisymmetric import Axisymmetric
from bgn_jax.flows.base import Flow, Scalar, WithEnergy
from bgn_jax.flows.on_network import OnNetwork
from bgn_jax.flows.traits import Law
from bgn_jax.flows.units import Units
from bgn_jax.flows.unknown import UnknownFlow
from bgn_jax.integrate.checks.monitor import Givens, Monitor, baseline_of, network_baseline
from bgn_jax.integrate.checks.network_rules import network_rules
from bgn_jax.integrate.checks.rules import rules_for
from bgn_jax.integrate.checks.verdicts import Verdict
from bgn_jax.integrate.native.fused import Fusion
from bgn_jax.integrate.over_levels.levels import Levels
from bgn_jax.integrate.posing.network_space import ManyCurves
from bgn_jax.integrate.posing.pace import Pace, energy_weights, known_pace, measured_pace
from bgn_jax.integrate.posing.plan import Model
from bgn_jax.integrate.posing.problem import Nature, Problem, Stop
from bgn_jax.integrate.posing.remesher import Remesher, surroundings
from bgn_jax.integrate.posing.space import OneCurve
from bgn_jax.linalg.field import Field, Ghosted
from bgn_jax.schemes.base import Scheme
from bgn_jax.schemes.classical import Classical
from bgn_jax.schemes.fused import can_fuse, fused_move
from bgn_jax.schemes.method import Method

# Long steps need a few of their own to retract what the mesh does not resolve.
SETTLING_STEPS = 4
_SHARE_OF_A_CAPS_MOVE, _TIGHTEST_FOR_A_CAP = 1 / 64, 5e-6
_LEAST_GRIP = 0.02


def event_value(stop: Stop, curve: Any, t: Scalar) -> Scalar:
    value = jnp.asarray(stop(curve, t))
    if value.size != 1 or value.dtype.kind not in "iuf":
        raise ValueError(
            f"stop must map a curve and a time to one number that falls to 0, not to "
            f"{value.dtype} of shape {value.shape}. For a < b write a - b, and join several "
            "with jnp.minimum."
        )
    return value.reshape(()).astype(t.dtype)


def _contact_angles(flow: Flow, dtype: np.dtype) -> list[Scalar | None]:
    """Roughly, under an energy. None for an end that is on no wall."""
    typical, ends = energy_weights(flow, dtype)[0], flow.bounds and flow.bounds.ends

    def angle(wall: Wall) -> Scalar:
        cosine = jax.lax.stop_gradient(wall.wetting / typical)
        return jnp.arccos(jnp.clip(cosine, -1, 1)).astype(dtype)

    return [angle(end) if isinstance(end, Wall) else None for end in ends or ()]


def _space(bounds: Bounds | None, units: Units, angles: list[Scalar | None]) -> OneCurve:
    if bounds is None:
        return OneCurve()
    axis, zero = -units.origin[0] / units.length, jnp.zeros_like(units.length)
    grips = [zero if own is None else jnp.maximum(jnp.sin(own), _LEAST_GRIP) for own in angles]
    has_wall = any(own is not None for own in angles)
    return OneCurve(
        axis if bounds.revolves else None, bounds.poles, jnp.stack(grips) if has_wall else None
    )


def _loosest_tol(angles: list[Scalar | None], dtype: np.dtype) -> Scalar:
    """No step moves a shrinking cap with the contact angle θ by more than about θ³ of its size.

    An error that large would pass for small, however far the cap lags.
    """
    tols = [_SHARE_OF_A_CAPS_MOVE * own**3 for own in angles if own is not None]
    return jnp.maximum(jnp.stack([jnp.ones((), dtype), *tols]).min(), _TIGHTEST_FOR_A_CAP)


def _reads(method: Method, posed: "Posed", x: Ghosted) -> tuple[bool, bool]:
    """Whether a function of the user's is known to read the place, and the time."""
    place, time = (laws.reads(method.flow.traits, own, x.dtype) for own in (laws.PLACE, laws.TIME))
    if not (posed.flow.traits.is_known or isinstance(posed.flow, UnknownFlow)):
        geometry = posed.flow.geometry(x)
        update = functools.partial(posed.flow.update, geometry, geometry.pull())
        time |= uses_argument(update, (posed.t_start, posed.duration), 0)
    return place, time


def _hoisted_law(law: Law, x: Ghosted, space: OneCurve, t_start: Scalar) -> Callable[..., Array]:
    def driving_speed(kappa: Scalar, points: Field, normals: Field, t: Scalar) -> Array:
        kappa = jnp.full_like(points.components[0], kappa)
        return laws.speeds(law, kappa, points, normals, t_start + t)

    points = space.points(x)
    return hoisted(driving_speed, t_start, points, points, t_start)


class Posed(NamedTuple):
    """A run's start and its method, in its own units."""

    flow: Flow
    scheme: Scheme
    units: Units
    curve: Curve
    t_start: Scalar
    duration: Scalar
    # Of the ends, found in the user's units.
    fits: Bool[Array, ""] | bool
    base: Float[Array, " 2"] | None

    @classmethod
    def of(cls, method: Method, curve: Curve, t_start: Scalar, t_end: Scalar) -> "Posed":
        flow, scheme, units = method.scaled(curve.nodes, t_end - t_start)
        bounds = method.flow.bounds
        nodes, fits = (curve.nodes, True) if bounds is None else bounds.settled(curve.nodes)
        base = None if bounds is None or curve.closed else bounds.base(nodes)
        curve = with_nodes(curve, units.centred(nodes))
        span = t_start / units.time, (t_end - t_start) / units.time
        return cls(flow.for_run(coordinates_of(curve)), scheme, units, curve, *span, fits, base)


def _monitor(
    posed: Posed,
    space: OneCurve,
    x: Ghosted,
    pace: Pace,
    energy: Scalar | None,
    levels: Levels | None,
    fusion: Any,
) -> Monitor:
    traits, bounds, zero = posed.flow.traits, posed.flow.bounds, jnp.zeros((), x.dtype)
    givens = Givens(
        jnp.abs(posed.units.origin).max() / posed.units.length,
        zero if levels is None else levels.time(jnp.int32(SETTLING_STEPS)),
        posed.duration / 2,
        energy,
        None if traits.area_loss is None else jnp.asarray(traits.area_loss, x.dtype),
        posed.base,
    )
    curve, x, givens = jax.lax.stop_gradient((posed.curve, x, givens))
    if isinstance(space, ManyCurves):
        rules = network_rules(space.walls is not None)
        return Monitor(*network_baseline(space, x, givens, pace), rules)
    code, start = baseline_of(curve, x, givens, pace, fusion)
    code = jnp.where(code == Verdict.ok, jnp.where(posed.fits, code, Verdict.off_bounds), code)
    revolves = bounds is not None and bounds.revolves
    has_walls, has_levels = posed.base is not None, levels is not None
    return Monitor(code, start, rules_for(traits, x.closed, has_walls, revolves, has_levels))


def _remesher(
    posed: Posed, method: Method, space: OneCurve, pace: Pace, levels: Levels | None, tol: Any
) -> Remesher:
    flow, x = posed.flow, jax.lax.stop_gradient(coordinates_of(posed.curve))
    around = surroundings(method.flow.bounds, x, space, _contact_angles(flow, x.dtype))
    size, (typical, most) = space.size(x), energy_weights(flow, x.dtype)
    time = posed.duration if levels is None else posed.duration / levels.steps
    way = (time * pace(x, jnp.zeros_like(time), size) / size) ** (1 / flow.spatial_order)
    return Remesher.of(x, around, pace, tol, way, most / typical)


def pose(
    posed: Posed, model: Model, levels: Levels | None, tol: Scalar | None = None
) -> tuple[Problem, Ghosted]:
    """The problem, with error control unless it has levels, and its start.

    `model` is the user's.
    """
    method, stop, remesh = model
    flow, scheme, units, curve, t_start, duration, *_ = posed
    flow = flow.steadied(remesh) if remesh or levels is None else flow
    x, traits, angles = coordinates_of(curve), flow.traits, _contact_angles(flow, t_start.dtype)
    space, zero = _space(method.flow.bounds, units, angles), jnp.zeros((), x.dtype)
    space = ManyCurves.of(flow, x) if isinstance(flow, OnNetwork) else space

    def estimate(x: Ghosted, t: Scalar, tau: Scalar) -> Any:
        if levels is None:
            return scheme.estimate(flow, x, t_start + t, tau)
        return (scheme.update(flow, x, t_start + t, tau).increment,)

    def move(x: Ghosted, t: Scalar, tau: Scalar) -> Ghosted:
        return fused_move(flow, x, t_start + t, tau)

    def classical(x: Ghosted, t: Scalar, tau: Scalar) -> Field:
        return scheme.damped().update(flow, x, t_start + t, tau).increment

    def event(x: Ghosted, t: Scalar) -> Scalar:
        assert stop is not None
        placed = as_seen_in_a_run(with_nodes(curve, units.placed(nodes_of(x))), method.flow)
        return event_value(stop, placed, units.time * (t_start + t))

    def hoisted_pace(own: Pace) -> Pace:
        timed = hoisted(lambda x, t, radius: own(x, t_start + t, radius), x, zero, zero)
        return jax.lax.stop_gradient(timed)

    if traits.is_known or levels is not None:
        weights = energy_weights(flow, x.dtype)
        typical_pace, pace = (hoisted_pace(known_pace(flow, space, own)) for own in weights)
    else:
        first = hoisted(lambda tau: scheme.update(flow, x, t_start, tau).increment, zero)
        trial = jax.lax.stop_gradient((first, x, space, duration))
        typical_pace = pace = hoisted_pace(measured_pace(*trial, flow.spatial_order))
    has_energy = traits.is_known or overrides(flow, "falling_energy")
    energy = hoisted(flow.falling_energy if has_energy else lambda x: None, x)
    reads = _reads(method, posed, x) if levels is None else (False, False)
    law = traits.pointwise_law if any(reads) else None
    fusion, remesher = Fusion.of(method, stop, curve.degree, adaptive=levels is None), None
    if remesh:
        fusion, remesher = None, _remesher(posed, method, space, typical_pace, levels, tol)
    assumed = traits.can_vanish, traits.can_rest, traits.heals_itself, flow.follows_area_law
    is_fused = type(scheme) is Classical and can_fuse(flow, curve.degree)
    is_driven = traits.pointwise_law is not None or not traits.is_known
    # A finer mesh raises the bending energy of a corner without bound.
    first_energy = (
        energy(x) if not remesh or isinstance(flow, WithEnergy | Axisymmetric) else zero + np.inf
    )
    problem = Problem(
        space,
        hoisted(estimate, x, zero, zero),
        hoisted(move, x, zero, zero) if levels is not None and is_fused else None,
        hoisted(classical, x, zero, zero) if levels is None and traits.can_rest else None,
        law and _hoisted_law(law, x, space, t_start),
        pace,
        energy,
        None if stop is None else hoisted(event, x, zero),
        _monitor(posed, space, x, typical_pace, first_energy, levels, fusion),
        remesher,
        jnp.asarray(traits.shortest_step, x.dtype),
        _loosest_tol(angles if traits.can_vanish else [], x.dtype),
        Nature(
            flow.spatial_order, scheme.accuracy, scheme.error_order, *assumed, is_driven, *reads
        ),
        fusion,
    )
    return problem, x
