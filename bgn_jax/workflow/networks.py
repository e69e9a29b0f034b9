"""What `bgn evolve --network` does: all regions of a source in one run of `solve`."""

import dataclasses
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np

from bgn_jax import shapes
from bgn_jax._warnings import ignored
from bgn_jax.energies.families import CUSTOM
from bgn_jax.events import contact
from bgn_jax.fem.network.network import Network, atlas_of, graph_of
from bgn_jax.fem.network.validity import first_crossing
from bgn_jax.integrate.checks.verdicts import Status
from bgn_jax.integrate.networks import CrossingWarning
from bgn_jax.integrate.solution import ResolutionWarning, Solution
from bgn_jax.integrate.solve import solve
from bgn_jax.io.networks.read import network_in
from bgn_jax.io.readers.options import Reading
from bgn_jax.io.solutions import holds_networks, load
from bgn_jax.workflow.choices import Choices
from bgn_jax.workflow.jobs import is_saved_run
from bgn_jax.workflow.rows import has_failed
from bgn_jax.workflow.starts import listed_parameters, read_source, shape_in

# By default the mean edge has so many elements, and a source's own detail is kept up to so many.
_ON_AN_EDGE, _ON_A_PIXEL, _FEWEST, _MOST = 8, 8, 512, 2**15


class NetworkJob(NamedTuple):
    network: Network
    choices: Choices
    t_start: float = 0.0


def is_network(source: Any) -> bool:
    """Whether it is one, whatever the options say."""
    if is_saved_run(source):
        return holds_networks(source)
    return isinstance(source, Network) or shape_in(source) is shapes.voronoi


def network_from(
    source: Any, reading: Reading, lines: bool | None = None, snap: float | None = None
) -> Network:
    """From anything that a command takes. A saved run gives its last frame."""
    if isinstance(source, Network):
        return source
    if is_saved_run(source):
        saved = load(source)
        if not isinstance(saved, Solution) or np.ndim(saved.code) or not is_network(source):
            raise ValueError(f"{source} holds no single run of a network.")
        return saved.final
    if shape_in(source) is shapes.voronoi:
        return shapes.voronoi(**listed_parameters(shapes.voronoi, source.partition(":")[2]))
    if isinstance(source, str) and not Path(source).exists():
        source = [own.mesh(elements=512, degree=1) for own in read_source(source, reading)]
    return network_in(source, reading, lines, snap)


def _continued(path: Any, given: Choices) -> NetworkJob:
    network, saved = network_from(path, Reading()), load(path)
    if saved.status not in (Status.ok, Status.stopped) and not given.track:
        raise ValueError(f"The saved run can't go on: {saved.reason}")
    if given.flow is None and given.energy is None and CUSTOM in saved.settings.flow:
        raise ValueError("Your own energy is not stored. Continue in Python, or choose a --flow.")
    kept: dict[str, Any] = {"flow": given.flow or saved.settings.flow}
    kept["scheme"] = given.scheme or (None if given.flow else saved.settings.scheme)
    if given.steps is None and given.tol is None:
        kept |= {"steps": saved.settings.steps, "tol": saved.tol and float(saved.tol)}
    return NetworkJob(network, dataclasses.replace(given, **kept), float(saved.t))


def _meshed(network: Network, choices: Choices, is_given: bool) -> Network:
    """`elements` counts those of all edges together."""
    if is_given and not (choices.elements or choices.degree):
        return network
    graph, degree = graph_of(network), choices.degree or network.degree
    is_rough = atlas_of(network).legend.pixel is not None
    own = min(max(graph.elements.sum() * graph.degree * _ON_A_PIXEL**is_rough, _FEWEST), _MOST)
    elements = choices.elements or max(own, _ON_AN_EDGE * len(graph.ends)) / degree
    spacing, pixel = network.lengths().sum() / elements, atlas_of(network).legend.pixel
    if pixel and not choices.elements and spacing < pixel:
        # Nodes at the corners of pixels keep each area.
        spacing = pixel / np.ceil(pixel / spacing - 1e-9)
    return network.resampled(spacing, degree)


def network_job(source: Any, choices: Choices, reading: Reading) -> NetworkJob:
    for name in ("area_fraction", "open", "ends", "axisymmetric", "remesh"):
        if getattr(choices, name) not in (None, False):
            raise ValueError(f"--{name.replace('_', '-')} has no form for networks. Leave it out.")
    if choices.time is None:
        raise ValueError("A network has no default end time. Give it with --time.")
    job = _continued(source, choices) if is_saved_run(source) else None
    job = job or NetworkJob(network_from(source, reading), choices)
    if choices.time <= job.t_start:
        raise ValueError(f"The saved run is already at t = {job.t_start:g}. Give a later --time.")
    if choices.track:
        return job
    is_given = is_saved_run(source) or isinstance(source, Network)
    return job._replace(network=_meshed(job.network, choices, is_given))


def region_rows(first: Network, last: Network) -> list[dict[str, Any]]:
    columns = first.names, first.areas().tolist(), last.areas().tolist(), last.sides().tolist()
    return [
        {"region": number, "name": name, "initial_area": before, "area": after, "sides": sides}
        for number, (name, before, after, sides) in enumerate(zip(*columns, strict=True))
    ]


def _row(first: Network, solution: Solution) -> dict[str, Any]:
    final, status = solution.final, Status(int(solution.code)).name
    return {
        "status": status,
        "time": float(solution.t),
        "steps": int(solution.stats["accepted"]),
        "elements": int(graph_of(final).elements.sum()),
        "degree": final.degree,
        "edges": len(final.regions),
        "initial_length": float(first.lengths().sum()),
        "length": float(final.lengths().sum()),
        "resolved": solution.resolved,
        "reason": solution.reason if has_failed({"status": status}) else None,
        "regions": region_rows(first, final),
    }


def _advice(row: dict[str, Any], solution: Solution) -> list[str]:
    said, final = [], solution.final
    if has_failed(row):
        return [f"The network failed at t = {row['time']:.6g}: {row['reason']}"]
    if row["resolved"] is False:
        said.append(
            "The network is not resolved by its mesh, so the answer may be poor. Use more "
            f"--elements (now {row['elements']}), or `bgn smooth` a rough source first."
        )
    if (found := first_crossing(graph_of(final), final.nodes)) is not None and row[
        "status"
    ] == "ok":
        said.append(f"{found} at the end. --track reconnects edges; --stop-at-contact ends there.")
    return said


def run_network(
    job: NetworkJob, frames: int, progress: bool
) -> tuple[Solution, dict[str, Any], list[str]]:
    """The run in NumPy arrays, its row, and any advice."""
    network, choices, t_start = job
    flow, t_end = choices.named_flow(), float(choices.time or 0)
    options = choices.solver_options(flow, True)
    if choices.steps:
        options["save_every"] = -(-choices.steps // frames)
    else:
        options["save_at"] = np.linspace(t_start, t_end, frames + 1)
    options |= {"stop": contact if choices.stop_at_contact else None, "progress": progress}
    with ignored(ResolutionWarning, CrossingWarning):
        solution = jax.device_get(
            solve(network, t_end, t_start=t_start, flow=flow, throw=False, **options)
        )
    row = _row(network, solution)
    return solution, row, _advice(row, solution)
