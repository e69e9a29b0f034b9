"""A flow together with a scheme, and their names in commands and stored files."""

import dataclasses
import functools
from typing import Any

import equinox as eqx
import jax

from bgn_jax import flows, schemes
from bgn_jax._checks import overrides
from bgn_jax._tracing import floats_as_arrays
from bgn_jax.energies.families import energy_named
from bgn_jax.fem.curve import Curve, one_like
from bgn_jax.flows.axisymmetric import PREFIX
from bgn_jax.flows.base import Flow, WithEnergy
from bgn_jax.flows.laws import call_each_function
from bgn_jax.flows.normal_velocity import affine
from bgn_jax.flows.on_network import OnNetwork
from bgn_jax.flows.units import Units
from bgn_jax.flows.unknown import UnknownFlow
from bgn_jax.linalg.backend import active_backend
from bgn_jax.schemes.base import Scheme

FLOWS: dict[str, Flow] = {
    flow.label: flow
    for flow in (
        flows.CurveShortening(),
        flows.AreaPreserving(),
        flows.SurfaceDiffusion(),
        flows.SurfaceDiffusion(conserve_area=True),
        flows.Willmore(),
        flows.Willmore(conserve_area=True),
        flows.Willmore(conserve_length=True),
        flows.Willmore(conserve_area=True, conserve_length=True),
        flows.NormalVelocity(affine),
    )
}
SCHEMES: dict[str, Scheme] = {
    scheme.label: scheme
    for scheme in (
        schemes.Classical(),
        schemes.PredictorCorrector(),
        *(schemes.Extrapolated(order) for order in (2, 3, 4)),
        schemes.Dziuk(),
        schemes.Stabilized(),
    )
}
SCHEME_NAMES = ", ".join([*SCHEMES, "deturck:ALPHA"])


class Method(eqx.Module):
    """A checked pair. The back end is a field so that each has its own compiled programs."""

    flow: Flow
    scheme: Scheme
    backend: str = eqx.field(static=True)

    def closed_over(self, curve: Curve) -> list[Any]:
        """The arrays that the user's functions use, for a curve or a batch like this one."""
        if not jax.tree.leaves(self):
            return []

        def probe(curve: Curve) -> Any:
            return call_each_function(self.flow.traits, curve.nodes.dtype), self.scheme.probe(curve)

        return list(jax.make_jaxpr(probe)(one_like(curve)).consts)

    def scaled(self, nodes: Any, duration: Any) -> tuple[Flow, Scheme, Units]:
        """Both in units that suit the nodes. A user's subclass sees the user's own."""
        flow, scheme = self.flow, self.scheme
        is_foreign = not (flow.traits.is_known or isinstance(flow, UnknownFlow))
        if is_foreign or overrides(scheme, "update", "estimate", "geometry"):
            return flow, scheme, Units.of_the_user(nodes.dtype)
        nodes, duration = jax.lax.stop_gradient((nodes, duration))
        units = Units.suiting(nodes, flow.spatial_order, flow.traits, duration)
        return flow.in_units(units), scheme.in_units(units), units


def make_method(flow: Flow | None, scheme: Scheme | None, closed: bool = True) -> Method:
    if flow is None:
        flow = UnknownFlow() if isinstance(scheme, schemes.FromStep) else FLOWS["curve-shortening"]
    scheme = SCHEMES["classical"] if scheme is None else scheme
    if not isinstance(flow, Flow):
        raise ValueError(
            f"flow must be an instance such as flows.Willmore(), not {flow!r}. "
            "flows.NormalVelocity makes one of a function."
        )
    if not isinstance(scheme, Scheme):
        raise ValueError(
            f"scheme must be an instance such as schemes.Dziuk(), not {scheme!r}. "
            "schemes.FromStep makes one of a function."
        )
    if isinstance(flow, OnNetwork) and (
        scheme.only_curve_shortening
        or not scheme.calls_the_flow
        or isinstance(scheme, schemes.FromStep)
    ):
        raise ValueError(
            f"The {type(scheme).__name__} scheme has no form for networks. Use Classical, "
            "PredictorCorrector or Extrapolated."
        )
    scheme.check_flow(flow := flow.on(closed))
    return floats_as_arrays(Method(flow, scheme, active_backend()))


def flow_named(label: str, energy: str | None = None) -> Flow:
    """A label may bring its energy after a slash, as those of stored runs do."""
    if label.startswith(PREFIX):
        return flows.Axisymmetric(flow_named(label.removeprefix(PREFIX), energy))
    name, slash, own = label.partition("/")
    if name not in FLOWS:
        raise ValueError(f"Unknown flow {name!r}. Choose from: {', '.join(FLOWS)}.")
    if energy is None and not slash:
        return FLOWS[name]
    return _named_with_energy(name, own if energy is None else energy)


def with_energy(flow: Flow, energy: Any) -> Flow:
    """The energy is a function, or its name."""
    if isinstance(flow, flows.Axisymmetric):
        return flows.Axisymmetric(with_energy(flow.flow, energy))
    if not isinstance(flow, WithEnergy):
        raise ValueError(f"The flow {flow.label} takes no energy. Leave one of them out.")
    own = energy_named(energy) if isinstance(energy, str) else energy
    return dataclasses.replace(flow, energy=own)  # type: ignore[call-arg]


@functools.lru_cache(256)
def _named_with_energy(name: str, energy: str) -> Flow:
    return with_energy(FLOWS[name], energy)


def scheme_named(label: str) -> Scheme:
    name, _, option = label.partition(":")
    if name == "deturck":
        try:
            alpha = float(option)
        except ValueError:
            raise ValueError("The deturck scheme needs its alpha, as in deturck:0.1.") from None
        return schemes.DeTurck(alpha)
    if label not in SCHEMES:
        raise ValueError(f"Unknown scheme {label!r}. Choose from: {SCHEME_NAMES}.")
    return SCHEMES[label]
