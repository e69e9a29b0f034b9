"""A network runs as the closed curve that its ring is, under a flow that knows the links."""

import dataclasses
from typing import Any

import numpy as np

from bgn_jax._checks import is_traced, namespace
from bgn_jax._host import as_jax_array, is_on_host, placed_like
from bgn_jax._warnings import warn
from bgn_jax.fem.network.network import Network, assembled, atlas_of, graph_of
from bgn_jax.fem.network.validity import first_crossing
from bgn_jax.integrate.checks.verdicts import Status
from bgn_jax.integrate.solution import Solution


class CrossingWarning(UserWarning):
    """Edges of a network cross at the end of its run."""


def with_networks(solution: Solution, network: Network) -> Solution:
    """From the solution of its ring. Each frame has the tensions and the mobilities too."""
    ring = solution.curves.nodes
    is_plain = isinstance(ring, np.ndarray)
    nodes = graph_of(network).from_ring(np.asarray(ring) if is_on_host(ring) else ring)
    shape = (*nodes.shape[:-2], len(graph_of(network).ends))
    arrays: Any = (
        nodes,
        *(
            (xp := namespace(own)).broadcast_to(xp.asarray(own)[..., None, :], shape)
            for own in (network.tensions, network.mobilities)
        ),
    )
    if not is_plain:
        arrays = placed_like(ring, arrays) if not is_traced(ring) else map(as_jax_array, arrays)
    return dataclasses.replace(solution, curves=assembled(atlas_of(network), *arrays))


def warn_if_crossed(solution: Solution) -> None:
    """No step looks for edges that meet away from their junctions."""
    final = solution.final
    if is_traced(final.nodes) or is_traced(solution.code) or solution.status != Status.ok:
        return
    assert isinstance(final, Network)
    if (found := first_crossing(graph_of(final), np.asarray(final.nodes))) is not None:
        warn(
            f"{found} at the end of the run. solve keeps the topology: use track, or end the run "
            "at the contact with stop=events.contact.",
            CrossingWarning,
            stacklevel=3,
        )
