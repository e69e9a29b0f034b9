"""What the loops need of JAX's transformations."""

import functools
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import ClosedJaxpr, jaxpr_as_fun
from jaxtyping import Array

from bgn_jax._checks import is_traced


def hoisted(f: Callable[..., Any], *example: Any) -> Callable[..., Any]:
    """f as a pytree of the traced values that it closes over, which a derivative rule must see."""
    program, shapes = jax.make_jaxpr(f, return_shape=True)(*varying_alike(example))
    traced, constants = eqx.partition(list(program.consts), is_traced)
    jaxpr, structure = program.jaxpr, jax.tree.structure(shapes)

    def call(traced: list[Any], *args: Any) -> Any:
        whole = jaxpr_as_fun(ClosedJaxpr(jaxpr, eqx.combine(traced, constants)))
        return jax.tree.unflatten(structure, whole(*jax.tree.leaves(varying_alike(args))))

    return jax.tree_util.Partial(call, traced)


def floats_as_arrays(tree: Any) -> Any:
    """As arrays, parameters can change without another compilation."""
    leaves, structure = jax.tree.flatten(tree)
    if not leaves:
        return tree
    return jax.tree.unflatten(
        structure, [np.asarray(a) if isinstance(a, float) else a for a in leaves]
    )


def uses_argument(f: Callable[..., Any], example: tuple[Any, ...], index: int) -> bool:
    """Whether f does anything with that one of its array arguments."""
    program = jax.make_jaxpr(lambda *args: f(*args))(*example).jaxpr
    used = [*program.outvars, *(v for line in program.eqns for v in line.invars)]
    return any(v is program.invars[index] for v in used)


def with_automatic_sharding(f: Callable[..., Any]) -> Callable[..., Any]:
    """f, in which the compiler places the arrays even on a mesh with explicit axes.

    JAX can't batch a while loop over such an axis. The results are sharded like the batch.
    """

    @eqx.filter_jit
    def on_mesh(mesh: Any, args: Any) -> Any:
        arrays, rest = eqx.partition(args, eqx.is_array)
        with jax.sharding.use_abstract_mesh(mesh):
            return jax.sharding.auto_axes(
                lambda arrays: f(*eqx.combine(arrays, rest)),
                axes=mesh.explicit_axes,
                out_sharding=jax.P(),
            )(arrays)

    @functools.wraps(f)
    def call(*args: Any) -> Any:
        arrays = (a for a in jax.tree.leaves(args) if isinstance(a, jax.Array))
        meshes = [jax.sharding.get_abstract_mesh(), *(jax.typeof(a).sharding.mesh for a in arrays)]
        explicit = [mesh for mesh in meshes if mesh.explicit_axes]
        return on_mesh(explicit[0], args) if explicit else f(*args)

    return call


@jax.custom_batching.custom_vmap
def any_member(flag: Array) -> Array:
    """One answer for a whole batch. A loop bound that differs by member would cost a select of
    every array at every step.
    """
    return flag


@any_member.def_vmap
def _any_member_of_batch(size: int, batched: list[bool], flags: Array) -> tuple[Array, bool]:
    return any_member(flags.any()), False


def differentiable_if(condition: Array, values: Any) -> Any:
    """The values. Otherwise their derivative is selected away, even where it is NaN."""

    def gate(value: Array) -> Array:
        if not eqx.is_inexact_array(value):
            return value
        return jnp.where(condition, value, jax.lax.stop_gradient(value))

    return jax.tree.map(gate, values)


def batched_like(inputs: Any, values: Any) -> Any:
    """The values, batched under `vmap` if any input is.

    JAX needs that of a function with a derivative rule whose tangent depends on those inputs.
    """
    flag = jnp.stack([jnp.any(jnp.ravel(a)[:1]) for a in jax.tree.leaves(inputs)]).any()
    return jax.tree.map(lambda value: jnp.where(flag, value, value), values)


def is_in_shard_map() -> bool:
    return bool(jax.sharding.get_abstract_mesh().manual_axes)


def varying_alike(values: Any) -> Any:
    """The values. Inside `shard_map` all then vary between devices if one does, as a loop's
    state must from its start.
    """
    if not is_in_shard_map():
        return values
    arrays, rest = eqx.partition(values, eqx.is_array)
    return eqx.combine(batched_like(arrays, arrays), rest)


def variation(value: Array) -> Array:
    """0, with the derivatives of `value`."""
    return value - jax.lax.stop_gradient(value)
