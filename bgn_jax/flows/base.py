"""What a flow provides, and the two systems that flows build on."""

import abc
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from bgn_jax.energies.anisotropy import Anisotropy, Energy, check_energy
from bgn_jax.energies.families import energy_label
from bgn_jax.fem.assembly import Geometry, chord_lengths, chords, surface_energy
from bgn_jax.fem.curve import Curve
from bgn_jax.fem.forms import SurfaceTensor, reciprocal
from bgn_jax.linalg.backend import solve
from bgn_jax.linalg.field import Field, Ghosted, Nodal
from bgn_jax.linalg.system import RingMatrix

Scalar = Float[Array, ""]


class Update(NamedTuple):
    """x^{m+1} − x^m, and the curvature unknown κ^{m+1}."""

    increment: Field
    curvature: Nodal


class Flow(eqx.Module):
    """A law for the outward normal velocity V, with κ > 0 on a counterclockwise circle."""

    # The number of arclength derivatives of the position in V.
    spatial_order: ClassVar[int] = 2

    @property
    def label(self) -> str:
        """The name in commands and stored files."""
        return type(self).__name__

    @property
    def follows_area_law(self) -> bool:
        """Whether this is plain curve shortening, where A(t) = A(0) − 2πt."""
        return False

    @property
    def needs_classical_scheme(self) -> bool:
        return False

    @property
    def can_vanish(self) -> bool:
        """Whether the flow can shrink a simple curve to a point."""
        return False

    @property
    def shortest_step(self) -> Scalar | float:
        """Error control takes no shorter step."""
        return 0.0

    def falling_energy(self, x: Ghosted) -> Scalar | None:
        """What the exact flow never raises, if anything: by default the length."""
        return chord_lengths(x).sum()

    def driving_speed(self, x: Ghosted, t: Scalar) -> Nodal | None:
        """The part of V that a step takes explicitly from a user's function, if there is one."""
        return None

    def speed_scale(self, x: Ghosted, t: Scalar) -> Scalar | None:
        """If a user's function sets the unit of time: how much faster than under the plain flow
        the mesh's finest features move, at least 1.
        """
        return None

    def tensor(self, dtype: np.dtype) -> SurfaceTensor | None:
        """The Z(n) of a surface energy."""
        return None

    def probe(self, dtype: np.dtype) -> Any:
        """Calls each of the user's functions once, to show what they close over."""

    def check_start(self, curve: Curve, t: Any) -> None:
        """Raises ValueError if the flow makes no sense on this curve."""

    def depends_on_time(self, dtype: np.dtype) -> bool:
        return False

    def for_run(self, x: Ghosted, origin: Float[Array, " 2"]) -> "Flow":
        """The flow for a run that starts at x, in coordinates that count from `origin`."""
        return self

    @abc.abstractmethod
    def update(self, geometry: Geometry, pull: Field, t: Scalar, tau: Scalar) -> Update:
        """Solves (δ·n, χ)_h = τ (V(κ), χ)_h and (κ n, φ)_h = a(δ, φ) − pull(φ) on `geometry`.

        With pull = −a(x^m, ·) this is the classical step. `t` is the time of the geometry.
        """


class WithEnergy(Flow):
    """With an `energy` γ, the weighted curvature (γ + γ″) κ takes the place of κ."""

    if TYPE_CHECKING:  # Each flow has it as its last field.

        @property
        def energy(self) -> Energy | None: ...

    def __check_init__(self) -> None:
        check_energy(self.energy)

    @property
    @abc.abstractmethod
    def name(self) -> str:
        """The label, but for the energy."""

    @property
    def label(self) -> str:
        return self.name if self.energy is None else f"{self.name}/{energy_label(self.energy)}"

    def falling_energy(self, x: Ghosted) -> Scalar | None:
        if self.energy is None:
            return super().falling_energy(x)
        return surface_energy(chords(x).map(lambda part: part[:, 1:]), self.energy)

    def speed_scale(self, x: Ghosted, t: Scalar) -> Scalar | None:
        if self.energy is None:
            return None
        return jnp.fmax(Anisotropy.of(self.energy, x.dtype).stabiliser, 1)

    def tensor(self, dtype: np.dtype) -> SurfaceTensor | None:
        return None if self.energy is None else Anisotropy.of(self.energy, dtype).tensor

    def probe(self, dtype: np.dtype) -> Any:
        return None if self.energy is None else self.energy(jnp.ones(2, dtype))

    def for_run(self, x: Ghosted, origin: Float[Array, " 2"]) -> Flow:
        if self.energy is None:
            return self
        return eqx.tree_at(lambda own: own.energy, self, Anisotropy.of(self.energy, x.dtype))


def second_order_matrix(geometry: Geometry, tau: Scalar | Nodal) -> RingMatrix:
    """a + b / τ, whose nodal blocks are μ_i ω_i ⊗ ω_i / τ."""
    nx, ny = geometry.normal
    scale = reciprocal(tau * geometry.mass, 1.0)
    nodal = (scale * nx * nx, scale * nx * ny, scale * ny * ny)
    return RingMatrix(jnp.ones(2, nx.dtype), geometry.stiffness, nodal, geometry.tensor)


def solve_fourth_order(
    geometry: Geometry,
    pull: Field,
    tau: Scalar,
    reaction: Nodal | float = 0.0,
    speed: Nodal | None = None,
) -> Update:
    """The update for V = κ_ss + reaction · κ + speed, from the symmetric system in (δ, κ):

    a(δ, φ) − (κ n, φ)_h = pull(φ),   −(δ·n, χ)_h − τ a(κ, χ) + τ (reaction κ + speed, χ)_h = 0.
    """
    nx, ny = geometry.normal
    zero, one = jnp.zeros_like(nx), jnp.ones_like(tau)
    nodal = (zero, zero, -nx, zero, -ny, tau * reaction * geometry.mass)
    matrix = RingMatrix(jnp.stack([one, one, -tau]), geometry.stiffness, nodal, geometry.tensor)
    load = zero if speed is None else -tau * speed * geometry.mass
    *increment, curvature = solve(matrix, Field([*pull, load]))
    return Update(Field(increment), curvature)
