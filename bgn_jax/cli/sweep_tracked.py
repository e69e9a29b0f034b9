"""Tracked members of a sweep, and networks. Each is a run of its own, on one core."""

import json
import tempfile
from pathlib import Path
from typing import Any

import jax
import numpy as np

from bgn_jax._threads import in_threads
from bgn_jax._warnings import ignored
from bgn_jax.cli.grid import Member
from bgn_jax.integrate.parallel.processes import from_each_process, together
from bgn_jax.integrate.solution import ResolutionWarning
from bgn_jax.io.solutions import Notes, Saved, load_with_notes, save_with_notes
from bgn_jax.io.writers.tables import to_json
from bgn_jax.workflow.networks import NetworkJob, network_job, run_network
from bgn_jax.workflow.rows import INVALID
from bgn_jax.workflow.together import Group, group_of, run_group
from bgn_jax.workflow.tracked_rows import summary_row

# The run unless the member is invalid, and its notes, which have its row.
Found = tuple[Saved | None, Notes]


def group_for(member: Member) -> Group:
    return group_of([member.start(), *member.holes], member.choices)


def job_for(member: Member) -> NetworkJob:
    assert member.network is not None
    source, reading = member.network
    return network_job(source, member.choices, reading)


def _run(number: int, member: Member) -> Found:
    head = {"member": number} | member.description
    try:
        if member.network:
            run, row, _ = run_network(job_for(member), 1, False)
            return run, {"row": head | row}
        with ignored(ResolutionWarning):
            run = run_group(group := group_for(member), 1, False)
    except ValueError as error:
        failure = {"status": INVALID, "area_law_deviation": None, "reason": str(error)}
        return None, {"row": head | failure}
    outlines = [own.notes() for own in group.outlines]
    return run, {"outlines": outlines, "row": head | summary_row(group, run)}


def _from_all_processes(own: list[Found]) -> list[Found]:
    """Runs differ in their shapes, so they travel as the bytes of a saved file."""
    with tempfile.TemporaryDirectory() as folder:
        path, ran = (
            Path(folder, "runs.npz"),
            [(run, notes) for run, notes in own if run is not None],
        )
        if ran:
            save_with_notes(path, [run for run, _ in ran], [notes for _, notes in ran])
        invalid = to_json([notes for run, notes in own if run is None]).encode()
        files, texts = map(_bytes_of_each, (path.read_bytes() if ran else b"", invalid))
        found: list[Any] = [(None, notes) for text in texts for notes in json.loads(text)]
        for data in filter(None, files):
            path.write_bytes(data)
            found += zip(*load_with_notes(path), strict=True)
    return sorted(found, key=lambda pair: pair[1]["row"]["member"])


def _bytes_of_each(data: bytes) -> list[bytes]:
    sizes = from_each_process(np.int32(len(data)))
    padded = data.ljust(1 << int(sizes.max()).bit_length())
    parts = from_each_process(np.frombuffer(padded, np.uint8))
    return [part[:size].tobytes() for part, size in zip(parts, sizes, strict=True)]


def run_members(members: dict[int, Member]) -> list[Found]:
    """By their numbers. They are dealt out to the processes in turn."""
    own = list(members.items())[jax.process_index() :: jax.process_count()]
    found = together(lambda: list(in_threads(lambda pair: _run(*pair), own)))
    return found if jax.process_count() == 1 else _from_all_processes(found)
