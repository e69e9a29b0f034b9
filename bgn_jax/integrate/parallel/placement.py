"""Chooses between the CPU and the accelerators, where the user has not."""

import contextlib
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np

from bgn_jax._host import chosen_device, cpu_devices, is_tracing
from bgn_jax._threads import cores
from bgn_jax.fem.curve import Curve, with_nodes

# An estimate, from the launches of a step: see "GPUs" in docs/speed.md.
_NODES_FOR_EACH_CORE = 2**15


def accelerators() -> list[Any]:
    """Those of all processes."""
    return [device for device in jax.devices() if device.platform != "cpu"]


def user_has_placed() -> bool:
    """By `jax.default_device`, or by a mesh."""
    return chosen_device() is not None or not jax.sharding.get_abstract_mesh().empty


def nodes_worth_an_accelerator(members: int) -> int:
    return _NODES_FOR_EACH_CORE * min(members, cores())


def fastest_devices(members: int, nodes: int) -> list[Any]:
    """For a batch of curves with so many nodes each."""
    is_large = members * nodes >= nodes_worth_an_accelerator(members)
    if (found := accelerators()) and (is_large or not cpu_devices()):
        return found
    return jax.devices("cpu")


@contextlib.contextmanager
def where_fastest(curve: Curve, *others: Any) -> Iterator[Curve]:
    """Moves a run of a small curve to the CPU, unless it is traced or something has placed it."""
    if (
        not accelerators()
        or user_has_placed()
        or is_tracing(curve, others)
        or getattr(curve.nodes, "committed", False)
        or fastest_devices(1, len(curve.nodes)) == accelerators()
    ):
        yield curve
        return
    with jax.default_device(cpu_devices()[0]):
        yield with_nodes(curve, np.asarray(curve.nodes))
