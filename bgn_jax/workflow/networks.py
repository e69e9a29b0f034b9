"""What `bgn evolve --network` does: all regions of a source in one run of `solve` or `track`."""

import collections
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
from bgn_jax.io.networks.read import is_evolver_file, network_in
from bgn_jax.io.readers.options import Reading
from bgn_jax.io.solutions import holds_networks, load
from bgn_jax.tracking.networks.result import TrackedNetwork
from bgn_jax.tracking.track import track
from bgn_jax.workflow.choices import Choices
from bgn_jax.workflow.jobs import is_saved_run
from bgn_jax.workflow.rows import has_failed
from bgn_jax.workflow.starts import listed_parameters, read_source, shape_in

# By default the mean edge has so many elements, and a source's own detail is kept up to so many.
_ON_AN_EDGE, _ON_A_PIXEL, _FEWEST, _MOST = 8, 8, 512, 2**15
_CAN_GO_ON = Status.ok, Status.stopped, Status.interrupted, Status.max_steps


class NetworkJob(NamedTuple):
    network: Network
    choices: Choices
    t_start: float = 0.0


def is_network(source: Any) -> bool:
    """Whether it is one, whatever the options say."""
    if is_saved_run(source):
        return holds_networks(source)
    return (
        isinstance(source, Network) or shape_in(source) is shapes.voronoi or is_evolver_file(source)
    )


def network_from(
    source: Any, reading: Reading, lines: bool | None = None, snap: float | None = None
) -> Network:
    """From anything that a command takes. A saved run gives its last frame."""
    if isinstance(source, Network):
        return source
    if is_saved_run(source):
        saved = load(source)
        if isinstance(saved, list) or np.ndim(saved.status) or not is_network(source):
            raise ValueError(f"{source} holds no single run of a network.")
        return saved.final
    if shape_in(source) is shapes.voronoi:
        return shapes.voronoi(**listed_parameters(shapes.voronoi, source.partition(":")[2]))
    if isinstance(source, str) and not Path(source).exists():
        source = [own.mesh(elements=512, degree=1) for own in read_source(source, reading)]
    return network_in(source, reading, lines, snap)


def _continued(path: Any, given: Choices) -> NetworkJob:
    network, saved = network_from(path, Reading()), load(path)
    if saved.status not in _CAN_GO_ON and not (given.track and isinstance(saved, Solution)):
        raise ValueError(f"The saved run can't go on: {saved.reason}")
    if given.flow is None and given.energy is None and CUSTOM in saved.settings.flow:
        raise ValueError("Your own energy is not stored. Continue in Python, or choose a --flow.")
    kept: dict[str, Any] = {"flow": given.flow or saved.settings.flow}
    if given.track:
        kept["tol"] = given.tol or (saved.tol if isinstance(saved, TrackedNetwork) else None)
        return NetworkJob(network, dataclasses.replace(given, **kept), float(saved.t))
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
    areas = first.areas().tolist()
    return [row | {"initial_area": areas[row["region"]]} for row in last.table()]


def _row(first: Network, run: Any) -> dict[str, Any]:
    final, status = run.final, run.status.name
    areas = final.areas()
    areas, sides = areas[areas > 0], final.sides()[areas > 0]
    events = collections.Counter(own.kind for own in getattr(run, "events", ()))
    counts = {"flips": "flip", "splits": "split", "merges": "merge", "vanished": "vanish"}
    return {
        "status": status,
        "time": float(run.t),
        "steps": int(run.stats["accepted"]),
        "elements": int(graph_of(final).elements.sum()),
        "degree": final.degree,
        "edges": len(final.regions),
        "grains": len(areas),
        "mean_area": float(areas.mean()) if len(areas) else None,
        "sides_deviation": float(sides.std()) if len(areas) else None,
        "initial_length": float(first.lengths().sum()),
        "length": float(final.lengths().sum()),
        **{name: events[kind] for name, kind in counts.items() if isinstance(run, TrackedNetwork)},
        "resolved": run.resolved,
        "reason": run.reason if has_failed({"status": status}) else None,
    }


def _advice(row: dict[str, Any], solution: Any) -> list[str]:
    said, final = [], solution.final
    if row["status"] == Status.interrupted.name:
        return [f"Ctrl-C ended the run at t = {row['time']:.6g}. A saved .npz can go on."]
    if has_failed(row):
        return [f"The network failed at t = {row['time']:.6g}: {row['reason']}"]
    if isinstance(solution, TrackedNetwork):
        return []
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
) -> tuple[Any, dict[str, Any], list[str]]:
    """The run in NumPy arrays, its row, and any advice."""
    network, choices, t_start = job
    flow, t_end = choices.named_flow(), float(choices.time or 0)
    options = choices.solver_options(flow, True)
    if choices.steps:
        options["save_every"] = -(-choices.steps // frames)
    else:
        options["save_at"] = np.linspace(t_start, t_end, frames + 1)
    options |= {"stop": contact if choices.stop_at_contact else None, "progress": progress}
    options |= {"t_start": t_start, "flow": flow, "throw": False}
    run: Any
    with ignored(ResolutionWarning, CrossingWarning):
        if choices.track:
            options |= {"tol": choices.tol, "scheme": choices.scheme and options["scheme"]}
            run = track(network, t_end, **options)
        else:
            run = jax.device_get(solve(network, t_end, **options))
    row = _row(network, run)
    return run, row, _advice(row, run)
