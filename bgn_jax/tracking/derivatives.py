"""The derivatives of a finished run. Each stretch of its record is run again by `solve`.

The meshes and the cuts are held fixed. An event's time moves so that its parts still just touch,
and its children start from the curve at that time.
"""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from bgn_jax._tracing import variation
from bgn_jax.fem.curve import Curve, points_per_element
from bgn_jax.flows.base import Scalar
from bgn_jax.integrate.checks.verdicts import Status, Verdict
from bgn_jax.integrate.solution import SolveError
from bgn_jax.integrate.solve import integrate_compiled
from bgn_jax.topology.paths import Path, as_complex, as_rows, dot
from bgn_jax.topology.touches import Crossing
from bgn_jax.tracking.carry import Variation, at_points, carried
from bgn_jax.tracking.clock import Frame
from bgn_jax.tracking.pieces import Piece
from bgn_jax.tracking.request import Request
from bgn_jax.tracking.result import Event
from bgn_jax.tracking.setting import Setting, without_derivatives
from bgn_jax.tracking.surgery import Change, Look
from bgn_jax.tracking.tangency import motion_of_a_touch

# As a share of a piece's age: by how much a second run may miss the time of the first.
_LEEWAY = 0.02
# The cosine under which two normals face each other, as they do where smooth curves touch.
_FACING = -0.99


class _State(NamedTuple):
    """`shift` and `delay` are 0, with the derivatives of the path and of its time."""

    path: Path
    t: float
    shift: Variation
    delay: Scalar


class Shadow:
    """Goes through the record in its order."""

    def __init__(self, request: Request, setting: Setting, pieces: list[Piece]):
        """`pieces` are those of the given curves."""
        traced: dict[str, Any] = {
            "flow": request.flow,
            "scheme": request.scheme,
            "stop": request.stop,
        }
        self._setting, self._states = dataclasses.replace(setting, **traced), dict[Piece, _State]()
        self._dtype = jax.dtypes.canonicalize_dtype(float)
        self._zero, delay = jnp.zeros((), self._dtype), self._variation(request.t_start)
        for piece, curve in zip(pieces, request.curves, strict=True):
            points = curve.sample(points_per_element(curve.degree))
            given = Path(as_complex(without_derivatives(points)), piece.start.ends)
            self._start([given], [self._variation(points)], [piece], delay)

    def change(self, change: Change) -> Event | None:
        shifts, delay = self._at_change(change)
        paths = [own.path for own in change.parents]
        self._start(paths, shifts, change.children, delay)
        if (event := change.event) is None:
            return None
        point, moved = as_complex(event.point[None]), None
        if event.kind == "vanish":
            moved = shifts[0].mean(0)
        elif change.touch is not None:
            moved = motion_of_a_touch(paths, shifts, change.touch, point[0], self._setting.lines)
        if moved is None:
            moved = at_points(paths, jnp.concatenate(shifts), point)[0]
        return dataclasses.replace(event, t=event.t + delay, point=event.point + moved)

    def frame(self, frame: Frame, t: Any) -> list[Variation]:
        """At a time with the value of the frame's."""
        return [self._advance(own, frame.t, self._variation(t)).shift for own in frame.looks]

    def time_of_stop(self, cause: Change) -> Scalar:
        if cause.children:
            return cause.t + self._states[cause.children[0]].delay
        if cause.event is not None:
            return cause.t + self._states[cause.parents[0].piece].delay
        return cause.t + self._at_change(cause)[1]

    def frame_at_root(
        self, frame: Frame, stop: Callable[[list[Curve], Any], Any]
    ) -> tuple[list[Variation], Scalar]:
        """For a stop function of all the curves, which has fallen to 0 in this frame."""
        shifts = self.frame(frame, frame.t)
        nodes = [as_rows(own.path.points).astype(self._dtype) for own in frame.looks]
        velocities = list(map(self._velocity, frame.looks))

        def value(moves: list[Any], delay: Any) -> Any:
            parts = zip(frame.looks, nodes, moves, strict=True)
            curves = [Curve(own + move, 1, look.path.closed) for look, own, move in parts]
            return jnp.asarray(stop(curves, frame.t + delay), self._dtype).reshape(())

        def along_the_flow(delay: Any) -> Any:
            return value([delay * own for own in velocities], delay)

        rate = without_derivatives(jax.jvp(along_the_flow, (self._zero,), (self._zero + 1,))[1])
        delay = -variation(value(shifts, self._zero)) / rate if rate < 0 else self._zero
        return [own + delay * v for own, v in zip(shifts, velocities, strict=True)], frame.t + delay

    def _variation(self, value: Any) -> Any:
        return variation(jnp.asarray(value, self._dtype))

    def _velocity(self, look: Look) -> np.ndarray:
        return as_rows(look.velocity).astype(self._dtype)

    def _start(
        self, old: list[Path], shifts: list[Variation], pieces: list[Piece], delay: Scalar
    ) -> None:
        found = carried(old, shifts, [own.start for own in pieces], self._setting.revolves)
        for piece, shift in zip(pieces, found, strict=True):
            self._states[piece] = _State(piece.start, piece.t_start, shift, delay)

    def _at_change(self, change: Change) -> tuple[list[Variation], Scalar]:
        looks, t = change.parents, change.t
        if len(looks) == 1 or not isinstance(change.touch, Crossing):
            states = [
                self._advance(own, t, None if change.is_timed else self._zero) for own in looks
            ]
            return [own.shift for own in states], states[0].delay
        states = [self._advance(own, t, self._zero) for own in looks]
        velocities = list(map(self._velocity, looks))
        # A piece that was born touching the other brings its own delay.
        shifts = [own.shift - own.delay * v for own, v in zip(states, velocities, strict=True)]
        weights = [own.astype(self._dtype) for own in _closing(looks, change.touch)]
        rate = sum((w * v).sum() for w, v in zip(weights, velocities, strict=True))
        if rate and all(own.piece.t_start < t for own in looks):
            delay = -sum((w * own).sum() for w, own in zip(weights, shifts, strict=True)) / rate
        else:
            delay = states[int(looks[1].piece.t_start > looks[0].piece.t_start)].delay
        return [own + delay * v for own, v in zip(shifts, velocities, strict=True)], delay

    def _advance(self, look: Look, t: float, delay: Scalar | None) -> _State:
        """To the time t + delay, or without a delay to the piece's own ending near t."""
        piece, dtype, setting = look.piece, self._dtype, self._setting
        path, t_start, shift, late = self._states[piece]
        leeway = _LEEWAY * (t - piece.t_start)
        end = np.asarray(t + leeway, dtype) if delay is None else np.asarray(t, dtype) + delay
        if t > t_start and without_derivatives(end) > np.asarray(t_start, dtype):
            model = setting.model_for(path.ends)._replace(stop=piece.fence(setting, dtype))
            tol = max(setting.tol, 10 * np.finfo(dtype).eps)
            plan = setting.plan(np.asarray(t_start, dtype) + late, tol, dtype)
            start = Curve(as_rows(path.points).astype(dtype) + shift, 1, path.closed)
            outcome = integrate_compiled(model, plan, start, jnp.asarray(end), None, None).outcome
            reached, verdict = without_derivatives((outcome.ts[-1], outcome.verdict))
            if delay is None and verdict == Verdict.ok:
                return self._advance(look, t, self._zero)
            if not reached >= t - leeway:
                raise _failure(float(reached), Verdict(int(verdict)), dtype)
            nodes = outcome.curves.nodes[-1]
            path = Path(as_complex(without_derivatives(nodes)), path.ends)
            shift, late = variation(nodes), variation(outcome.ts[-1])
        (shift,) = carried([path], [shift], [look.path], setting.revolves)
        self._states[piece] = _State(look.path, t, shift, late)
        return self._states[piece]


def _closing(looks: list[Look], crossing: Crossing) -> list[np.ndarray]:
    """The gradient of how far two paths overlap at their crossing, in the points of each."""
    chords = [np.diff(own.path.trace)[spot.edge] for own, spot in zip(looks, crossing, strict=True)]
    normals = [-1j * own / abs(own) for own in chords]
    if dot(*normals) > _FACING:
        normals = [normals[0] - normals[1], normals[1] - normals[0]]
    found = []
    for look, (edge, share), normal in zip(looks, crossing, normals, strict=True):
        weights = np.zeros(len(look.path.points))
        weights[[edge, (edge + 1) % len(weights)]] = 1 - share, share
        found.append(as_rows(weights * normal))
    return found


def _failure(t: float, verdict: Verdict, dtype: Any) -> SolveError:
    why = "a near miss" if verdict.status == Status.stopped else f"the check {verdict.reason}"
    single = ' Try jax.config.update("jax_enable_x64", True).' if dtype == np.float32 else ""
    return SolveError(
        f"The run succeeded, but its derivative ended at t = {t:.6g} by {why.rstrip('.')}."
        f"{single or ' Try a smaller tol.'}"
    )
