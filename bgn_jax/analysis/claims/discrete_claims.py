"""The paper's claims about the finite element step."""

import dataclasses
import functools
import itertools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from scipy import linalg, sparse

from bgn_jax.analysis.claims.findings import Finding, at_most, order_at_least
from bgn_jax.analysis.measures.errors import spatial_errors, total_errors
from bgn_jax.analysis.measures.geometry import is_regular_and_embedded
from bgn_jax.analysis.measures.spaces import element_space, h1_matrix
from bgn_jax.analysis.probe import linearized
from bgn_jax.analysis.probe.linearized import StepFunction
from bgn_jax.analysis.probe.stability import stability_factor
from bgn_jax.analysis.reference.semidiscrete import semidiscrete_step
from bgn_jax.analysis.reference.smooth import SmoothCurve
from bgn_jax.analysis.studies.meshes import study_breaks
from bgn_jax.fem.assembly import assemble, to_coordinates, to_nodes
from bgn_jax.fem.curve import Curve
from bgn_jax.fem.reference import gauss, lobatto
from bgn_jax.schemes.step import step as classical_step

STEPS = 10
# These rows measure the assembly alone.
WITHOUT_THE_STEP = ("un:eq:covariance", "un:eq:coercivity")
_MAX_DENSE_NODES = 1024


@linearized.compiled_quickly
def _mass_and_normal(nodes: Any, degree: int) -> tuple[Any, Any]:
    """μ_i and ω_i as the solver assembles them."""
    geometry = assemble(to_coordinates(nodes, degree))
    mass = geometry.mass.T.ravel()
    return mass, to_nodes(geometry.normal, closed=True) / mass[:, None]


@dataclasses.dataclass
class DiscreteClaims:
    """Measurements for one degree. Orders come from `elements` and a multiple or part of it."""

    x: SmoothCurve
    t_end: float
    trajectory: Callable[[int], list[SmoothCurve]]
    smooth_factor: Callable[[float], float]  # ‖DF_τ(x)‖ for a τ
    exact: list[SmoothCurve]  # at the STEPS + 1 time levels
    degree: int
    elements: int
    mesh: str
    step: StepFunction | None

    def all(self) -> list[Callable[[], Iterator[Finding]]]:
        return [
            self.main_bound,
            self.defect,
            self.supercloseness,
            self.stability,
            self.derivative,
            self.remainder,
            self.covariance,
            self.coercivity,
            self.length_and_embeddedness,
        ]

    @property
    def tau(self) -> float:
        return self.t_end / 25

    @property
    def dense_counts(self) -> tuple[int, int]:
        """The two meshes for quantities that need dense eigenvalue problems."""
        finest = min(self.elements, _MAX_DENSE_NODES // self.degree) // 16 * 16 or self.elements
        return finest // 4, finest

    def _breaks(self, elements: int) -> np.ndarray:
        return study_breaks(self.mesh, elements)

    def _interpolate(self, x: SmoothCurve, elements: int) -> Curve:
        return x.interpolate(None, self.degree, self._breaks(elements))

    def _advance(self, curve: Curve, tau: float) -> Curve:
        return linearized.advance(self.step or classical_step, curve, np.asarray(tau))

    def _h1(self, e: np.ndarray) -> float:
        breaks = self._breaks(e.size // (2 * self.degree))
        return float(np.linalg.norm(h1_matrix(breaks, self.degree) @ e.ravel()))

    def _distance(self, curve: Curve, x: SmoothCurve) -> float:
        """‖x_h − I_h x‖_{H¹}."""
        return self._h1(np.subtract(curve.nodes, self._interpolate(x, curve.elements).nodes))

    def _run(self, elements: int, steps: int = STEPS) -> list[Curve]:
        curves = [self._interpolate(self.x, elements)]
        for _ in range(steps):
            curves.append(self._advance(curves[-1], self.t_end / steps))
        return curves

    def _order_in_h(
        self,
        claim: str,
        label: str,
        order: float,
        error: Callable[[int], float],
        dense: bool = False,
    ) -> Finding:
        counts = self.dense_counts if dense else (self.elements, 2 * self.elements)
        # Rounding in the nodes, seen through one derivative.
        floor = 1e-14 * counts[-1] * self.degree**2 * float(np.abs(self.x.points).max())
        errors, sizes = [error(count) for count in counts], [1 / count for count in counts]
        return order_at_least(claim, label, "h", order, errors, sizes, floor)

    def _w1inf(self, kind: str, elements: int, steps: int = STEPS) -> float:
        stride, breaks = steps // STEPS, self._breaks(elements)
        levels = zip(
            self._run(elements, steps)[::stride],
            self.trajectory(steps)[::stride],
            self.exact,
            strict=True,
        )
        if kind == "spatial":
            return np.max([spatial_errors(curve, x, breaks).w1inf for curve, x, _ in levels])
        return np.max([total_errors(*level, breaks).w1inf for level in levels])

    def _bias(self) -> float:
        """The error in the change of length and area, extrapolated to τ = h = 0 along h² = cτ.

        In W^{1,∞}, the term in h would hide a step that runs at the wrong speed.
        """

        def changes(first: Curve | SmoothCurve, last: Curve | SmoothCurve) -> np.ndarray:
            return np.array([last.length() - first.length(), last.area() - first.area()])

        runs = (self._run(n * self.elements, n * n * STEPS) for n in (1, 2))
        coarse, fine = (changes(run[0], run[-1]) for run in runs)
        return np.abs((4 * fine - coarse) / 3 / changes(self.exact[0], self.exact[-1]) - 1).max()

    def main_bound(self) -> Iterator[Finding]:
        label, errors = "un:eq:total", []
        for refined in (1, 2):
            errors.append(self._w1inf("total", self.elements * refined**2, STEPS * refined))
        yield order_at_least("error ≤ C(τ + h^k), h = cτ²", label, "τ", 1, errors, [2, 1])
        yield at_most(
            "and so it tends to 0", label, "limit of the relative error", 2e-3, self._bias()
        )
        spatial = functools.partial(self._w1inf, "spatial")
        yield self._order_in_h("its spatial part ≤ Ch^k", label, self.degree, spatial)

    def defect(self) -> Iterator[Finding]:
        image = semidiscrete_step(self.x, self.tau)

        def error(elements: int) -> float:
            new = self._advance(self._interpolate(self.x, elements), self.tau)
            return self._distance(new, image)

        yield self._order_in_h("defect ≤ Ch^(k+1)", "un:eq:defect", self.degree + 1, error)

    def supercloseness(self) -> Iterator[Finding]:
        def error(elements: int) -> float:
            return np.max(list(map(self._distance, self._run(elements), self.trajectory(STEPS))))

        claim = "‖x_h − I_h x‖ ≤ Ch^(k+1)/τ"
        yield self._order_in_h(claim, "un:eq:superclose", self.degree + 1, error)

    def stability(self) -> Iterator[Finding]:
        """The gap to ‖DF_τ‖ on either side, at a τ small enough for the term Ch/τ to show."""
        tau, counts = self.tau / 25, self.dense_counts
        smooth = self.smooth_factor(tau)
        probe = functools.partial(
            stability_factor, self.x, tau, None, self.degree, step=self.step, matrix_free=False
        )
        excess = [abs(probe(breaks=self._breaks(count)).factor - smooth) for count in counts]
        claim, label = "‖DF_h‖ − ‖DF_τ‖ ≤ Ch/τ", "un:eq:discrete-stability"
        sizes = [1 / count for count in counts]
        yield order_at_least(claim, label, "h", 1, excess, sizes, floor=abs(smooth - 1) / 100)

    def derivative(self) -> Iterator[Finding]:
        """The norm of DF_h − I_h DF_τ over all of V_h². DF_τ e_h has kinks at the element ends,
        which no Fourier series holds, so the paper's step of degree k + 4 stands in for F_τ.
        """
        tau, high = np.asarray(4 * self.tau), self.degree + 4

        def transfer(breaks: np.ndarray, source: int, target: int) -> Any:
            nodes = lobatto(target)[0][:-1]
            return sparse.kron(element_space(breaks, source, (nodes, nodes)).value, np.eye(2))

        def error(elements: int) -> float:
            breaks, curve = self._breaks(elements), self._interpolate(self.x, elements)
            lifted = transfer(breaks, self.degree, high).toarray()
            fine = self.x.interpolate(None, high, breaks)
            smooth = np.asarray(linearized.forward_each(classical_step, fine, tau, lifted))
            own = np.asarray(linearized.jacobian(self.step or classical_step, curve, tau))
            root = h1_matrix(breaks, self.degree)
            gap = root @ (own - transfer(breaks, high, self.degree) @ smooth)
            return float(np.sqrt(linalg.eigvalsh(gap.T @ gap, (root.T @ root).toarray())[-1]))

        yield self._order_in_h("‖DF_h − I_h DF_τ‖ ≤ Ch/τ", "un:eq:derivative", 1, error, dense=True)

    def remainder(self) -> Iterator[Finding]:
        """For a bump at one node, the shape for which the inverse inequality is sharp."""
        tau = np.asarray(self.tau)

        def remainder(elements: int, height: float) -> tuple[float, float]:
            curve = self._interpolate(self.x, elements)
            e = np.zeros(curve.nodes.shape)
            e[0] = height * self.x.length() / len(e) * np.array([0.6, 0.8])
            moved = self._advance(Curve(np.asarray(curve.nodes) + e, self.degree), self.tau)
            change = np.subtract(moved.nodes, self._advance(curve, self.tau).nodes).ravel()
            linear = linearized.forward_each(
                self.step or classical_step, curve, tau, e.reshape(-1, 1)
            )
            return self._h1(change - np.ravel(linear)), self._h1(e)

        def constant(elements: int) -> float:
            error, size = remainder(elements, 1e-3)
            return error / size**2

        label = "un:eq:remainder"
        errors, sizes = zip(*(remainder(self.elements, h) for h in (2e-3, 1e-3)), strict=True)
        yield order_at_least("remainder ≤ C(h)‖e‖²", label, "‖e‖", 2, errors, sizes)
        yield self._order_in_h("its constant ≤ Ch^(−1/2)", label, -0.5, constant)

    def covariance(self) -> Iterator[Finding]:
        """The solver's μ and ω against one-sided normals that are formed here."""

        def sides(elements: int) -> tuple[np.ndarray, np.ndarray]:
            nodes = np.asarray(self._interpolate(self.x, elements).nodes)
            mass, omega = map(np.asarray, _mass_and_normal(nodes, self.degree))
            space = element_space(self._breaks(elements), self.degree, lobatto(self.degree))
            slope, owner = space.slope @ nodes, (abs(space.value) > 0.5).astype(float)
            speed = np.linalg.norm(slope, axis=1)
            normal = slope[:, ::-1] * [1, -1] / speed[:, None]

            def mean_square(v: np.ndarray) -> np.ndarray:
                squares = np.einsum("p,pi,pj->pij", space.weights * speed, v, v).reshape(-1, 4)
                return owner.T @ squares / mass[:, None]

            left = mean_square(normal) - np.einsum("ni,nj->nij", omega, omega).reshape(-1, 4)
            return left, mean_square(normal - owner @ omega)

        label, (left, right) = "un:eq:covariance", sides(self.elements // 4)
        yield at_most("covariance identity", label, "residual", 1e-10, abs(left - right).max())
        yield self._order_in_h(
            "root of covariance ≤ Ch^k", label, self.degree, lambda n: abs(sides(n)[1]).max() ** 0.5
        )

    def coercivity(self) -> Iterator[Finding]:
        def inverse_constant(elements: int) -> float:
            breaks, nodes = (
                self._breaks(elements),
                np.asarray(self._interpolate(self.x, elements).nodes),
            )
            mass, omega = map(np.asarray, _mass_and_normal(nodes, self.degree))
            space = element_space(breaks, self.degree, gauss(2 * self.degree + 4))
            weight = sparse.diags_array(space.weights / np.linalg.norm(space.slope @ nodes, axis=1))
            form = sparse.kron(space.slope.T @ weight @ space.slope, np.eye(2))
            form = form + sparse.block_diag(np.einsum("n,ni,nj->nij", mass, omega, omega))
            root = h1_matrix(breaks, self.degree)
            lowest = linalg.eigvalsh(form.toarray(), (root.T @ root).toarray())[0]
            return 1 / lowest if lowest > 0 else np.nan

        claim = "1 / coercivity constant ≤ C"
        yield self._order_in_h(claim, "un:eq:coercivity", 0, inverse_constant, dense=True)

    def length_and_embeddedness(self) -> Iterator[Finding]:
        run = self._run(self.elements)
        pairs = [*itertools.pairwise(run), (run[0], self._advance(run[0], 10 * self.t_end))]
        growth = np.max([new.length() / old.length() - 1 for old, new in pairs])
        # A step that leaves the curve alone must not pass by rounding.
        yield at_most("length decay", "eq:bgn", "largest relative change", -1e-12, growth)
        bad = sum(not is_regular_and_embedded(curve) for curve in run)
        yield at_most("regular and embedded", "un:thm:main", "levels that are not", 0, bad)
