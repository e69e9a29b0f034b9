"""What a run assumes of a step that comes without a flow."""

from bgn_jax.energies.families import CUSTOM
from bgn_jax.fem.assembly import Geometry
from bgn_jax.flows.base import Flow, Scalar, Update
from bgn_jax.linalg.field import Field, Ghosted


class UnknownFlow(Flow):
    """It obeys no law of area or energy, and may shrink a curve to a point."""

    @property
    def label(self) -> str:
        return CUSTOM

    def on(self, closed: bool) -> Flow:
        return self

    def falling_energy(self, x: Ghosted) -> None:
        return None

    def update(self, geometry: Geometry, pull: Field, t: Scalar, tau: Scalar) -> Update:
        raise ValueError("Only schemes.FromStep can take a step without a flow.")
