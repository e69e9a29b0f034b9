"""Decides what surgery a network needs after a step, and records it as events."""

import dataclasses

import numpy as np
from jaxtyping import Bool, Float

from bgn_jax.fem.network.atlas import Atlas
from bgn_jax.topology.networks import collapse, remesh
from bgn_jax.topology.networks.join import joined
from bgn_jax.topology.networks.split import split
from bgn_jax.topology.networks.untangle import has_sides_astray, untangled
from bgn_jax.topology.networks.web import WALL, Edges, Web
from bgn_jax.topology.paths import as_rows
from bgn_jax.tracking.result import Event

# In a region that must keep its area, an edge is short, and an arc flat, beside its perimeter.
_SHORT, _FLAT = 1 / 16, 1 / 400
_MOST_SPLITS = 8


@dataclasses.dataclass
class Surgeon:
    atlas: Atlas
    origin: complex
    keeps_areas: bool
    events: list[Event]
    # The edges that may go in this step. One that comes back between its regions is as it was.
    endangered: Edges | None = None

    def materials(self, regions: np.ndarray, *nearby: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Without a law, a new edge is like those round it."""
        if (known := self.endangered) is not None and len(known.ends):
            keys, wanted = (np.sort(own) @ [2**32, 1] for own in (known.regions, regions))
            at = np.argsort(keys)
            at = at[np.minimum(keys[at].searchsorted(wanted), len(at) - 1)]
            values = known.tension[at], known.mobility[at]
            nearby = tuple(np.where(keys[at] == wanted, values, nearby))
        each = zip(self.atlas.laws, nearby, strict=True)
        tension, mobility = (law.checked(regions) if law and len(own) else own for law, own in each)
        return tension, mobility

    def _record(
        self, web: Web, t: float, kinds: list[str], places: np.ndarray, *regions: np.ndarray
    ) -> None:
        points = as_rows(places + self.origin)
        points = points if web.period is None else points % web.period
        parents, children = (
            [tuple(r for r in row if r > WALL) for row in own.tolist()] for own in regions
        )
        self.events += map(Event, kinds, [t] * len(kinds), points, parents, children)

    def _beside(self, web: Web) -> Float[np.ndarray, " edges"]:
        """The least perimeter of a face on either side, if those keep their areas."""
        if not self.keeps_areas:
            return np.full(len(web.lengths), np.inf)
        own = np.where(self._may_vanish(web), np.inf, web.perimeters)
        return own[web.cycles[1]].reshape(-1, 2).min(1)

    def _may_vanish(self, web: Web) -> Bool[np.ndarray, " cycles"]:
        """A region that keeps its area keeps its largest face."""
        regions = np.zeros(web.cycles[0], int)
        regions[web.cycles[1]] = web.edges.regions.ravel()
        if not self.keeps_areas:
            return regions > WALL
        largest = np.zeros(self.atlas.graph.region_count - WALL)
        np.maximum.at(largest, regions, web.perimeters)
        is_minor = (web.perimeters < largest[regions] / 2) & (regions >= 0)
        return web.is_inside & ((regions == -1) | is_minor)

    def _split(self, web: Web, lost: np.ndarray, reach: float, t: float) -> Web:
        for _ in range(_MOST_SPLITS):
            before = web
            web, junctions, met = split(web, reach, self.materials)
            if not len(junctions):
                break
            parted = np.vstack(
                [lost, np.full((len(before.junctions) - len(lost), 2), collapse.NO_PAIR)]
            )[junctions]
            is_new, lost = (np.sort(parted) != np.sort(met)).any(1), lost[:0]
            kinds = np.where(parted[is_new, 0] == collapse.NO_PAIR, "split", "flip").tolist()
            self._record(
                web, t, kinds, before.junctions[junctions[is_new]], parted[is_new], met[is_new]
            )
        return web

    def reconnected(self, old: Web, web: Web, reach: Float[np.ndarray, " edges"], t: float) -> Web:
        """After a step from `old`. An edge is short if it is within its `reach`."""
        typical = float(np.mean(reach))
        reach = np.minimum(reach, _SHORT * self._beside(old))
        groups = collapse.small_parts(
            old, web.lengths / reach, web.lengths < old.lengths, self._may_vanish(old)
        )
        self.endangered = old.edges.only(groups.edge)
        web, lost = collapse.collapsed(
            web, collapse.with_reversed_walls(web, groups), typical, self.materials
        )
        while len((groups := collapse.with_reversed_walls(web)).edge):
            before, web = web, collapse.collapsed(web, groups, typical, self.materials)[0]
            if len(web.z) == len(before.z):
                break
        return joined(self._split(collapse.off_loose_ends(web, typical), lost, typical, t))

    def opened(self, web: Web, reach: float, t: float) -> Web:
        """With the junctions of a start split."""
        return joined(self._split(web, np.zeros((0, 2), int), reach, t))

    def remeshed(self, web: Web, longest: float, sag: float) -> Web:
        for change in (remesh.coarsened, remesh.refined):
            web = change(web, longest, np.minimum(sag, _FLAT * self._beside(web)))
        return web

    def untangled(self, web: Web, t: float, looks: bool) -> Web | None:
        """Unless it `looks`, only if the sides at some junction disagree."""
        if not len(web.z) or not (looks or has_sides_astray(web)):
            return web
        found, places, regions = untangled(web, self.materials)
        regions, once = np.unique(np.sort(regions), axis=0, return_index=True)
        regions[:, 1:][np.diff(regions) == 0] = WALL
        self._record(web, t, ["merge"] * len(once), places[once], regions, regions[:, :0])
        return found

    def note_the_vanished(self, old: Web, web: Web, t: float, last: int) -> None:
        is_left = np.zeros(self.atlas.graph.region_count - WALL, bool)
        is_left[web.edges.regions] = is_left[[WALL, -1]] = True
        is_left[last] |= not web.has_edges
        sides = np.flatnonzero(~is_left[old.edges.regions.ravel()])
        regions, once = np.unique(old.edges.regions.ravel()[sides], return_index=True)
        places, none = old.z[old.end_rows.ravel()[sides[once]]], np.zeros((len(once), 0), int)
        self._record(web, t, ["vanish"] * len(once), places, regions[:, None], none)
