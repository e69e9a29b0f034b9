"""Solutions as versioned .npz files. docs/files.md describes the format."""

import contextlib
import json
import math
import os
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import equinox as eqx
import numpy as np

from bgn_jax.fem.curve import Curve
from bgn_jax.fem.network.network import Network
from bgn_jax.integrate.checks.verdicts import Status, Verdict, status_of
from bgn_jax.integrate.solution import Settings, Solution
from bgn_jax.io import tracked_runs
from bgn_jax.io.atomic import atomic_file
from bgn_jax.io.limits import MAX_SOLUTION_BYTES, check_file
from bgn_jax.io.networks import stored
from bgn_jax.tracking.result import TrackedRun

FORMAT, VERSION = "bgn-jax solution", 4

Notes = dict[str, Any]
Saved = Solution | TrackedRun


def _arrays(solution: Saved) -> dict[str, Any]:
    if isinstance(solution, TrackedRun):
        return tracked_runs.arrays(solution)
    own = {"ts": solution.ts, "nodes": solution.curves.nodes, "status": solution.code}
    own |= stored.arrays(solution.curves) if isinstance(solution.curves, Network) else {}
    tol = {} if solution.tol is None else {"tol": solution.tol}
    if solution._verdict is not None:
        own["check"] = np.array([verdict.name for verdict in Verdict])[
            np.asarray(solution._verdict)
        ]
    if solution._resolved is not None:
        own["resolved"] = solution._resolved
    return own | solution.stats | {"t_end": solution.t_end} | tol


def _least_version(solution: Saved) -> int:
    """So that older installs can open all that they understand."""
    if isinstance(solution, TrackedRun) or isinstance(solution.curves, Network):
        return 4
    if not solution.curves.closed:
        return 3
    return 2 if np.any(solution.code == Status.stopped) else 1


def _entry(solution: Saved, notes: Notes) -> dict[str, Any]:
    if isinstance(solution, TrackedRun):
        return tracked_runs.entry(solution) | {"notes": notes}
    closed = getattr(solution.curves, "closed", True)
    left_out = ("energy", "remesh", "ends") if closed else ("energy", "remesh")
    settings = {k: v for k, v in vars(solution.settings).items() if k not in left_out}
    entry = {"degree": solution.curves.degree, "settings": settings, "notes": notes}
    # Beside the settings, in which an older install would refuse it.
    entry |= {"remesh": True} if solution.settings.remesh else {}
    entry |= (
        {"network": stored.entry(solution.curves)} if isinstance(solution.curves, Network) else {}
    )
    return entry if closed else entry | {"closed": False}


def save_with_notes(
    path: str | os.PathLike, solution: Saved | Sequence[Saved], notes: list[Notes] | None
) -> None:
    """`notes` has, for each solution, what a command wants to know again later."""
    solutions: list[Any] = list(solution) if isinstance(solution, list | tuple) else [solution]
    if not solutions or not all(isinstance(item, Saved) for item in solutions):
        raise ValueError("Expected save(path, solution), with a run or a list of runs.")
    header = {
        "format": FORMAT,
        "version": max(map(_least_version, solutions)),
        "is_list": not isinstance(solution, Saved),
        "solutions": [
            _entry(item, note)
            for item, note in zip(solutions, notes or [{}] * len(solutions), strict=True)
        ],
    }
    arrays: dict[str, Any] = {
        f"{i}/{name}": np.asarray(array)
        for i, item in enumerate(solutions)
        for name, array in _arrays(item).items()
    }
    with atomic_file(path) as file:
        np.savez(file, header=np.array(json.dumps(header, default=str)), **arrays)


def save(path: str | os.PathLike, solution: Saved | Sequence[Saved]) -> None:
    """Writes a run of `solve`, `sweep` or `track`, or a list of them, with its settings.

    Functions are not stored.
    """
    save_with_notes(path, solution, None)


def _read(archive: zipfile.ZipFile, name: str) -> np.ndarray:
    with archive.open(f"{name}.npy") as member:
        np.lib.format.read_magic(member)
        shape, _, dtype = np.lib.format.read_array_header_1_0(member)
        if math.prod(shape) * dtype.itemsize > archive.getinfo(f"{name}.npy").file_size:
            raise ValueError(f"{name} is cut short")
        member.seek(0)
        return np.lib.format.read_array(member, allow_pickle=False)


def _verdicts(names: np.ndarray | None, code: np.ndarray) -> Any:
    """None unless each name is a check that this release knows, and gives the run's status."""
    if names is None or names.shape != code.shape or not set(names.flat) <= {*Verdict.__members__}:
        return None
    verdicts = np.array([Verdict[name] for name in names.flat], np.int32).reshape(code.shape)
    return verdicts if (status_of(verdicts) == code).all() else None


def _settings(entry: dict[str, Any]) -> Settings:
    return Settings(**entry["settings"], remesh=entry.get("remesh") is True)


def _solution(archive: zipfile.ZipFile, index: int, entry: dict[str, Any]) -> Saved:
    def read(name: str) -> Any:
        return _read(archive, f"{index}/{name}")

    def if_stored(name: str) -> Any:
        try:
            return read(name)
        except KeyError:
            return None

    if "tracked" in entry and "network" in entry:
        return tracked_runs.restored_network(entry, _settings(entry), read)
    if "tracked" in entry:
        return tracked_runs.restored(entry["tracked"], _settings(entry), read)
    ts, nodes, code, settings = (
        read("ts"),
        read("nodes"),
        read("status"),
        _settings(entry),
    )
    if nodes.shape[:-2] != ts.shape or ts.shape[:-1] != code.shape or not ts.size:
        raise ValueError("its arrays don't fit together")
    if not np.isin(code, list(Status)).all():
        raise ValueError("it has an unknown status")
    # The arrays stay in NumPy: JAX would round them to float32 unless x64 is on.
    curves: Any
    if "network" in entry:
        curves = stored.restored(entry["network"], read)
    else:
        curves = Curve(nodes, entry["degree"], entry.get("closed", True))
        curves = eqx.tree_at(lambda c: c.nodes, curves, nodes)
    stats = {name: read(name) for name in ("accepted", "rejected")}
    tol = read("tol") if settings.steps is None else None
    verdicts, resolved = _verdicts(if_stored("check"), code), if_stored("resolved")
    if resolved is not None and (resolved.shape != code.shape or resolved.dtype != bool):
        raise ValueError("its arrays don't fit together")
    return Solution(ts, curves, code, stats, read("t_end"), tol, settings, verdicts, resolved)


@contextlib.contextmanager
def _opened(path: str | os.PathLike) -> Iterator[tuple[zipfile.ZipFile, dict[str, Any]]]:
    """The archive and its header. Any damage that the block meets is one ValueError."""
    try:
        check_file(Path(path), MAX_SOLUTION_BYTES)
        with zipfile.ZipFile(path) as archive:
            if sum(member.file_size for member in archive.infolist()) > MAX_SOLUTION_BYTES:
                raise ValueError(f"it unpacks to more than {MAX_SOLUTION_BYTES // 2**30} GiB")
            header = json.loads(_read(archive, "header").item())
            if header["format"] != FORMAT:
                raise ValueError("it has another format")
            if header["version"] not in range(1, VERSION + 1):
                raise ValueError(
                    f"it has format version {header['version']}, and this bgn-jax reads up to "
                    f"{VERSION}; upgrade bgn-jax"
                )
            yield archive, header
    except (
        zipfile.BadZipFile,
        zlib.error,
        EOFError,
        LookupError,
        RuntimeError,
        TypeError,
        ValueError,
    ) as error:
        raise ValueError(f"{path} can't be opened as a run saved by bgn-jax: {error}.") from error


def load_settings(path: str | os.PathLike) -> list[Settings]:
    with _opened(path) as (_, header):
        return [_settings(entry) for entry in header["solutions"]]


def holds_tracked_runs(path: str | os.PathLike) -> bool:
    with _opened(path) as (_, header):
        return any("tracked" in entry for entry in header["solutions"])


def holds_networks(path: str | os.PathLike) -> bool:
    with _opened(path) as (_, header):
        return any("network" in entry for entry in header["solutions"])


def load_with_notes(path: str | os.PathLike) -> tuple[Any, list[Notes]]:
    with _opened(path) as (archive, header):
        entries = header["solutions"]
        solutions = [_solution(archive, i, entry) for i, entry in enumerate(entries)]
        notes = [dict(entry["notes"]) for entry in entries]
        return solutions if header["is_list"] else solutions[0], notes


def load(path: str | os.PathLike) -> Any:
    """What `save` wrote, bit for bit. Nothing is unpickled."""
    return load_with_notes(path)[0]
