"""Work that is shared between the processes of `jax.distributed`.

XLA ends a process that waits too long at a collective. So they meet every second while they
work, and nobody waits for longer than that.
"""

import concurrent.futures
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding

from bgn_jax._host import cpu_devices
from bgn_jax._threads import in_thread

Result = TypeVar("Result")

_SECONDS_BETWEEN_MEETINGS = 1.0
_WORKING, _DONE, _FAILED = range(3)


class LostProcessError(ConnectionError):
    """The processes can't meet again, not even to shut down."""


def _same(values: Any) -> Any:
    return values


def from_each_process(values: Any) -> Any:
    """Host arrays of the same shapes from every process, stacked in the order of the processes."""
    if jax.process_count() == 1:
        return jax.tree.map(lambda leaf: np.asarray(leaf)[None], values)
    # One device each, and if possible one that has no queue of kernels.
    devices = {own.process_index: own for own in jax.devices("cpu" if cpu_devices() else None)}
    mesh = Mesh(np.array([devices[index] for index in sorted(devices)]), ("processes",))
    split = NamedSharding(mesh, jax.P("processes"))
    try:
        with jax.set_mesh(mesh):
            parts = jax.tree.map(
                lambda leaf: jax.make_array_from_process_local_data(split, np.asarray(leaf)[None]),
                values,
            )
            whole = jax.jit(_same, out_shardings=NamedSharding(mesh, jax.P()))(parts)
        return jax.tree.map(lambda leaf: np.asarray(leaf.addressable_data(0)), whole)
    except (jax.errors.JaxRuntimeError, ValueError) as error:
        if "RESOURCE_EXHAUSTED" in str(error):
            raise
        raise LostProcessError("Another process has stopped, or can't be reached.") from error


def together(work: Callable[[], Result]) -> Result:
    """Each process does its own work. All return when the last is done, or raise if one did."""
    if jax.process_count() == 1:
        return work()
    with in_thread(work) as own:
        while True:
            concurrent.futures.wait([own], _SECONDS_BETWEEN_MEETINGS)
            state = (_FAILED if own.exception() else _DONE) if own.done() else _WORKING
            states = from_each_process(np.int32(state))
            if state == _FAILED or (states == _DONE).all():
                return own.result()
            if (states == _FAILED).any():
                raise ValueError(f"Process {np.argmax(states == _FAILED)} failed; see its message.")
