"""A closed finite element curve."""

import functools
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

from bgn_jax._checks import check_count, is_traced
from bgn_jax._host import as_jax_array, indexed, is_on_host, placed_like
from bgn_jax._tracing import floats_as_arrays
from bgn_jax.fem import measures, outline
from bgn_jax.fem.arclength import labels_at_arclength
from bgn_jax.fem.assembly import turning_number
from bgn_jax.fem.mesh import check_size, mesh_breaks
from bgn_jax.fem.reference import basis, default_quadrature, gauss, node_labels
from bgn_jax.fem.resample import resample

# Up to this many numbers, NumPy measures a curve in a hundredth of the time of a compilation.
_MAX_HOST_SIZE = 2**16


class Curve(eqx.Module):
    """A closed curve that is a polynomial of degree k on each element.

    `nodes` has shape (elements · degree, 2): the Gauss–Lobatto nodes in order, without a
    repeated end point, used exactly as given. Leading axes make a batch, which can be indexed.
    """

    nodes: Float[Array, "*batch nodes 2"]
    degree: int = eqx.field(static=True)

    def __init__(self, nodes: Float[ArrayLike, "*batch nodes 2"], degree: int = 1):
        self.degree = check_count("degree", degree)
        nodes = as_jax_array(nodes)
        if nodes.ndim < 2 or nodes.shape[-1] != 2:
            raise ValueError(
                f"nodes must have shape (n, 2), one x, y row a node, not {nodes.shape}."
            )
        if jnp.issubdtype(nodes.dtype, jnp.integer):
            nodes = nodes.astype(float)
        if nodes.dtype not in (jnp.float32, jnp.float64):
            raise ValueError(f"nodes must be float32 or float64, not {nodes.dtype}.")
        count = nodes.shape[-2]
        if count % degree or count < 3 * degree:
            raise ValueError(
                f"{count} nodes don't fit degree {degree}: the count must be a multiple of the "
                f"degree, for at least 3 elements. Curve.from_points(points, elements=..., "
                f"degree={degree}) resamples."
            )
        self.nodes = nodes

    @classmethod
    def from_function(
        cls,
        f: Callable[[Any], Any],
        elements: int | None = None,
        degree: int = 2,
        arclength: bool = True,
        breaks: Float[ArrayLike, " breaks"] | None = None,
    ) -> "Curve":
        """Interpolates f, which maps labels (n,) in [0, 1) to points (n, 2).

        With `arclength`, the mesh lies in normalised arclength from f(0), and otherwise in f's
        own labels. It has `elements` equal elements (64 by default), or elements that end at
        `breaks`, which rise from 0 to 1.
        """
        degree = check_count("degree", degree)
        labels = node_labels(mesh_breaks(elements, degree, breaks), degree)
        f = outline.checked_function(f)
        if arclength:
            labels = labels_at_arclength(f, labels)
        return cls(f(labels), degree)

    @classmethod
    def from_points(cls, points: Any, elements: int | None = None, degree: int = 1) -> "Curve":
        """A counterclockwise curve from an (n, 2) array or a shapely outline.

        Repeated consecutive points and a repeated end point are dropped. The others become the
        nodes, unless `elements` asks for resampling, which keeps corners. A curve that touches
        or crosses itself gets a warning.
        """
        degree = check_count("degree", degree)
        if elements is not None:
            check_size(elements, degree)
        if is_traced(points):
            raise ValueError("from_points can't clean a traced array: use Curve(nodes) instead.")
        cleaned = outline.clean(points)
        nodes = cleaned if elements is None else resample(cleaned, elements, degree)
        curve = cls(outline.in_precision_of(points, nodes), degree)
        kept = np.asarray(curve.nodes)
        if kept.dtype == np.float32 and (kept == np.roll(kept, 1, axis=0)).all(axis=1).any():
            raise ValueError(
                "float32 can't tell neighbouring nodes apart. Move the outline to the origin, or "
                'give float64 points after jax.config.update("jax_enable_x64", True).'
            )
        outline.warn_unless_simple(cleaned)
        return curve

    @property
    def elements(self) -> int:
        return self.nodes.shape[-2] // self.degree

    def __getitem__(self, index: Any) -> "Curve":
        if self.nodes.ndim == 2:
            raise TypeError("Only a batch of curves can be indexed; index curve.nodes instead.")
        if isinstance(index, int) and not -len(self.nodes) <= index < len(self.nodes):
            raise IndexError(f"Index {index} is outside a batch of {len(self.nodes)} curves.")
        return jax.tree.map(lambda nodes: indexed(nodes, index), self)

    def length(self) -> Float[Array, "*batch"]:
        """∫ |x′| dρ."""
        return _length(self.nodes, self.degree)

    def area(self) -> Float[Array, "*batch"]:
        """The signed area ½ ∫ x × x′ dρ, positive for a counterclockwise curve."""
        return _area(self.nodes, self.degree)

    def mesh_ratio(self) -> Float[Array, "*batch"]:
        """The longest element's length over the shortest's."""
        return _mesh_ratio(self.nodes, self.degree)

    def normals(self) -> Float[Array, "*batch nodes 2"]:
        """The unit normal J x′ / |x′|, outward if counterclockwise; between elements, the mean."""
        return measures.measure(measures.normals, self.nodes, self.degree)

    def curvature(self) -> Float[Array, "*batch nodes"]:
        """The κ with (κ n, φ)_h = (x_s, φ_s) along each node's normal; 1 / r on a circle."""
        return measures.measure(measures.curvature, self.nodes, self.degree)

    def weights(self) -> Float[Array, "*batch nodes"]:
        """The lumped masses: ∫ f ds is the sum of the weights times f at the nodes."""
        return measures.measure(measures.weights, self.nodes, self.degree)

    def turning_number(self) -> Int[Array, "*batch"]:
        """∫ κ ds / 2π of the polygon through the nodes: 1 if simple and counterclockwise."""
        return measures.measure(turning_number, self.nodes, self.degree)

    def bending_energy(self) -> Float[Array, "*batch"]:
        """½ ∫ κ² ds, from `curvature` and `weights`."""
        return measures.measure(measures.bending_energy, self.nodes, self.degree)

    def energy(self, gamma: Callable[[Array], ArrayLike]) -> Float[Array, "*batch"]:
        """∫ γ(n) ds, for a function of one unit normal such as those of `energies`."""
        if not callable(gamma):
            raise ValueError(f"gamma must be a function of a unit normal, not {gamma!r}.")
        return measures.measure(measures.energy, self.nodes, self.degree, floats_as_arrays(gamma))

    def sample(self, per_element: int) -> Float[Array, "*batch points 2"]:
        """Points on the curve, at `per_element` equally spaced labels in each element."""
        return _sample(self.nodes, self.degree, check_count("per_element", per_element))


def evaluate(
    nodes: Float[Array, "*batch nodes components"],
    degree: int,
    points: Float[np.ndarray, " points"],
    derivative: int = 0,
) -> Float[Array, "*batch elements points components"]:
    """A finite element function, or a derivative, at `points` of each reference element."""
    xp = np if isinstance(nodes, np.ndarray) else jnp
    local = nodes.reshape(*nodes.shape[:-2], -1, degree, nodes.shape[-1])
    first = local[..., :1, :]
    offsets = xp.concatenate([local[..., 1:, :], xp.roll(first, -1, axis=-3)], axis=-2) - first
    table = basis(degree, points, derivative)[:, 1:].astype(nodes.dtype)
    precision = {} if xp is np else {"precision": "highest"}
    values = xp.einsum("pj,...jc->...pc", table, offsets, **precision)
    return values if derivative else first + values


def _compiled_if_worth_it(f: Callable[..., Any]) -> Callable[..., Any]:
    """f(xp, nodes, *counts), in NumPy on a small curve, and otherwise compiled."""
    compiled = jax.jit(lambda nodes, counts: f(jnp, nodes, *counts), static_argnums=1)

    def either(nodes: Array, *counts: int) -> Any:
        if nodes.size > _MAX_HOST_SIZE or not is_on_host(nodes):
            return compiled(nodes, counts)
        with np.errstate(all="ignore"):
            return placed_like(nodes, f(np, np.asarray(nodes), *counts))

    return either


def _integrals(values: Any, weights: np.ndarray) -> Any:
    return (values * weights.astype(values.dtype).reshape((1,) * (values.ndim - 1) + (-1,))).sum(-1)


def _element_lengths(xp: Any, nodes: Array, degree: int) -> Array:
    points, weights = gauss(default_quadrature(degree))
    v = evaluate(nodes, degree, points, 1)
    return _integrals(xp.sqrt(v[..., 0] ** 2 + v[..., 1] ** 2), weights)


@_compiled_if_worth_it
def _length(xp: Any, nodes: Array, degree: int) -> Array:
    return _element_lengths(xp, nodes, degree).sum(-1)


@_compiled_if_worth_it
def _mesh_ratio(xp: Any, nodes: Array, degree: int) -> Array:
    lengths = _element_lengths(xp, nodes, degree)
    return lengths.max(-1) / lengths.min(-1)


@_compiled_if_worth_it
def _area(xp: Any, nodes: Array, degree: int) -> Array:
    points, weights = gauss(degree)
    x = evaluate(nodes - nodes[..., :1, :], degree, points)
    v = evaluate(nodes, degree, points, 1)
    return _integrals(x[..., 0] * v[..., 1] - x[..., 1] * v[..., 0], weights).sum(-1) / 2


@_compiled_if_worth_it
def _sample(xp: Any, nodes: Array, degree: int, per_element: int) -> Array:
    points = evaluate(nodes, degree, np.arange(per_element) / per_element)
    return points.reshape(*nodes.shape[:-2], -1, 2)


def host_curve(nodes: np.ndarray, degree: int) -> Curve:
    """A curve whose nodes stay in NumPy, in their precision."""
    return jax.tree.unflatten(_structure(degree), [nodes])


@functools.cache
def _structure(degree: int) -> Any:
    return jax.tree.structure(Curve(np.zeros((3 * degree, 2), np.float32), degree))


def points_per_element(degree: int) -> int:
    """Enough for a polygon to stand in for the curve."""
    return 1 if degree == 1 else 4 * degree


def polyline(curve: Curve, per_element: int | None = None) -> Float[np.ndarray, "points 2"]:
    """Points that trace one curve closely enough to draw or store. Compiles nothing."""
    count = per_element or points_per_element(curve.degree)
    nodes: Any = np.asarray(curve.nodes, float)
    return np.asarray(evaluate(nodes, curve.degree, np.arange(count) / count)).reshape(-1, 2)


def check_single(curve: Any) -> None:
    if not isinstance(curve, Curve):
        raise ValueError(
            f"Expected a Curve, not {type(curve).__name__}. Make one with Curve.from_points."
        )
    if curve.nodes.ndim != 2:
        raise ValueError(
            f"Expected one curve, not a batch of shape {curve.nodes.shape}. "
            "Use bgn_jax.sweep or jax.vmap."
        )
