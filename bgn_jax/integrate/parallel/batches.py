"""Runs a batch of equally sized curves on every core, device and process.

Outside a transformation, each takes chunks by itself, and no device waits for another.
"""

import contextlib
import functools
import math
import queue
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding

from bgn_jax._host import chosen_device, is_on_host, is_tracing
from bgn_jax._threads import cores, in_threads
from bgn_jax._tracing import with_automatic_sharding
from bgn_jax.fem.curve import Curve, host_curve
from bgn_jax.integrate.native.direct import integrate_directly
from bgn_jax.integrate.parallel.placement import accelerators, fastest_devices, user_has_placed
from bgn_jax.integrate.parallel.processes import from_each_process, together
from bgn_jax.integrate.posing.plan import Model, Plan
from bgn_jax.integrate.posing.state import Pause
from bgn_jax.integrate.running.driver import integrate
from bgn_jax.integrate.running.stretches import Stretch, whole_run

# On a CPU, a group of this many nodes goes through the whole time loop inside the cache.
_GROUP_NODES = 8192
_MAX_GROUPS_PER_CHUNK = 4
# Numbers that a step keeps alive for each node and degree, rounded up.
_WORK_PER_NODE = 100
_AXIS = "members"


class Members(NamedTuple):
    """What differs between members, with the batch axis first."""

    nodes: Any
    t_end: Any
    model: Any  # the leaves of a Model that differ, with None in place of the others

    def take(self, index: np.ndarray) -> "Members":
        """The last member fills up an index that runs past it."""
        return jax.tree.map(lambda leaf: leaf[np.minimum(index, len(self.t_end) - 1)], self)


class Shared(NamedTuple):
    """What all members have in common."""

    model: Model  # with None in place of the leaves that differ
    plan: Plan
    kind: tuple[int, bool]  # the degree, and whether the curves are closed
    memory_budget: int

    def is_cpu(self, device: Any) -> bool:
        return device.platform == "cpu" and self.model.method.backend != "accelerator"


@eqx.filter_jit
def _run_chunk(
    model: Model,
    plan: Plan,
    kind: tuple[int, bool],
    group: int,
    members: Members,
    pauses: Pause | None = None,
) -> Stretch:
    def one(both: tuple[Members, Pause | None]) -> Stretch:
        member, pause = both
        own = eqx.combine(member.model, model)
        return integrate(own, plan, Curve(member.nodes, *kind), member.t_end, pause)

    return jax.lax.map(one, (members, pauses), batch_size=group)


def _sizes(shared: Shared, nodes: Any, lanes: int, on_cpu: bool) -> tuple[int, int]:
    """Members in a group and in one lane's chunk. Powers of two keep compilations few."""
    plan, (count, size, _) = shared.plan, nodes.shape
    member_bytes = size * nodes.dtype.itemsize * (_WORK_PER_NODE * shared.kind[0] + 6 * plan.frames)
    fitting = max(shared.memory_budget // (lanes * member_bytes), 1)
    share = min(2 ** math.ceil(math.log2(-(-count // lanes))), 2 ** int(math.log2(fitting)))
    if not on_cpu:
        return share, share
    group = min(share, 2 ** int(math.log2(max(_GROUP_NODES // size, 1))))
    return group, int(np.clip(share // 4, group, _MAX_GROUPS_PER_CHUNK * group))


@with_automatic_sharding
@eqx.filter_jit
def _run_traced(members: Members, shared: Shared, devices: tuple[Any, ...]) -> Any:
    count = len(members.t_end)
    group, _ = _sizes(shared, members.nodes, len(devices), shared.is_cpu(devices[0]))
    multiple = group * len(devices)
    padded = members.take(np.arange(-(-count // multiple) * multiple))
    arrays, rest = eqx.partition(shared, eqx.is_array)

    def on_device(arrays: Shared, members: Members) -> Any:
        model, plan, kind, _ = eqx.combine(arrays, rest)
        return _run_chunk(model, plan._replace(members=count), kind, group, members).outcome

    if devices == tuple(jax.local_devices()[:1]):
        results = on_device(arrays, padded)
    else:
        mesh, split = Mesh(np.array(devices), (_AXIS,)), jax.P(_AXIS)
        results = jax.shard_map(
            on_device, mesh=mesh, in_specs=(jax.P(), split), out_specs=split, check_vma=False
        )(arrays, padded)
        results = jax.lax.with_sharding_constraint(results, NamedSharding(mesh, jax.P()))
    return jax.tree.map(lambda leaf: leaf[:count], results)


def _run_locally(
    members: Members, shared: Shared, devices: Sequence[Any], finished: Callable[[int], None]
) -> Any:
    count, on_cpu = len(members.t_end), shared.is_cpu(devices[0])
    # All CPU devices share the same cores, and each would compile for itself.
    lanes = [devices[0]] * cores() if on_cpu else devices
    group, chunk = _sizes(shared, members.nodes, len(lanes), on_cpu)
    model, plan, kind, _ = jax.device_get(shared)
    fusion, free = model.fusion(kind[0], plan), queue.SimpleQueue[Any]()
    plan_to_compile = functools.cache(lambda: plan.to_compile(members.nodes))
    for device in lanes:
        free.put(device)

    def run(start: int) -> Any:
        if fusion is not None and is_on_host(members.nodes):
            nodes, ends = (own[start : start + chunk] for own in members[:2])
            if results := integrate_directly(fusion, plan, nodes, ends, lambda _: None):
                return results
        part = members.take(start + np.arange(chunk))
        stretch = functools.partial(_run_chunk, model, plan_to_compile(), kind, group, part)
        return jax.device_get(
            whole_run(stretch, host_curve(part.nodes, *kind), model, plan, on_cpu)
        )

    def on_a_free_device(start: int) -> Any:
        try:
            with jax.default_device(device := free.get()):
                return run(start)
        finally:
            free.put(device)

    starts, outputs = range(0, count, chunk), None
    with contextlib.closing(in_threads(on_a_free_device, starts, len(lanes))) as done:
        for start, results in zip(starts, done, strict=True):
            leaves, structure = jax.tree.flatten(results)
            outputs = outputs or [np.empty((count, *a.shape[1:]), a.dtype) for a in leaves]
            size = min(chunk, count - start)
            for output, leaf in zip(outputs, leaves, strict=True):
                output[start : start + size] = leaf[:size]
            finished(size)
    return jax.tree.unflatten(structure, outputs or [])


def _run_over_processes(
    members: Members, shared: Shared, local: Sequence[Any], finished: Callable[[int], None]
) -> Any:
    """Members are dealt out in turn, since neighbours tend to cost alike."""
    count, processes = len(members.t_end), jax.process_count()
    own = members.take(jax.process_index() + np.arange(0, count, processes))
    results = together(lambda: _run_locally(own, shared, local, lambda _: None))
    finished(count)
    return jax.tree.map(
        lambda parts: parts.swapaxes(0, 1).reshape(-1, *parts.shape[2:])[:count],
        from_each_process(results),
    )


def _devices_when_traced() -> list[Any]:
    """XLA ends the process if one CPU device waits a minute for another, so they are not used."""
    return ([] if user_has_placed() else accelerators()) or jax.local_devices()[:1]


def run_batch(
    members: Members,
    shared: Shared,
    devices: Sequence[Any] | None,
    finished: Callable[[int], None],
) -> Any:
    """The batched `Outcome`. `finished` hears of each chunk's size."""
    first = eqx.combine(jax.tree.map(lambda leaf: leaf[0], members.model), shared.model)
    if is_tracing(members, shared, first.closed_over(host_curve(members.nodes, *shared.kind))):
        shared = shared._replace(plan=shared.plan.to_compile(members.nodes))
        return _run_traced(members, shared, tuple(devices or _devices_when_traced()))

    members = jax.tree.map(np.asarray, members)
    if not devices:
        chosen = chosen_device()
        devices = [chosen] if chosen else fastest_devices(*members.nodes.shape[:2])
    local = [device for device in devices if device.process_index == jax.process_index()]
    if len(local) == len(devices):
        return _run_locally(members, shared, local, finished)
    return _run_over_processes(members, shared, local or jax.local_devices(), finished)
