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
from bgn_jax.fem.curve import Curve, check_single
from bgn_jax.flows.base import Flow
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


def _groups(curves: Curve | Sequence[Curve], count: int) -> list[tuple[np.ndarray, Any, Curve]]:
    """The members of each size: their positions, their nodes, and one of them."""
    if isinstance(curves, Curve):
        xp, nodes = namespace(curves.nodes), curves.nodes
        return [(np.arange(count), xp.broadcast_to(nodes, (count, *nodes.shape[-2:])), curves)]
    positions: dict[tuple, list[int]] = {}
    for i, curve in enumerate(curves):
        check_single(curve)
        kind = curve.degree, curve.closed, curve.nodes.shape, curve.nodes.dtype
        positions.setdefault(kind, []).append(i)
    return [
        (np.array(own), _stack([curves[i].nodes for i in own]), curves[own[0]])
        for own in positions.values()
    ]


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
    curves: Curve | Sequence[Curve],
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
    each; `curves` may be a batched `Curve`. Curves of one size give one `Solution` with the batch
    axis first, in host memory. Mixed sizes give a list of solutions in input order.

    By default a small batch runs on the CPU and a large one on the accelerators; `devices`
    chooses. `memory_budget` bounds the working memory in bytes, apart from inputs and results.
    Under `jax.distributed` every process makes the same call and gets the whole result.
    """
    if not isinstance(curves, Curve):
        curves = list(curves)
    elif curves.nodes.ndim > 3:
        raise ValueError(f"A sweep has one batch axis, not the shape {curves.nodes.shape}.")
    ends = namespace(t_end).asarray(t_end)
    if ends.ndim > 1 or ends.dtype.kind not in "iuf":
        raise ValueError("t_end must be one number, or a flat list with one for each member.")
    batch = curves.nodes.shape[:-2] if isinstance(curves, Curve) else (len(curves),)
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
    for own, nodes, example in groups:
        _check_bounds(models_for(example.closed), own, nodes)
    split = functools.cache(lambda closed: _split_models(models_for(closed)))
    given = Plan(t_start, steps, times, save_every, tol, save_at, max_step, max_steps)
    budget = check_count("memory_budget", memory_budget)

    results, done = [], 0
    with progress_bar("sweep", progress) as report:

        def finished(members: int) -> None:
            nonlocal done
            done += members
            report(done / count)

        for own, nodes, example in groups:
            varying, shared = split(example.closed)
            own_ends = ends.astype(nodes.dtype).reshape(-1)[own * ends.ndim]
            plan = checked(given, nodes, own_ends)
            members = Members(nodes, own_ends, jax.tree.map(lambda a, own=own: a[own], varying))
            common = Shared(shared, plan, (example.degree, example.closed), budget)
            outcome = run_batch(members, common, devices, finished)
            settings = plan.settings(eqx.combine(varying, shared))
            if jax.tree.leaves(varying.method.flow):
                settings = dataclasses.replace(settings, energy=None)
            results.append((own, outcome.solution(settings)))
    warn_unless_resolved(results)
    if len(results) == 1:
        return raise_on_failure(results[0][1]) if throw else results[0][1]
    solutions = {int(i): batch[j] for own, batch in results for j, i in enumerate(own)}
    return [raise_on_failure(solutions[i]) if throw else solutions[i] for i in range(count)]
