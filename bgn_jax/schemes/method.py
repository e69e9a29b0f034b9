"""A flow together with a scheme, and their names in commands and stored files."""

from typing import Any

import equinox as eqx
import jax
import numpy as np

from bgn_jax import flows, schemes
from bgn_jax.flows.base import Flow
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

    def closed_over(self, dtype: np.dtype) -> list[Any]:
        """The arrays that the user's functions use."""
        forcing, point = getattr(self.flow, "forcing", None), np.zeros(2, dtype)
        if forcing is None:
            return []
        return list(jax.make_jaxpr(lambda x, t: forcing(x, t))(point, point[0]).consts)


def floats_as_arrays(tree: Any) -> Any:
    """As arrays, parameters can change without another compilation."""
    leaves, structure = jax.tree.flatten(tree)
    if not leaves:
        return tree
    return jax.tree.unflatten(
        structure, [np.asarray(a) if isinstance(a, float) else a for a in leaves]
    )


def make_method(flow: Flow | None, scheme: Scheme | None) -> Method:
    flow = FLOWS["curve-shortening"] if flow is None else flow
    scheme = SCHEMES["classical"] if scheme is None else scheme
    if not isinstance(flow, Flow):
        raise ValueError(f"flow must be an instance such as flows.Willmore(), not {flow!r}.")
    if not isinstance(scheme, Scheme):
        raise ValueError(f"scheme must be an instance such as schemes.Dziuk(), not {scheme!r}.")
    scheme.check_flow(flow)
    return floats_as_arrays(Method(flow, scheme, active_backend()))


def flow_named(label: str) -> Flow:
    if label not in FLOWS:
        raise ValueError(f"Unknown flow {label!r}. Choose from: {', '.join(FLOWS)}.")
    return FLOWS[label]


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
