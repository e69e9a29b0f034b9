"""A leg: a few dozen steps of one curve in `solve`'s own loop, with the curve after each."""

import functools
from typing import Any, NamedTuple, cast

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from bgn_jax.events import as_seen_in_a_run
from bgn_jax.fem.approach import clearance
from bgn_jax.fem.assembly import nodes_of
from bgn_jax.fem.curve import Curve, with_nodes
from bgn_jax.flows.base import Scalar
from bgn_jax.integrate.checks.verdicts import Verdict
from bgn_jax.integrate.error_control.advance import advance
from bgn_jax.integrate.posing.plan import Model, Plan
from bgn_jax.integrate.posing.pose import Posed, event_value, pose
from bgn_jax.integrate.posing.problem import Stop
from bgn_jax.integrate.posing.state import Pause, State, begun
from bgn_jax.integrate.running.driver import controller_for
from bgn_jax.topology.paths import Line, as_rows
from bgn_jax.topology.touches import exempt_ends

_MOST_STEPS, _FEWEST_STEPS, _NODES_IN_A_TRAIL = 64, 16, 2**18


class Fence(eqx.Module):
    """A stop function that falls to 0 where `topology.touches` finds something, or `stop` does."""

    points: Float[Array, "lines 2"]
    normals: Float[Array, "lines 2"]
    # Whether the first and the last node may lie on each line.
    exempt: Bool[Array, "lines 2"]
    neck: Scalar
    axes: tuple[bool, ...] = eqx.field(static=True)
    stop: Stop | None

    @classmethod
    def of(
        cls, lines: tuple[Line, ...], ends: Any, neck: float, stop: Stop | None, dtype: Any = float
    ) -> "Fence":
        places: Any = as_rows(np.array([own[:2] for own in lines]).reshape(-1, 2)).astype(dtype)
        allowed = [[own in exempt_ends(ends, i) for own in (0, -1)] for i in range(len(lines))]
        exempt, radius = cast(tuple[Array, Array], (np.array(allowed), np.asarray(neck, dtype)))
        axes = tuple(line.is_axis for line in lines)
        return cls(places[:, 0], places[:, 1], exempt, radius, axes, stop)

    def __call__(self, curve: Curve, t: Scalar) -> Scalar:
        nodes, index = curve.nodes, np.arange(len(curve.nodes))
        least = clearance(nodes, curve.closed)
        for i, is_axis in enumerate(self.axes):
            (x, y), (nx, ny) = self.points[i], self.normals[i]
            heights = (nodes[:, 0] - x) * nx + (nodes[:, 1] - y) * ny
            if is_axis:
                padded = jnp.pad(heights, 1, "wrap" if curve.closed else "edge")
                is_neck = (heights <= padded[:-2]) & (heights <= padded[2:])
                heights = jnp.where(is_neck, heights - self.neck, np.inf)
            is_exempt = (index == 0) & self.exempt[i, 0] | (index == index[-1]) & self.exempt[i, 1]
            least = jnp.minimum(least, jnp.where(is_exempt, np.inf, heights).min())
        return least if self.stop is None else jnp.minimum(least, event_value(self.stop, curve, t))


class Steps(NamedTuple):
    """Row 0 is the leg's start, and row `count` its end. A remesh is a step of no time."""

    nodes: Float[Array, "rows nodes 2"]
    ts: Float[Array, " rows"]
    count: Any
    is_clear: Any  # of the fence, at the end
    state: State


@eqx.filter_jit
def leg(
    model: Model, plan: Plan, curve: Curve, times: Any, finest: Any, fence: Fence, pause: Pause
) -> Steps:
    """Toward times[0], in the run from `curve` to times[1]. It ends after a step past the fence.

    A remesh makes no element shorter than `finest` times the size.
    """
    posed = Posed.of(model.method, curve, plan.t_start, times[1])
    (problem, x), units = pose(posed, model, None, plan.tol), posed.units
    problem = eqx.tree_at(
        lambda own: own.remesher.finest, problem, replace_fn=lambda own: jnp.fmax(own, finest)
    )
    controller, code = controller_for(problem, x, times, units.time, plan, pause)
    controller, start = jax.lax.stop_gradient((controller, begun(controller.start(x, code), pause)))
    units, target = jax.lax.stop_gradient(units), controller.save_at[0]
    most = int(np.clip(_NODES_IN_A_TRAIL // len(curve.nodes), _FEWEST_STEPS, _MOST_STEPS))

    def placed(state: State) -> tuple[Array, Scalar]:
        t = jnp.where(state.t == target, times[0], plan.t_start + units.time * state.t)
        return units.placed(nodes_of(state.x)), jnp.minimum(t, times[0])

    def goes_on(own: Steps) -> Array:
        is_running = (own.state.code == Verdict.ok) & (own.state.t < target)
        return is_running & own.is_clear & (own.count < most)

    def step(own: Steps) -> Steps:
        state = advance(controller, own.state, target, own.state.accepted + 1)
        (nodes, t), count = placed(state), own.count + state.accepted - own.state.accepted
        seen = as_seen_in_a_run(with_nodes(curve, nodes), model.method.flow)
        put = functools.partial(jax.lax.dynamic_update_index_in_dim, index=count, axis=0)
        return Steps(put(own.nodes, nodes), put(own.ts, t), count, fence(seen, t) > 0, state)

    nodes, ts = (jnp.broadcast_to(own, (most + 1, *own.shape)) for own in placed(start))
    return jax.lax.while_loop(goes_on, step, Steps(nodes, ts, jnp.int32(0), jnp.bool(True), start))
