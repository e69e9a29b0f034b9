"""Curve shortening, the area-preserving flow and surface diffusion on a network.

Its edges lie in one ring, in which each has its own copy of its two ends. With μ = σκ on each edge,

    Σ_e (μ n, φ)_h = Σ_e σ_e (x_s, φ_s),

and (δ·n, χ)_h = τ m_e (p_left − p_right − μ, χ)_h, or Σ_e (δ·n, χ)_h = −τ Σ_e m_e (μ_s, χ_s).
"""

import dataclasses
from typing import Any, NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from bgn_jax._checks import is_traced, namespace, overrides
from bgn_jax.ends.junctions import WallTerms, joints_of
from bgn_jax.energies.anisotropy import Anisotropy
from bgn_jax.fem.assembly import Geometry, assemble, offsets_of, weighted_normal, with_drag
from bgn_jax.fem.curve import Curve
from bgn_jax.fem.network.atlas import Atlas
from bgn_jax.fem.network.network import Network, assembled, atlas_of, graph_of
from bgn_jax.flows.area_preserving import AreaPreserving
from bgn_jax.flows.base import Flow, Scalar, Update, fourth_order_matrix, second_order_matrix
from bgn_jax.flows.curve_shortening import CurveShortening
from bgn_jax.flows.surface_diffusion import SurfaceDiffusion
from bgn_jax.flows.traits import Traits
from bgn_jax.flows.units import Units
from bgn_jax.linalg import joined
from bgn_jax.linalg.field import Field, Ghosted, element_offsets, with_ghosts, without_ghosts
from bgn_jax.linalg.fixed_point import fixed_point
from bgn_jax.linalg.links import Links
from bgn_jax.linalg.system import RingMatrix

OnEdges = CurveShortening | AreaPreserving | SurfaceDiffusion


def checked_flow(flow: Any) -> OnEdges:
    if not isinstance(flow, Flow):
        raise ValueError(f"flow must be an instance such as flows.AreaPreserving(), not {flow!r}.")
    is_foreign = overrides(flow, "update", "geometry", "forcing_at_nodes", "falling_energy")
    if not isinstance(flow, OnEdges) or is_foreign or flow.traits.forcing is not None:
        name = type(flow).__name__ if is_foreign else flow.label
        raise ValueError(
            f"The flow {name} has no form for networks. Use CurveShortening without a forcing, "
            "AreaPreserving or SurfaceDiffusion."
        )
    if flow.ends is not None:
        raise ValueError("A network has its own ends. Leave out ends=, and give it walls=.")
    return flow


class Enclosed(NamedTuple):
    """The faces whose area a run watches."""

    faces: Int[Any, "2 edges"]  # on the left and on the right; −1 is none of them
    areas: Float[Any, "*batch faces"]

    @classmethod
    def of(cls, network: Network) -> "Enclosed":
        graph, faces = graph_of(network), atlas_of(network).faces
        nodes = namespace(network.nodes).asarray(network.nodes)
        nodes = jax.lax.stop_gradient(nodes) if is_traced(nodes) else nodes
        is_watched = (faces.sides < graph.ends.size) & (faces.windings[faces.cycle] == 0).all(-1)
        beside = np.full(graph.ends.size, -1, np.int32)
        beside[faces.sides[is_watched]] = faces.cycle[is_watched]
        areas, xp = faces.cycle_areas(graph, nodes), namespace(nodes)
        # The face round a tree has no area.
        least = 1e3 * np.finfo(nodes.dtype).eps * xp.ptp(nodes, axis=-2).max(-1, keepdims=True) ** 2
        return cls(beside.reshape(-1, 2).T, xp.where(areas > least, areas, np.inf))


class OnNetwork(Flow):
    """`flow`, on the ring of a network. Tensions and mobilities are those of each edge."""

    flow: OnEdges
    tensions: Float[Array, " edges"]
    mobilities: Float[Array, " edges"]
    links: Links
    joints: joined.Joints
    is_loop: Bool[Any, " edges"]
    junctions: Int[Any, "2 edges"]
    real: Int[Any, " elements"]  # the columns that are no links
    walls: WallTerms | None
    enclosed: Enclosed | None
    # Only for a stop function. Without it, networks of one size share a compiled program.
    atlas: Atlas | None = eqx.field(default=None, static=True)
    # Where the ends were at the start. The energy of a wall counts from there.
    anchors: Float[Array, "2 2 edges"] | None = None
    # For `track`: loads on the joints, by which regions lose area, and the accuracy of their solve.
    loads: Any = None
    accuracy: float = eqx.field(default=0, static=True)

    @classmethod
    def of(cls, network: Network, flow: Flow | None, is_watched: bool = False) -> "OnNetwork":
        flow = checked_flow(CurveShortening() if flow is None else flow)
        graph, dtype = graph_of(network), network.nodes.dtype
        joints = joints_of(graph, dtype, flow.spatial_order == 4, isinstance(flow, AreaPreserving))
        return cls(
            flow,
            namespace(network.tensions).asarray(network.tensions, dtype),
            namespace(network.mobilities).asarray(network.mobilities, dtype),
            graph.links,
            joints,
            graph.is_loop,
            graph.ends.T.astype(np.int32),
            np.flatnonzero(~graph.links.is_link).astype(np.int32),
            WallTerms.of(graph, dtype),
            Enclosed.of(network),
            atlas_of(network) if is_watched else None,
        )

    def network_of(self, ring: Curve) -> Network:
        assert self.atlas is not None
        nodes = self.atlas.graph.from_ring(ring.nodes)
        return assembled(self.atlas, nodes, self.tensions, self.mobilities)

    @property
    def spatial_order(self) -> int:  # type: ignore[override]
        return self.flow.spatial_order

    @property
    def label(self) -> str:
        return self.flow.label

    @property
    def energy(self) -> Any:
        return self.flow.energy

    def own_traits(self) -> Traits:
        own = self.flow.traits
        return Traits(
            is_known=True,
            energy=own.energy,
            needs_classical_scheme=own.needs_classical_scheme,
            can_vanish=False,
        )

    def in_units(self, units: Units) -> Self:
        if (walls := self.walls) is not None:
            walls = walls._replace(
                wetting=walls.wetting / units.energy,
                drag=walls.drag * (units.length / units.time / units.energy),
                points=units.centred(walls.points),
            )
        own = self.enclosed and self.enclosed._replace(
            areas=self.enclosed.areas / units.length / units.length
        )
        return dataclasses.replace(self, flow=self.flow.in_units(units), walls=walls, enclosed=own)

    def for_run(self, x: Ghosted) -> Self:
        return dataclasses.replace(self, flow=self.flow.for_run(x), anchors=self._end_points(x))

    def steadied(self, remeshes: bool) -> Self:
        return dataclasses.replace(self, flow=self.flow.steadied(remeshes))

    def _end_points(self, x: Ghosted) -> Float[Array, "2 2 edges"]:
        return jnp.stack([self.links.at_ends(part) for part in without_ghosts(x)])

    def falling_energy(self, x: Ghosted) -> Scalar:
        """Σ σ_e ∫ γ ds along the chords, less what the walls have gained."""
        chords = offsets_of(x, self.links).map(lambda d: jnp.diff(d[:, 1:], axis=0, prepend=0))
        own = lengths = chords.norm()
        if self.energy is not None:
            dx, dy = chords * (1 / lengths)
            normals = jnp.stack([dy.ravel(), -dx.ravel()], axis=1)
            own = lengths * jax.vmap(self.energy)(normals).reshape(lengths.shape)
        own = jnp.where(self.links.is_link[None], 0, own * self.links.spread(self.tensions)).sum()
        if self.walls is None or self.anchors is None:
            return own
        slid = ((self._end_points(x) - self.anchors) * self.walls.direction).sum(0)
        return own - (self.walls.wetting * slid).sum()

    def geometry(self, x: Ghosted, quadrature: int | None = None) -> Geometry:
        own = assemble(x, quadrature, self.flow.tensor(x.dtype), self.links)
        stiffness, tensor = jax.tree.map(
            lambda weights: self.links.weighted(weights, self.tensions), (own.stiffness, own.tensor)
        )
        own = own._replace(
            stiffness=stiffness,
            tensor=tensor,
            mass=self.links.across_seams(jnp.where(own.mass == 0, 1, own.mass), self.is_loop),
            normal=own.normal.map(lambda part: self.links.across_seams(part, self.is_loop)),
        )
        drag = self.energy.drag if isinstance(self.energy, Anisotropy) else None
        return own if drag is None else with_drag(own, drag)

    def _solve(
        self, ring: RingMatrix, rhs: Field, tau: Scalar, load: Field | None = None
    ) -> tuple[Field, joined.Ports]:
        if (walls := self.walls) is not None:
            nodal, forces, size = list(ring.nodal), list(rhs), len(ring.scales)
            (dx, dy), drag = walls.direction, walls.drag / tau
            for place, own in ((0, dx * dx), (1, dx * dy), (size, dy * dy)):
                nodal[place] += self.links.on_ends(drag * own, rhs.degree)
            for c, own in enumerate(walls.direction):
                forces[c] += self.links.on_ends(walls.wetting * own, rhs.degree)
            ring, rhs = ring._replace(nodal=tuple(nodal)), Field(forces)
        matrix = joined.JoinedMatrix(ring, self.links, self.joints, load)
        return joined.solve(matrix, rhs, 0 if self.loads is None else self.loads, self.accuracy)

    def _diffusion(self, geometry: Geometry, pull: Field, tau: Scalar) -> Update:
        ring, own = fourth_order_matrix(geometry, tau), geometry.stiffness
        ring = ring._replace(
            weights=self.links.weighted(own, self.mobilities / self.tensions),
            tensor=ring.tensor or (own, jnp.zeros_like(own), own),
        )
        *increment, potential = self._solve(ring, Field([*pull, 0 * geometry.mass]), tau)[0]
        return Update(Field(increment), potential)

    def update(self, geometry: Geometry, pull: Field, t: Scalar, tau: Scalar) -> Update:
        """Its curvature is μ."""
        if not isinstance(self.flow, SurfaceDiffusion):
            mobility = self.links.spread(self.mobilities)
            load = -geometry.normal if isinstance(self.flow, AreaPreserving) else None
            ring = second_order_matrix(geometry, tau, mobility)
            increment, ports = self._solve(ring, pull, tau, load)
            jump = 0 if load is None else self.links.spread(ports[-1])
            return Update(increment, jump - geometry.normal_speed(increment, tau * mobility))
        if not self.flow.conserve_area:
            return self._diffusion(geometry, pull, tau)

        def with_normal(normal: Field) -> Update:
            return self._diffusion(geometry._replace(normal=normal), pull, tau)

        def averaged_normal(normal: Field) -> Field:
            offsets = element_offsets(with_ghosts(with_normal(normal).increment))
            return geometry.normal + 0.5 * weighted_normal(offsets, self.links)

        return with_normal(fixed_point(averaged_normal, geometry.normal))
