"""What all pieces of a run share: the flow, its walls, and what follows from the tolerance."""

import dataclasses
from typing import Any

import jax
import numpy as np

from bgn_jax._checks import is_traced
from bgn_jax.ends.kinds import Axis, End, EndPair, Fixed, Wall
from bgn_jax.ends.labels import ends_label
from bgn_jax.flows.axisymmetric import Axisymmetric, planar_part, with_planar_part
from bgn_jax.flows.base import Flow, WithEnergy
from bgn_jax.integrate.posing.plan import Model, Plan, make_model
from bgn_jax.integrate.posing.problem import Stop
from bgn_jax.integrate.solution import Settings
from bgn_jax.schemes.base import Scheme
from bgn_jax.topology.paths import FIXED, Line

# Each count of elements is a compiled program.
SIZES = (256, 1024, 4096, 16384, 65536)


def without_derivatives(tree: Any) -> Any:
    return jax.tree.map(lambda own: jax.lax.stop_gradient(own) if is_traced(own) else own, tree)


def ends_of(flow: Flow) -> EndPair:
    return (flow.bounds and flow.bounds.ends) or (Fixed(), Fixed())


@dataclasses.dataclass(frozen=True)
class Setting:
    flow: Flow
    scheme: Scheme | None
    # The user's, if it takes one curve.
    stop: Stop | None
    lines: tuple[Line, ...]
    # For the flow's first and last end, the number of its line.
    homes: tuple[int, int]
    tol: float
    max_step: float | None
    max_steps: int
    t_end: float
    # No piece has fewer elements.
    fewest: int
    _models: dict[Any, Model] = dataclasses.field(default_factory=dict, init=False)

    @property
    def revolves(self) -> bool:
        return isinstance(self.flow, Axisymmetric)

    @property
    def turn(self) -> float:
        """Of an element on a circle. Its speed then errs by turn² / 12, which is 5 tol."""
        return min(8 * self.tol**0.5, 0.2)

    @property
    def bluntness(self) -> float:
        """The width at which a wedge is cut off, as a share of its body's thickness."""
        return float(np.clip(3 * self.tol**0.5, 1e-3, 0.05))

    @property
    def neck(self) -> float:
        """The share of its radius at which a neck is cut. It had about 10 tol of its time left."""
        return float(np.clip((10 * self.tol) ** (1 / self.flow.spatial_order), 1e-3, 0.03))

    def size_for(self, elements: float) -> int:
        return next((own for own in SIZES if own >= max(elements, self.fewest)), SIZES[-1])

    def model_for(self, ends: tuple[int, int] | None) -> Model:
        """For a ring, or for a chain with its ends on these lines."""
        if ends not in self._models:
            flow, planar = self.flow, planar_part(self.flow)
            if isinstance(planar, WithEnergy):
                pair = ends and (self._end(0, ends[0]), self._end(1, ends[1]))
                flow = with_planar_part(flow, planar.with_ends(pair))
            self._models[ends] = make_model(flow, self.scheme, None, True, ends is None, True)
        return self._models[ends]

    def plan(self, t_start: Any, tol: float, dtype: Any = float) -> Plan:
        max_step = None if self.max_step is None else np.asarray(self.max_step, dtype)
        steps = np.asarray(self.max_steps, np.int32)
        return Plan(t_start, tol=np.asarray(tol, dtype), max_step=max_step, max_steps=steps)

    def labels(self) -> Settings:
        own, bounds = self.plan(0.0, self.tol).settings(self.model_for(None)), self.flow.bounds
        label = ends_label(bounds.ends) if bounds and bounds.ends else None
        return dataclasses.replace(own, ends=label)

    def _end(self, side: int, line: int) -> End:
        if line == FIXED or self.lines[line].is_axis:
            return Fixed() if line == FIXED else Axis()
        end = ends_of(self.flow)[side if self.homes[side] == line else 1 - side]
        assert isinstance(end, Wall)
        return end
