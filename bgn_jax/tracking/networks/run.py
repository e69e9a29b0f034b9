"""The time loop of a network: a classical step, then surgery, on a mesh that follows the grains.

With ℓ the size of a typical grain, a step moves the edges by about tol^⅔ ℓ, and an element is
about tol^⅓ ℓ long, so that their errors fall alike. The motion counts as a mean, so that no single
small grain sets the step. What the step is too long for is left to surgery.
"""

import dataclasses

import numpy as np

from bgn_jax.fem.network.network import Network, atlas_of
from bgn_jax.flows.area_preserving import AreaPreserving
from bgn_jax.flows.curve_shortening import CurveShortening
from bgn_jax.flows.on_network import OnEdges
from bgn_jax.flows.surface_diffusion import SurfaceDiffusion
from bgn_jax.integrate.checks.verdicts import Verdict
from bgn_jax.topology.networks.convert import network_of, origin_of, web_of
from bgn_jax.topology.networks.overtaking import has_several_parts, held_back
from bgn_jax.topology.networks.remesh import refined
from bgn_jax.topology.networks.web import Web
from bgn_jax.tracking.networks.stepper import stepped
from bgn_jax.tracking.networks.surgeon import Surgeon

_MOTION, _ELEMENT = 0.57, 3.0
# An edge is short within so many times the reach of a step, (m σ τ)^½. A step only shrinks it by a
# factor, so it lags, and about that much makes up for it.
_REACH = 1.35
# A step grows by at most this factor, and is taken again if it moved so many times too far.
_GROWTH, _TOO_FAR = 1.5, 2.0
# A step is no longer than a grain's own time over this, unless nothing moves by this share of tol.
_STEPS_IN_A_LIFE, _AT_REST = 8, 1e-2
# The size counts as at least this share of the largest so far, so that the last grain can vanish.
_LEAST_SIZE = 1 / 32
# Thin grains count as no larger than so many times their thickness. Round ones are not affected.
_THIN = 1.25
# Edges of equal grains can't touch, so crossings are rare, and do no harm for a few steps.
_STEPS_BETWEEN_LOOKS = 8
_MOST_CORRECTIONS, _AREA_ROUNDING = 8, 1e-12


@dataclasses.dataclass
class Run:
    web: Web
    surgeon: Surgeon
    flow: OnEdges
    tol: float
    t: float
    areas: np.ndarray  # at the start
    tau: float = np.inf
    largest: float = 0.0
    last: int = -1  # the region that is left once no edge is
    accepted: int = 0
    rejected: int = 0

    @classmethod
    def of(cls, network: Network, flow: OnEdges, tol: float, t: float) -> "Run":
        origin, count = origin_of(network), len(network.names)
        surgeon = Surgeon(atlas_of(network), origin, not isinstance(flow, CurveShortening), [])
        # Areas are restored after each step in any case.
        flow = SurfaceDiffusion() if isinstance(flow, SurfaceDiffusion) else flow
        run = cls(web := web_of(network, origin), surgeon, flow, tol, t, web.areas(count))
        run.last = run._largest_region(web)
        return run

    def network(self) -> Network:
        return network_of(self.web, self.surgeon.atlas, self.surgeon.origin, self.last)

    def _largest_region(self, web: Web) -> int:
        """Or the one round all others."""
        areas = web.areas(len(self.areas))
        if web.period is not None:
            areas %= np.prod(web.period)
            return int(areas.argmax()) if areas.max(initial=0) > np.prod(web.period) / 2 else -1
        outer = web.edges.regions[web.edges.wall >= 0, 0]
        return int(
            outer[0] if len(outer) else np.append(areas, 0).argmin() if (areas < 0).any() else -1
        )

    def _thickness(self) -> float:
        """4 A / P of the enclosed regions, in the geometric mean along their edges."""
        web, count = self.web, len(self.areas)
        areas = web.areas(count) if web.period is None else web.areas(count) % np.prod(web.period)
        around = np.bincount(web.edges.regions.ravel() + 2, web.lengths.repeat(2), count + 2)[2:]
        counts = (areas > 0) & (around > 0) & ~self.surgeon.atlas.faces.is_open
        if not counts.any():
            return np.inf
        return float(
            np.exp(np.average(np.log(4 * areas[counts] / around[counts]), weights=around[counts]))
        )

    def _size(self) -> float:
        web = self.web
        size = web.lengths[web.edges.wall < 0].sum() / (
            2 * max(web.cycles[0] - bool(web.walls.given), 1)
        )
        size = min(size, _THIN * self._thickness())
        self.largest = max(self.largest, size)
        return float(max(size, _LEAST_SIZE * self.largest))

    def _deficits(self, web: Web) -> np.ndarray:
        found = self.areas - web.areas(len(self.areas))
        if web.period is not None:
            found -= np.prod(web.period) * np.rint(found / np.prod(web.period))
        is_left = np.isin(np.arange(len(found)), web.edges.regions[web.edges.wall < 0])
        # Without an outside, the regions can only trade area.
        excess = 0 if (web.edges.regions == -1).any() else found[is_left].mean()
        return (found - excess) * is_left

    def _with_areas(self, web: Web, size: float, corrections: int) -> Web:
        rate = (web.edges.tension * web.edges.mobility).max()
        for _ in range(corrections if web.has_edges else 0):
            deficits = self._deficits(web)
            if np.abs(deficits).max(initial=0) <= _AREA_ROUNDING * size**2:
                break
            web = stepped(web, AreaPreserving(), self.tol * size**2 / rate, deficits, pulls=False)
        return web

    def _motion(self, new: Web) -> tuple[float, float]:
        """Along the normal: ∫ δ² / ∫ |δ|, which is the mean where there is any, and the largest."""
        web, moves = self.web, new.z - self.web.z
        swept = np.abs(((moves + np.roll(moves, -1)) * web.steps.conj()).imag) / 2
        distances = swept / np.maximum(web.chords, np.finfo(float).tiny)
        return (swept * distances).sum() / max(swept.sum(), np.finfo(float).tiny), distances.max()

    def _moved(self, size: float, longest: float, rate: float) -> tuple[Web, float]:
        """By the next step, which is at most `longest`; and that step."""
        wanted, life = _MOTION * self.tol ** (2 / 3) * size, size**self.flow.spatial_order / rate
        deficits = self._deficits(self.web) if isinstance(self.flow, AreaPreserving) else None
        least = life * (wanted / size) ** self.flow.spatial_order / 4
        self.tau = self.tau if self.accepted else least
        while True:
            tau = longest if longest < 1.1 * self.tau else min(self.tau, longest / 2)
            new = stepped(self.web, self.flow, tau, deficits)
            motion, most = self._motion(new)
            if motion <= _TOO_FAR * wanted or self.tau <= least:
                break
            self.tau = max(tau * np.fmax(wanted / motion, 0.1), least)
            self.rejected += 1
        self.tau = max(min(_GROWTH * self.tau, tau * wanted / max(motion, wanted / 1e9)), least)
        if most > _AT_REST * self.tol * size:
            self.tau = min(self.tau, life / _STEPS_IN_A_LIFE)
        return new, tau

    def _settled(self, web: Web, size: float, t: float, is_seen: bool) -> Web | None:
        """With its areas, and without crossings. Each may disturb the other."""
        keeps = self.surgeon.keeps_areas
        rates = (web.edges.tension * web.edges.mobility)[web.edges.wall < 0]
        looks = is_seen or keeps or self.accepted % _STEPS_BETWEEN_LOOKS == 0
        looks = looks or bool((rates > 1.001 * rates.min(initial=np.inf)).any())
        for _ in range(_MOST_CORRECTIONS if keeps and is_seen else 1):
            if keeps and (is_seen or isinstance(self.flow, SurfaceDiffusion)):
                web = self._with_areas(web, size, _MOST_CORRECTIONS if is_seen else 1)
            found = self.surgeon.untangled(web, t, looks)
            if found is None or found is web:
                return found
            # This only cuts elements, and so can make no new crossing.
            web = refined(found, np.inf, np.full(len(found.lengths), np.inf))
        return web

    def advance(self, goal: float, max_step: float, is_seen: bool) -> Verdict:
        """One step towards the time of a frame. It ends fit for one there, or if it `is_seen`."""
        surgeon, size, order = self.surgeon, self._size(), self.flow.spatial_order
        longest, known = _ELEMENT * self.tol ** (1 / 3) * size, len(surgeon.events)
        sag = longest**2 / (8 * size)
        if not self.accepted:
            self.web = surgeon.remeshed(self.web, longest, sag / 1e6)
            self.web = surgeon.opened(self.web, longest / 4, self.t)
        old, is_real = self.web, self.web.edges.wall < 0
        rates = old.edges.tension * old.edges.mobility
        rate = float(np.average(rates[is_real], weights=old.lengths[is_real]))
        new, tau = self._moved(size, min(goal - self.t, max_step), rate)
        if not np.isfinite(new.z).all():
            return Verdict.nonfinite_step
        new = held_back(old, new) if has_several_parts(old) else new
        t = goal if tau >= goal - self.t else self.t + tau
        is_seen |= t == goal
        reach = np.minimum(
            _REACH * (np.where(is_real, rates, rate) * tau) ** (1 / order), longest / 2
        )
        new = surgeon.remeshed(surgeon.reconnected(old, new, reach, t), longest, sag)
        if (found := self._settled(new, size, t, is_seen)) is None:
            del surgeon.events[known:]
            return Verdict.tangled
        if not found.has_edges:
            self.last = self._largest_region(found if found.walls.given else old)
        surgeon.note_the_vanished(old, found, t, self.last)
        self.web, self.t, self.accepted = found, t, self.accepted + 1
        return Verdict.ok
