"""The options of a run on real outlines."""

import dataclasses
from typing import Any

from bgn_jax._checks import check_count, check_flag, check_positive
from bgn_jax.ends.kinds import as_pair
from bgn_jax.ends.labels import ends_named
from bgn_jax.fem.mesh import check_size
from bgn_jax.flows import Axisymmetric
from bgn_jax.flows.base import Flow
from bgn_jax.integrate.posing.plan import DEFAULT_TOL, make_model
from bgn_jax.schemes.base import Scheme
from bgn_jax.schemes.method import flow_named, scheme_named, with_energy


@dataclasses.dataclass(frozen=True)
class Choices:
    """A run's options as the user gave them. None leaves the choice to the defaults."""

    time: float | None = None
    area_fraction: float | None = None
    steps: int | None = None
    tol: float | None = None
    elements: int | None = None
    degree: int | None = None
    flow: str | Flow | None = None
    scheme: str | Scheme | None = None
    stop_at_contact: bool | None = None
    energy: Any = None
    open: bool | None = None
    ends: Any = None
    axisymmetric: bool | None = None
    remesh: bool | None = None
    max_step: float | None = None
    track: bool | None = None

    def __post_init__(self) -> None:
        if self.time is not None and self.area_fraction is not None:
            raise ValueError("Give --time or --area-fraction, not both.")
        if self.steps is not None and self.tol is not None:
            raise ValueError("Give --steps or --tol, not both.")
        if self.steps is not None and self.max_step is not None:
            raise ValueError("--max-step limits error control. Leave it out, or leave out --steps.")
        for name in ("time", "tol", "max_step"):
            if getattr(self, name) is not None:
                check_positive(f"--{name.replace('_', '-')}", getattr(self, name))
        for name in ("steps", "elements", "degree", "remesh") if self.track else ():
            if getattr(self, name) is not None:
                raise ValueError(
                    f"--track chooses its own meshes and steps by --tol. Leave out --{name}."
                )
        if self.remesh is not None:
            check_flag("remesh", self.remesh)
        if self.steps is not None:
            check_count("--steps", self.steps)
        check_size(*(d if v is None else v for v, d in ((self.elements, 3), (self.degree, 1))))
        if self.area_fraction is not None and not 0 <= self.area_fraction < 1:
            raise ValueError(
                f"The area fraction must be at least 0 and below 1, not {self.area_fraction}."
            )
        (ends_named if isinstance(self.ends, str) else as_pair)(self.ends)
        flow = self.named_flow()
        self.solver_options(flow, closed=flow.bounds is None or not flow.bounds.ends)

    @property
    def closes_paths(self) -> bool:
        bounds = self.flow.bounds if isinstance(self.flow, Flow) else None
        return not (self.open or self.ends or (bounds and bounds.ends))

    @property
    def leaves_the_mesh_open(self) -> bool:
        return self.elements is None and self.steps is None

    def named_flow(self, revolves: bool = False) -> Flow:
        """With its energy, but without `ends`."""
        flow, energy = self.flow or "curve-shortening", self.energy
        if isinstance(flow, str):
            is_named = isinstance(energy, str)
            flow, energy = (
                flow_named(flow, energy if is_named else None),
                None if is_named else energy,
            )
        if not isinstance(flow, Flow):
            raise ValueError(
                f"flow must be a name or an instance from bgn_jax.flows, not {flow!r}."
            )
        if energy is not None:
            flow = with_energy(flow, energy)
        wraps = (revolves or self.axisymmetric) and not isinstance(flow, Axisymmetric)
        return Axisymmetric(flow) if wraps else flow

    def solver_options(self, flow: Flow, closed: bool) -> dict[str, Any]:
        """Keyword arguments for `solve` and `sweep`, but for the flow and `remesh`."""
        scheme = scheme_named(self.scheme) if isinstance(self.scheme, str) else self.scheme
        method = make_model(flow, scheme, None, self.steps is None, closed).method
        control = {"steps": self.steps} if self.steps else {"tol": self.tol or DEFAULT_TOL}
        return {"scheme": method.scheme, "max_step": self.max_step, **control}
