"""Runs a batch of equally sized curves on every core and device."""

import dataclasses
import functools
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from bgn_jax._host import is_on_host, is_tracing
from bgn_jax._threads import cores, in_threads
from bgn_jax.fem.curve import Curve
from bgn_jax.integrate.direct import integrate_directly
from bgn_jax.integrate.driver import integrate
from bgn_jax.integrate.plan import Model, Plan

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


class _Shared(eqx.Module):
    model: Model  # with None in place of the leaves that differ
    plan: Plan
    degree: int
    group: int
    mesh: Mesh | None


@eqx.filter_jit
def _run_chunk(shared: _Shared, members: Members) -> Any:
    arrays, rest = eqx.partition(shared, eqx.is_array)

    def on_device(arrays: _Shared, members: Members) -> Any:
        common = eqx.combine(arrays, rest)

        def one(member: Members) -> Any:
            model = eqx.combine(member.model, common.model)
            return integrate(model, common.plan, Curve(member.nodes, common.degree), member.t_end)

        return jax.lax.map(one, members, batch_size=common.group)

    if shared.mesh is None:
        return on_device(arrays, members)
    split, whole = PartitionSpec(_AXIS), PartitionSpec()
    results = jax.shard_map(
        on_device, mesh=shared.mesh, in_specs=(whole, split), out_specs=split, check_vma=False
    )(arrays, members)
    # Every process gets every member's result.
    return jax.lax.with_sharding_constraint(results, NamedSharding(shared.mesh, whole))


def _member_bytes(plan: Plan, nodes: Any, degree: int) -> int:
    frames = 1 if plan.save_at is None else len(plan.save_at) + 1
    if plan.steps and plan.save_every:
        frames = plan.steps // plan.save_every + 2
    return nodes.shape[1] * nodes.dtype.itemsize * (_WORK_PER_NODE * degree + 6 * frames)


def _sizes(count: int, nodes: int, fitting: int, lanes: int, on_cpu: bool) -> tuple[int, int]:
    """Members in a group and in one lane's chunk. Powers of two keep compilations few."""
    share = min(2 ** math.ceil(math.log2(-(-count // lanes))), 2 ** int(math.log2(fitting)))
    if not on_cpu:
        return share, share
    group = min(share, 2 ** int(math.log2(max(_GROUP_NODES // nodes, 1))))
    return group, int(np.clip(share // 4, group, _MAX_GROUPS_PER_CHUNK * group))


def _place(tree: Any, mesh: Mesh, spec: PartitionSpec) -> Any:
    """Host arrays as global ones. Every process holds the same values and takes its part."""

    def place(leaf: Any) -> Any:
        if not eqx.is_array(leaf):
            return leaf
        host = np.asarray(leaf)
        return jax.make_array_from_callback(host.shape, NamedSharding(mesh, spec), host.__getitem__)

    return jax.tree.map(place, tree)


def _sees_traced_values(members: Members, model: Model, plan: Plan, degree: int) -> bool:
    values = [members, model, plan]
    own = eqx.combine(jax.tree.map(lambda leaf: leaf[0], members.model), model)
    point = np.zeros(2, members.nodes.dtype)
    if forcing := getattr(own.method.flow, "forcing", None):
        values += jax.make_jaxpr(lambda x, t: forcing(x, t))(point, point[0]).consts
    if (stop := own.stop) is not None:
        nodes = jax.ShapeDtypeStruct(members.nodes.shape[1:], point.dtype)
        values += jax.make_jaxpr(lambda x, t: stop(Curve(x, degree), t))(nodes, point[0]).consts
    return is_tracing(values)


def run_batch(
    members: Members,
    model: Model,
    plan: Plan,
    degree: int,
    devices: Sequence[Any],
    memory_budget: int,
    finished: Callable[[int], None],
) -> Any:
    """The array fields of a batched `Solution`. `finished` hears of each chunk's size."""
    count, on_cpu = len(members.t_end), devices[0].platform == "cpu"
    mesh = None if list(devices) == jax.devices()[:1] else Mesh(np.array(devices), (_AXIS,))
    tracing = _sees_traced_values(members, model, plan, degree)
    threads = cores() if on_cpu and mesh is None and not tracing else 1
    lanes = threads * len(devices)
    fitting = max(memory_budget // (lanes * _member_bytes(plan, members.nodes, degree)), 1)
    group, per_lane = _sizes(count, members.nodes.shape[1], fitting, lanes, on_cpu)
    fusion = model.fusion(degree, plan) if mesh is None and not tracing else None
    shared = _Shared(model, plan, degree, group, mesh)

    @functools.cache
    def compiled() -> _Shared:
        own = dataclasses.replace(shared, plan=plan.to_compile(members.nodes))
        return own if tracing or mesh is None else _place(own, mesh, PartitionSpec())

    def take(start: int, size: int) -> Members:
        # The last member fills up a chunk that is not full.
        index = np.minimum(start + np.arange(size), count - 1)
        return jax.tree.map(lambda leaf: leaf[index], members)

    if tracing:
        multiple = group * len(devices)
        results = _run_chunk(compiled(), take(0, -(-count // multiple) * multiple))
        return jax.tree.map(lambda leaf: leaf[:count], results)

    members, chunk = jax.tree.map(np.asarray, members), per_lane * len(devices)

    def run(start: int) -> Any:
        if fusion is not None and is_on_host(members.nodes):
            nodes, ends = (own[start : start + chunk] for own in members[:2])
            if results := integrate_directly(fusion, plan, nodes, ends, lambda _: None):
                return results
        part = take(start, chunk)
        if mesh is not None:
            part = _place(part, mesh, PartitionSpec(_AXIS))
        results = _run_chunk(compiled(), part)
        return jax.tree.map(lambda leaf: np.asarray(leaf.addressable_data(0)), results)

    starts, outputs = range(0, count, chunk), None
    for start, results in zip(starts, in_threads(run, starts, threads), strict=True):
        leaves, structure = jax.tree.flatten(results)
        outputs = outputs or [np.empty((count, *a.shape[1:]), a.dtype) for a in leaves]
        size = min(chunk, count - start)
        for output, leaf in zip(outputs, leaves, strict=True):
            output[start : start + size] = leaf[:size]
        finished(size)
    return jax.tree.unflatten(structure, outputs or [])
