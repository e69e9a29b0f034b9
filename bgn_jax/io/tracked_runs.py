"""What a saved file has for a run of `track`. docs/files.md describes the format."""

import itertools
from collections.abc import Callable
from typing import Any

import numpy as np

from bgn_jax.fem.curve import host_curve
from bgn_jax.integrate.checks.verdicts import Verdict
from bgn_jax.integrate.solution import Settings
from bgn_jax.io.networks import stored
from bgn_jax.tracking.networks.result import TrackedNetwork
from bgn_jax.tracking.result import KINDS, Event, TrackedRun


def arrays(run: TrackedRun) -> dict[str, Any]:
    if isinstance(run, TrackedNetwork):
        each = enumerate(map(stored.arrays, run.frames))
        return {"ts": run.ts} | {f"{i}/{name}": a for i, own in each for name, a in own.items()}
    curves = [curve for frame in run.frames for curve in frame]
    return {
        "ts": run.ts,
        "counts": run.counts,
        "ids": np.array([own for ids in run.ids for own in ids], np.int64),
        "sizes": np.array([len(own.nodes) for own in curves], np.int64),
        "closed": np.array([own.closed for own in curves], bool),
        "nodes": np.concatenate([np.asarray(own.nodes) for own in curves] or [np.zeros((0, 2))]),
    }


def event_row(event: Event) -> dict[str, Any]:
    place = {"t": float(event.t), "point": np.asarray(event.point, float).tolist()}
    return {"kind": event.kind, **place, "parents": [*event.parents], "children": [*event.children]}


def entry(run: TrackedRun) -> dict[str, Any]:
    settings = {k: v for k, v in vars(run.settings).items() if k not in ("energy", "remesh")}
    own = {"t_end": run.t_end, "tol": run.tol, "stats": run.stats, "resolved": bool(run.resolved)}
    own |= {"check": run._verdict.name, "fixed": run._fixed}
    own |= {"events": list(map(event_row, run.events))}
    network = {"network": stored.entry(run.final)} if isinstance(run, TrackedNetwork) else {}
    return {"settings": settings, "remesh": True, "tracked": own} | network


def _event(row: dict[str, Any]) -> Event:
    if row["kind"] not in KINDS:
        raise ValueError("it has an unknown kind of event")
    parents, children = (tuple(map(int, row[name])) for name in ("parents", "children"))
    point = np.array(row["point"], float).reshape(2)
    return Event(row["kind"], float(row["t"]), point, parents, children)


def restored(own: dict[str, Any], settings: Settings, read: Callable[[str], Any]) -> TrackedRun:
    """The arrays stay in NumPy: JAX would round them to float32 unless x64 is on."""
    ts, counts, ids, sizes, closed, nodes = map(
        read, ("ts", "counts", "ids", "sizes", "closed", "nodes")
    )
    fits = ts.ndim == 1 and ts.size and counts.shape == ts.shape and (counts >= 0).all()
    fits = fits and ids.shape == sizes.shape == closed.shape == (counts.sum(),)
    fits = fits and nodes.shape == (sizes.sum(), 2) and nodes.dtype.kind == ts.dtype.kind == "f"
    if not (fits and (sizes > 3).all() and len(own["fixed"]) == counts[-1]):
        raise ValueError("its arrays don't fit together")
    parts = np.split(nodes, sizes.cumsum()[:-1])
    curves = [host_curve(part, 1, bool(ring)) for part, ring in zip(parts, closed, strict=False)]
    frames = [slice(*pair) for pair in itertools.pairwise([0, *counts.cumsum()])]
    return TrackedRun(
        ts,
        [curves[frame] for frame in frames],
        [ids[frame].tolist() for frame in frames],
        list(map(_event, own["events"])),
        {name: int(own["stats"][name]) for name in ("accepted", "rejected")},
        float(own["t_end"]),
        float(own["tol"]),
        bool(own["resolved"]),
        settings,
        Verdict[own["check"]],
        [(bool(first), bool(last)) for first, last in own["fixed"]],
    )


def restored_network(
    entry: dict[str, Any], settings: Settings, read: Callable[[str], Any]
) -> TrackedRun:
    own, ts = entry["tracked"], read("ts")
    if ts.ndim != 1 or not ts.size or ts.dtype.kind != "f":
        raise ValueError("its arrays don't fit together")

    def frame(i: int) -> Any:
        return stored.restored(entry["network"], lambda name: read(f"{i}/{name}"))

    frames, events = list(map(frame, range(len(ts)))), list(map(_event, own["events"]))
    stats = {name: int(own["stats"][name]) for name in ("accepted", "rejected")}
    given = float(own["t_end"]), float(own["tol"])
    return TrackedNetwork.of(ts, frames, events, stats, *given, settings, Verdict[own["check"]])
