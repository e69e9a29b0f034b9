"""Evolves many curves, end times or parameters."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any, TypeGuard

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import ArrayLike

from bgn_jax._checks import check_count, is_traced, namespace
from bgn_jax.fem.curve import Curve, check_single, with_nodes
from bgn_jax.fem.network.network import Network, atlas_of, check_one_network, ring_of
from bgn_jax.flows.base import Flow
from bgn_jax.flows.on_network import Enclosed, OnNetwork
from bgn_jax.integrate.networks import with_networks
from bgn_jax.integrate.parallel.batches import Members, Shared, run_batch
from bgn_jax.integrate.posing.plan import DEFAULT_MAX_STEPS, Model, Plan, checked, make_model
from bgn_jax.integrate.posing.problem import Stop
from bgn_jax.integrate.running.progress import progress_bar
from bgn_jax.integrate.solve import raise_on_failure, warn_unless_resolved
from bgn_jax.schemes.base import Scheme


def _stack(arrays: Sequence[Any]) -> Any:
    if any(map(is_traced, arrays)):
        return jnp.stack([jnp.asarray(array) for array in arrays])
    return np.array([np.asarray(array) for array in arrays])


def _is_list(value: Any) -> TypeGuard[Sequence[Any]]:
    return isinstance(value, list | tuple)


def _member_count(**lengths: int | None) -> int:
    given = {name: length for name, length in lengths.items() if length is not None}
    if len(set(given.values())) > 1 or 0 in given.values():
        listed = ", ".join(f"{name} has {length}" for name, length in given.items())
        raise ValueError(f"A sweep needs one value for all members, or one for each, but {listed}.")
    return max(given.values(), default=1)


def _kind(shape: Any) -> tuple:
    if isinstance(shape, Network):
        check_one_network(shape)
        return atlas_of(shape), shape.nodes.dtype
    check_single(shape)
    return shape.degree, shape.closed, shape.nodes.shape, shape.nodes.dtype


def _groups(shapes: Any, count: int) -> list[tuple[np.ndarray, Any]]:
    """The members of each size, or with the same edges: their positions, and their batch."""
    if isinstance(shapes, Curve | Network):
        leaves, structure = jax.tree.flatten(shapes)
        own = [
            namespace(leaf).broadcast_to(leaf, (count, *leaf.shape[-rank:]))
            for leaf, rank in zip(leaves, (2, 1, 1), strict=False)
        ]
        return [(np.arange(count), jax.tree.unflatten(structure, own))]
    positions: dict[tuple, list[int]] = {}
    for i, shape in enumerate(shapes):
        positions.setdefault(_kind(shape), []).append(i)
    return [(np.array(own), _stacked([shapes[i] for i in own])) for own in positions.values()]


def _stacked(shapes: list[Any]) -> Any:
    if isinstance(first := shapes[0], Curve):
        return with_nodes(first, _stack([own.nodes for own in shapes]))
    return jax.tree.map(lambda *leaves: _stack(leaves), *shapes)


def _for_networks(
    models: list[Model], networks: Network, members: np.ndarray
) -> tuple[Model, Model]:
    """As `_split_models`, for these members. They share all that says how the edges are joined."""

    def on(model: Model, flow: Any) -> Model:
        return model._replace(method=dataclasses.replace(model.method, flow=flow))

    flows: list[Any] = [model.method.flow for model in models]
    varying, shared = _split_models(
        [on(*own) for own in zip(models, (f.flow for f in flows), strict=True)]
    )
    varying = jax.tree.map(lambda leaf: leaf[members], varying)
    none, wiring = eqx.partition(flows[0], False)
    own = dataclasses.replace(
        none, flow=varying.method.flow, tensions=networks.tensions, mobilities=networks.mobilities
    )
    rest = dataclasses.replace(wiring, flow=shared.method.flow, tensions=None, mobilities=None)
    enclosed = Enclosed.of(networks)
    own = dataclasses.replace(own, enclosed=enclosed._replace(faces=None))
    rest = dataclasses.replace(rest, enclosed=enclosed._replace(areas=None))
    return on(varying, own), on(shared, rest)


def _split_models(models: list[Model]) -> tuple[Model, Model]:
    """The arrays that differ between members, stacked, and all the rest."""
    if len(models) == 1:
        return eqx.partition(models[0], False)
    arrays, rest = zip(*(eqx.partition(model, eqx.is_array) for model in models), strict=True)
    if not eqx.tree_equal(*rest):
        raise ValueError(
            "The flows, schemes and stop functions of a sweep may differ only in floating-point "
            "parameters. Make a function an equinox Module with the parameter as a field, or "
            "sweep each kind apart."
        )
    return jax.tree.map(lambda *leaves: _stack(leaves), *arrays), rest[0]


def _check_bounds(models: list[Model], members: np.ndarray, nodes: Any) -> None:
    if is_traced(nodes) or all(model.method.flow.bounds is None for model in models):
        return
    for member, own in zip(members, np.asarray(nodes), strict=True):
        try:
            if (bounds := models[member % len(models)].method.flow.bounds) is not None:
                bounds.check(own)
        except ValueError as error:
            raise ValueError(f"Member {member}: {error}") from None


def sweep(
    curves: Curve | Network | Sequence[Curve | Network],
    t_end: ArrayLike | Sequence[float],
    steps: int | None = None,
    *,
    tol: ArrayLike | None = None,
    times: ArrayLike | None = None,
    flow: Flow | Sequence[Flow] | None = None,
    scheme: Scheme | Sequence[Scheme] | None = None,
    stop: Stop | Sequence[Stop] | None = None,
    remesh: bool = False,
    save_every: int | None = None,
    save_at: ArrayLike | None = None,
    t_start: ArrayLike = 0.0,
    max_step: ArrayLike | None = None,
    max_steps: int = DEFAULT_MAX_STEPS,
    throw: bool = False,
    progress: bool = False,
    devices: Sequence[Any] | None = None,
    memory_budget: int = 2**30,
) -> Any:
    """`solve` for each member, on every core and device. A failed member only gets a status.

    `curves`, `t_end`, `flow`, `scheme` and `stop` are each one value for all members, or one for
    each; `curves` may be a batched `Curve` or `Network`. Curves of one size, or networks with the
    same edges, give one `Solution` with the batch axis first, in host memory. Others give a list of
    solutions in input order.

    By default a small batch runs on the CPU and a large one on the accelerators; `devices`
    chooses. `memory_budget` bounds the working memory in bytes, apart from inputs and results.
    Under `jax.distributed` every process makes the same call and gets the whole result.
    """
    if not isinstance(curves, Curve | Network):
        curves = list(curves)
    elif curves.nodes.ndim > 3:
        raise ValueError(f"A sweep has one batch axis, not the shape {curves.nodes.shape}.")
    ends = namespace(t_end).asarray(t_end)
    if ends.ndim > 1 or ends.dtype.kind not in "iuf":
        raise ValueError("t_end must be one number, or a flat list with one for each member.")
    batch = curves.nodes.shape[:-2] if isinstance(curves, Curve | Network) else (len(curves),)
    parts: dict[str, Any] = {"flow": flow, "scheme": scheme, "stop": stop}
    lists = {name: len(part) for name, part in parts.items() if _is_list(part)}
    count = _member_count(
        curves=batch[0] if batch else None, t_end=len(ends) if ends.ndim else None, **lists
    )
    columns = [
        part if _is_list(part) else [part] * (count if lists else 1) for part in parts.values()
    ]

    @functools.cache
    def models_for(closed: bool) -> list[Model]:
        each = zip(*columns, strict=True)
        return [make_model(f, s, g, tol is not None, closed, remesh) for f, s, g in each]

    groups = _groups(curves, count)
    for own, shapes in groups:
        if isinstance(shapes, Curve):
            _check_bounds(models_for(shapes.closed), own, shapes.nodes)
    split = functools.cache(lambda closed: _split_models(models_for(closed)))

    def prepared(own: np.ndarray, shapes: Any) -> tuple[Curve, Model, Model]:
        if isinstance(shapes, Curve):
            varying, shared = split(shapes.closed)
            return shapes, jax.tree.map(lambda leaf: leaf[own], varying), shared
        models = [
            make_model(
                OnNetwork.of(shapes[0], f, g is not None), s, g, tol is not None, True, remesh
            )
            for f, s, g in zip(*columns, strict=True)
        ]
        return ring_of(shapes), *_for_networks(models, shapes, own)

    given = Plan(t_start, steps, times, save_every, tol, save_at, max_step, max_steps)
    budget = check_count("memory_budget", memory_budget)

    results, done = [], 0
    with progress_bar("sweep", progress) as report:

        def finished(members: int) -> None:
            nonlocal done
            done += members
            report(done / count)

        for own, shapes in groups:
            rings, varying, shared = prepared(own, shapes)
            own_ends = ends.astype(rings.nodes.dtype).reshape(-1)[own * ends.ndim]
            plan = checked(given, rings.nodes, own_ends)
            common = Shared(shared, plan, (rings.degree, rings.closed), budget)
            outcome = run_batch(Members(rings.nodes, own_ends, varying), common, devices, finished)
            settings = plan.settings(eqx.combine(varying, shared))
            if jax.tree.leaves(getattr(varying.method.flow, "energy", None)):
                settings = dataclasses.replace(settings, energy=None)
            found = outcome.solution(settings)
            results.append((own, found if rings is shapes else with_networks(found, shapes)))
    warn_unless_resolved(results)
    if len(results) == 1:
        return raise_on_failure(results[0][1]) if throw else results[0][1]
    solutions = {int(i): batch[j] for own, batch in results for j, i in enumerate(own)}
    return [raise_on_failure(solutions[i]) if throw else solutions[i] for i in range(count)]
