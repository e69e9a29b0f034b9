"""What a flow provides, and the two systems that flows build on."""

import abc
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from bgn_jax._checks import one_number, overrides
from bgn_jax.ends import terms
from bgn_jax.ends.bounds import Bounds
from bgn_jax.ends.kinds import EndPair, Fixed, Wall
from bgn_jax.energies.anisotropy import Anisotropy, Energy, check_energy
from bgn_jax.energies.families import energy_label
from bgn_jax.fem.assembly import (
    Geometry,
    assemble,
    chords,
    polygon_length,
    surface_energy,
    with_drag,
)
from bgn_jax.fem.curve import Curve
from bgn_jax.fem.forms import SurfaceTensor, reciprocal
from bgn_jax.flows.laws import check_law
from bgn_jax.flows.traits import Scalar, Traits
from bgn_jax.flows.units import Units
from bgn_jax.linalg.backend import solve
from bgn_jax.linalg.field import Field, Ghosted, Nodal
from bgn_jax.linalg.system import Ends, RingMatrix

# A drag costs steps, and remeshing undoes most of the crowding.
_DRAG_WITH_REMESHING = 1 / 32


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

    def own_traits(self) -> Traits:
        """Those of the step that this class defines."""
        return Traits()

    @property
    def traits(self) -> Traits:
        """`own_traits`, without what a user's subclass may have made untrue."""
        own = self.own_traits()
        if not overrides(self, "update", "geometry", "forcing_at_nodes"):
            return own
        kept = ("energy", "forcing", "law", "needs_classical_scheme", "shortest_step")
        return Traits(**{name: getattr(own, name) for name in kept})

    @property
    def follows_area_law(self) -> bool:
        """Whether A(t) = A(0) − 2πt."""
        return self.bounds is None and self.traits.area_loss is not None

    @property
    def needs_classical_scheme(self) -> bool:
        return self.traits.needs_classical_scheme

    def falling_energy(self, x: Ghosted) -> Scalar | None:
        """What the exact flow never raises, if anything: by default the length."""
        return polygon_length(x)

    def on(self, closed: bool) -> "Flow":
        """The flow for a closed or an open curve. Raises ValueError if it has no such form."""
        if closed:
            return self
        raise ValueError(
            f"The flow {self.label} has no form for open curves. Close the curve, or use curve "
            "shortening, the area-preserving flow, surface diffusion or a velocity law."
        )

    @property
    def bounds(self) -> Bounds | None:
        """Its ends and its axis, if it has any."""
        return None

    def geometry(self, x: Ghosted, quadrature: int | None = None) -> Geometry:
        return assemble(x, quadrature)

    def check_start(self, curve: Curve, t: Any) -> None:
        """Raises ValueError if the flow makes no sense on this curve."""
        if (bounds := self.bounds) is not None:
            bounds.check(curve.nodes)
        if self.own_traits().law is not None:
            check_law(self, curve, t)

    def in_units(self, units: Units) -> "Flow":
        """The same flow, for positions and times in these units."""
        return self

    def for_run(self, x: Ghosted) -> "Flow":
        """The flow with what it keeps from the start x of a run."""
        return self

    def steadied(self, remeshes: bool) -> "Flow":
        """After `for_run`: with terms that vanish in the limit, and keep the mesh sound through the
        many steps of error control, or through remeshing.
        """
        return self

    @abc.abstractmethod
    def update(self, geometry: Geometry, pull: Field, t: Scalar, tau: Scalar) -> Update:
        """Solves (δ·n, χ)_h = τ (V(κ), χ)_h and (κ n, φ)_h = a(δ, φ) − pull(φ) on `geometry`.

        With pull = −a(x^m, ·) this is the classical step. `t` is the time of the geometry.
        """


class WithEnergy(Flow):
    """With an `energy` γ, the weighted curvature (γ + γ″) κ takes the place of κ.

    On an open curve, `ends` holds both ends or (first, last). By default they are fixed.
    """

    if TYPE_CHECKING:  # Each flow has them as its last fields.

        @property
        def energy(self) -> Energy | None: ...

        @property
        def ends(self) -> EndPair | None: ...

    def __check_init__(self) -> None:
        check_energy(self.energy, [end.angle for end in self.ends or () if isinstance(end, Wall)])

    @property
    @abc.abstractmethod
    def name(self) -> str:
        """The label, but for the energy."""

    @property
    def label(self) -> str:
        return self.name if self.energy is None else f"{self.name}/{energy_label(self.energy)}"

    @property
    def bounds(self) -> Bounds | None:
        return None if self.ends is None else Bounds(self.ends, revolves=False)

    @property
    def is_pinned(self) -> bool:
        return any(isinstance(end, Fixed) for end in self.ends or ())

    def with_ends(self, ends: EndPair | None) -> Self:
        return eqx.tree_at(lambda own: own.ends, self, ends, is_leaf=lambda part: part is None)

    def with_checked_ends(self, closed: bool) -> Self:
        if closed and self.ends is not None:
            raise ValueError(
                "ends= needs an open curve, but this one is closed. Make it with closed=False."
            )
        return self if closed or self.ends else self.with_ends((Fixed(), Fixed()))

    def on(self, closed: bool) -> Flow:
        if (bounds := self.bounds) is not None and any(bounds.poles) and not closed:
            raise ValueError(
                "ends.Axis needs a surface of revolution: use flows.Axisymmetric(flow), or "
                "--axisymmetric. In the plane, use a Wall."
            )
        return self.with_checked_ends(closed)

    def held(self, geometry: Geometry) -> Geometry:
        """With the terms of the ends, and an energy's drag."""
        if isinstance(self.energy, Anisotropy) and self.energy.drag is not None:
            geometry = with_drag(geometry, self.energy.drag)
        if self.ends is None:
            return geometry
        own = terms.end_terms(self.ends, geometry.end_weights, geometry.mass.dtype)
        return geometry._replace(ends=own)

    def geometry(self, x: Ghosted, quadrature: int | None = None) -> Geometry:
        return self.held(assemble(x, quadrature, self.tensor(x.dtype)))

    def falling_energy(self, x: Ghosted) -> Scalar | None:
        own = polygon_length(x) if self.energy is None else surface_energy(chords(x), self.energy)
        return own if self.ends is None else own + terms.wetting_energy(self.ends, x)

    def own_traits(self) -> Traits:
        return Traits(is_known=True, energy=self.energy, can_vanish=False)

    def tensor(self, dtype: np.dtype) -> SurfaceTensor | None:
        """The Z(n) of the energy."""
        return None if self.energy is None else Anisotropy.of(self.energy, dtype).tensor

    def in_units(self, units: Units) -> Self:
        flow, energy = self, self.energy
        if self.ends is not None:
            mobility = units.length / units.time / units.energy
            flow = self.with_ends(terms.in_units(self.ends, mobility, units.energy))
        if energy is None:
            return flow

        def scaled(n: Array) -> Array:
            return one_number("An energy", energy(n), n.dtype) / units.energy

        return eqx.tree_at(lambda own: own.energy, flow, scaled)

    def for_run(self, x: Ghosted) -> Self:
        flow = self if self.ends is None else self.with_ends(terms.anchored(self.ends, x))
        if self.energy is None:
            return flow
        return eqx.tree_at(lambda own: own.energy, flow, Anisotropy.of(self.energy, x.dtype))

    def steadied(self, remeshes: bool) -> Self:
        if not isinstance(self.energy, Anisotropy):
            return self
        return eqx.tree_at(
            lambda own: own.energy,
            self,
            self.energy.with_drag(_DRAG_WITH_REMESHING if remeshes else 1),
        )


def _matrix(geometry: Geometry, scales: Array, nodal: list[Nodal], tau: Scalar) -> RingMatrix:
    ends = geometry.ends and Ends(geometry.ends.free, geometry.ends.drag / tau)
    return RingMatrix(scales, geometry.stiffness, tuple(nodal), geometry.tensor, ends)


def second_order_matrix(
    geometry: Geometry, tau: Scalar, mobility: Nodal | None = None
) -> RingMatrix:
    """a + b / τm, whose nodal blocks are μ_i ω_i ⊗ ω_i / τm."""
    nx, ny = geometry.normal
    scale = reciprocal((tau if mobility is None else tau * mobility) * geometry.mass, 1.0)
    nodal = [scale * nx * nx, scale * nx * ny, scale * ny * ny]
    return _matrix(geometry, jnp.ones(2, nx.dtype), nodal, tau)


def fourth_order_matrix(
    geometry: Geometry, tau: Scalar, reaction: Nodal | float = 0.0
) -> RingMatrix:
    """That of `solve_fourth_order`."""
    nx, ny = geometry.normal
    zero, one = jnp.zeros_like(nx), jnp.ones_like(tau)
    hoop = zero if geometry.hoop_stiffness is None else geometry.hoop_stiffness
    nodal = [hoop, zero, -nx, zero, -ny, tau * reaction * geometry.mass]
    return _matrix(geometry, jnp.stack([one, one, -tau]), nodal, tau)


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
    matrix, zero = fourth_order_matrix(geometry, tau, reaction), jnp.zeros_like(geometry.mass)
    load = zero if speed is None else -tau * speed * geometry.mass
    *increment, curvature = solve(matrix, Field([*pull, load]))
    return Update(Field(increment), curvature)
