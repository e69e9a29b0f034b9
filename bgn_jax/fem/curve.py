"""A finite element curve."""

import functools
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Real

from bgn_jax._checks import check_count, check_flag, is_traced, namespace
from bgn_jax._host import as_jax_array, indexed, is_on_host, placed_like
from bgn_jax._tracing import floats_as_arrays
from bgn_jax.fem import measures
from bgn_jax.fem.arclength import labels_at_arclength
from bgn_jax.fem.assembly import nodes_of, to_coordinates, turning_number
from bgn_jax.fem.mesh import check_size, mesh_breaks
from bgn_jax.fem.points import as_line, checked_function, clean, in_precision_of, warn_unless_simple
from bgn_jax.fem.reference import basis, default_quadrature, gauss, node_labels
from bgn_jax.fem.resample import resample
from bgn_jax.linalg.field import Ghosted

# Up to this many numbers, NumPy measures a curve in a hundredth of the time of a compilation.
_MAX_HOST_SIZE = 2**16


class Curve(eqx.Module):
    """A curve that is a polynomial of degree k on each element.

    `nodes` has shape (elements · degree, 2): the Gauss–Lobatto nodes in order, without a
    repeated end point, used exactly as given. Leading axes make a batch, which can be indexed.
    With `closed=False` the curve is open, and has one more node.
    """

    nodes: Float[Array, "*batch nodes 2"]
    degree: int = eqx.field(static=True)
    closed: bool = eqx.field(static=True)

    def __init__(
        self, nodes: Float[ArrayLike, "*batch nodes 2"], degree: int = 1, closed: bool = True
    ):
        self.degree, self.closed = check_count("degree", degree), check_flag("closed", closed)
        nodes = as_jax_array(nodes)
        if nodes.ndim < 2 or nodes.shape[-1] != 2:
            raise ValueError(
                f"nodes must have shape (n, 2), one x, y row a node, not {nodes.shape}."
            )
        if jnp.issubdtype(nodes.dtype, jnp.integer):
            nodes = nodes.astype(float)
        if nodes.dtype not in (jnp.float32, jnp.float64):
            raise ValueError(f"nodes must be float32 or float64, not {nodes.dtype}.")
        count = nodes.shape[-2] - (not closed)
        if count % degree or count < 3 * degree:
            raise ValueError(
                f"{nodes.shape[-2]} nodes don't fit degree {degree}: the count must be "
                f"{'' if closed else 'one more than '}a multiple of the degree, for at least 3 "
                f"elements. Curve.from_points(points, elements=..., degree={degree}) resamples."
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
        closed: bool = True,
    ) -> "Curve":
        """Interpolates f, which maps labels (n,) in [0, 1) to points (n, 2).

        With `arclength`, the mesh lies in normalised arclength from f(0), and otherwise in f's
        own labels. It has `elements` equal elements (64 by default), or elements that end at
        `breaks`, which rise from 0 to 1. An open curve ends at f(1).
        """
        degree = check_count("degree", degree)
        labels = node_labels(mesh_breaks(elements, degree, breaks), degree)
        f = checked_function(f)
        if arclength:
            labels = labels_at_arclength(f, labels, closed)
        return cls(f(labels if closed else namespace(labels).append(labels, 1.0)), degree, closed)

    @classmethod
    def from_points(
        cls, points: Any, elements: int | None = None, degree: int = 1, closed: bool = True
    ) -> "Curve":
        """A counterclockwise curve from an (n, 2) array or a shapely outline.

        Repeated consecutive points and a repeated end point are dropped. The others become the
        nodes, unless `elements` asks for resampling, which keeps corners. A curve that touches
        or crosses itself gets a warning. An open one keeps its direction and both end points.
        """
        degree = check_count("degree", degree)
        if elements is not None:
            check_size(elements, degree)
        if is_traced(points):
            raise ValueError("from_points can't clean a traced array: use Curve(nodes) instead.")
        return cls(nodes_from_points(points, elements, degree, closed), degree, closed)

    @property
    def elements(self) -> int:
        return (self.nodes.shape[-2] - (not self.closed)) // self.degree

    def __getitem__(self, index: Any) -> "Curve":
        if self.nodes.ndim == 2:
            raise TypeError("Only a batch of curves can be indexed; index curve.nodes instead.")
        if isinstance(index, int) and not -len(self.nodes) <= index < len(self.nodes):
            raise IndexError(f"Index {index} is outside a batch of {len(self.nodes)} curves.")
        return jax.tree.map(lambda nodes: indexed(nodes, index), self)

    def length(self) -> Float[Array, "*batch"]:
        """∫ |x′| dρ."""
        return _length(self)

    def area(self) -> Float[Array, "*batch"]:
        """The signed area ½ ∫ x × x′ dρ, positive if counterclockwise. A chord closes a gap."""
        return _area(self)

    def surface_area(self) -> Float[Array, "*batch"]:
        """2π ∫ r ds, of the surface that the profile (r, z) sweeps out about the axis r = 0."""
        return _surface_area(self)

    def volume(self) -> Float[Array, "*batch"]:
        """π ∫ r² dz, inside that surface and flat lids at its ends; signed like `area`."""
        return _volume(self)

    def mesh_ratio(self) -> Float[Array, "*batch"]:
        """The longest element's length over the shortest's."""
        return _mesh_ratio(self)

    def normals(self) -> Float[Array, "*batch nodes 2"]:
        """The unit normal J x′ / |x′|, outward if counterclockwise; between elements, the mean."""
        return measures.measure(measures.normals, self)

    def curvature(self) -> Float[Array, "*batch nodes"]:
        """The κ with (κ n, φ)_h = (x_s, φ_s) along each node's normal; 1 / r on a circle."""
        return measures.measure(measures.curvature, self)

    def weights(self) -> Float[Array, "*batch nodes"]:
        """The lumped masses: ∫ f ds is the sum of the weights times f at the nodes."""
        return measures.measure(measures.weights, self)

    def turning_number(self) -> Real[Array, "*batch"]:
        """∫ κ ds / 2π of the polygon through the nodes: 1 if simple and counterclockwise.

        It is an integer only if the curve is closed.
        """
        return measures.measure(turning_number, self)

    def bending_energy(self) -> Float[Array, "*batch"]:
        """½ ∫ κ² ds, from `curvature` and `weights`."""
        return measures.measure(measures.bending_energy, self)

    def energy(self, gamma: Callable[[Array], ArrayLike]) -> Float[Array, "*batch"]:
        """∫ γ(n) ds, for a function of one unit normal such as those of `energies`."""
        if not callable(gamma):
            raise ValueError(f"gamma must be a function of a unit normal, not {gamma!r}.")
        return measures.measure(measures.energy, self, floats_as_arrays(gamma))

    def sample(self, per_element: int) -> Float[Array, "*batch points 2"]:
        """Points on the curve, at `per_element` equally spaced labels in each element.

        The last node of an open curve follows them.
        """
        return _sample(self, check_count("per_element", per_element))


def nodes_from_points(points: Any, elements: int | None, degree: int, closed: bool) -> np.ndarray:
    """Those of `Curve.from_points`, in the precision that JAX will give them."""
    cleaned = clean(points, closed)
    nodes = cleaned if elements is None else resample(cleaned, elements, degree, closed)
    nodes = in_precision_of(points, nodes)
    nodes = nodes.astype(jax.dtypes.canonicalize_dtype(nodes.dtype))
    if nodes.dtype == np.float32 and not np.diff(as_line(nodes, closed), axis=0).any(axis=1).all():
        raise ValueError(
            "float32 can't tell neighbouring nodes apart. Move the outline to the origin, or "
            'give float64 points after jax.config.update("jax_enable_x64", True).'
        )
    warn_unless_simple(cleaned, closed)
    return nodes


def evaluate(
    nodes: Float[Array, "*batch nodes components"],
    degree: int,
    points: Float[np.ndarray, " points"],
    derivative: int = 0,
    closed: bool = True,
) -> Float[Array, "*batch elements points components"]:
    """A finite element function, or a derivative, at `points` of each reference element."""
    xp = np if isinstance(nodes, np.ndarray) else jnp
    own = nodes if closed else nodes[..., :-1, :]
    local = own.reshape(*nodes.shape[:-2], -1, degree, nodes.shape[-1])
    first = local[..., :1, :]
    last = xp.roll(first, -1, axis=-3) if closed else nodes[..., degree::degree, None, :]
    offsets = xp.concatenate([local[..., 1:, :], last], axis=-2) - first
    table = basis(degree, points, derivative)[:, 1:].astype(nodes.dtype)
    precision = {} if xp is np else {"precision": "highest"}
    values = xp.einsum("pj,...jc->...pc", table, offsets, **precision)
    return values if derivative else first + values


def on_elements(curve: Curve, points: Float[np.ndarray, " points"], derivative: int = 0) -> Any:
    """`evaluate` for a curve."""
    return evaluate(curve.nodes, curve.degree, points, derivative, curve.closed)


def with_nodes(curve: Curve, nodes: Any) -> Curve:
    """A curve of the same kind. Nodes in NumPy stay there, in their precision."""
    return host_curve(nodes, curve.degree, curve.closed)


def one_like(curve: Curve) -> Curve:
    """The shape and type of one curve of a batch, for tracing."""
    return with_nodes(curve, jax.ShapeDtypeStruct(curve.nodes.shape[-2:], curve.nodes.dtype))


def curve_of(x: Ghosted) -> Curve:
    return Curve(nodes_of(x), x.degree, x.closed)


def coordinates_of(curve: Curve) -> Ghosted:
    return to_coordinates(curve.nodes, curve.degree, curve.closed)


def _compiled_if_worth_it(f: Callable[..., Any]) -> Callable[..., Any]:
    """f(xp, curve, *counts), in NumPy on a small curve, and otherwise compiled."""
    compiled = jax.jit(lambda curve, counts: f(jnp, curve, *counts), static_argnums=1)

    def either(curve: Curve, *counts: int) -> Any:
        if curve.nodes.size > _MAX_HOST_SIZE or not is_on_host(curve.nodes):
            return compiled(curve, counts)
        with np.errstate(all="ignore"):
            found = f(np, with_nodes(curve, np.asarray(curve.nodes)), *counts)
        return placed_like(curve.nodes, found)

    return either


def _integrals(values: Any, weights: np.ndarray) -> Any:
    return (values * weights.astype(values.dtype).reshape((1,) * (values.ndim - 1) + (-1,))).sum(-1)


def _speeds(xp: Any, curve: Curve, points: np.ndarray) -> Array:
    v = on_elements(curve, points, 1)
    return xp.sqrt(v[..., 0] ** 2 + v[..., 1] ** 2)


def _element_lengths(xp: Any, curve: Curve) -> Array:
    points, weights = gauss(default_quadrature(curve.degree))
    return _integrals(_speeds(xp, curve, points), weights)


@_compiled_if_worth_it
def _length(xp: Any, curve: Curve) -> Array:
    return _element_lengths(xp, curve).sum(-1)


@_compiled_if_worth_it
def _mesh_ratio(xp: Any, curve: Curve) -> Array:
    lengths = _element_lengths(xp, curve)
    return lengths.max(-1) / lengths.min(-1)


@_compiled_if_worth_it
def _area(xp: Any, curve: Curve) -> Array:
    """About the first node, where a chord adds nothing."""
    points, weights = gauss(curve.degree)
    x = on_elements(with_nodes(curve, curve.nodes - curve.nodes[..., :1, :]), points)
    v = on_elements(curve, points, 1)
    return _integrals(x[..., 0] * v[..., 1] - x[..., 1] * v[..., 0], weights).sum(-1) / 2


@_compiled_if_worth_it
def _surface_area(xp: Any, curve: Curve) -> Array:
    points, weights = gauss(default_quadrature(curve.degree))
    r = on_elements(curve, points)[..., 0]
    return 2 * np.pi * _integrals(r * _speeds(xp, curve, points), weights).sum(-1)


@_compiled_if_worth_it
def _volume(xp: Any, curve: Curve) -> Array:
    points, weights = gauss(2 * curve.degree)
    r, rise = on_elements(curve, points)[..., 0], on_elements(curve, points, 1)[..., 1]
    return np.pi * _integrals(r * r * rise, weights).sum(-1)


def _sampled(xp: Any, curve: Curve, per_element: int) -> Array:
    nodes = curve.nodes
    points = on_elements(curve, np.arange(per_element) / per_element)
    points = points.reshape(*nodes.shape[:-2], -1, 2)
    return points if curve.closed else xp.concatenate([points, nodes[..., -1:, :]], axis=-2)


_sample = _compiled_if_worth_it(_sampled)


def host_curve(nodes: np.ndarray, degree: int, closed: bool = True) -> Curve:
    """A curve whose nodes stay in NumPy, in their precision."""
    return jax.tree.unflatten(_structure(degree, closed), [nodes])


@functools.cache
def _structure(degree: int, closed: bool) -> Any:
    nodes = np.zeros((3 * degree + (not closed), 2), np.float32)
    return jax.tree.structure(Curve(nodes, degree, closed))


def points_per_element(degree: int) -> int:
    """Enough for a polygon to stand in for the curve."""
    return 1 if degree == 1 else 4 * degree


def polyline(curve: Curve, per_element: int | None = None) -> Float[np.ndarray, "points 2"]:
    """Points that trace one curve closely enough to draw or store. Compiles nothing."""
    count = per_element or points_per_element(curve.degree)
    return np.asarray(_sampled(np, with_nodes(curve, np.asarray(curve.nodes, float)), count))


def check_single(curve: Any) -> None:
    if not isinstance(curve, Curve):
        raise ValueError(
            f"Expected a Curve, not {type(curve).__name__}. Make one with Curve.from_points, or "
            "give a list of them to sweep or track."
        )
    if curve.nodes.ndim != 2:
        raise ValueError(
            f"Expected one curve, not a batch of shape {curve.nodes.shape}. "
            "Use bgn_jax.sweep or jax.vmap."
        )


def check_closed(curve: Any, what: str) -> None:
    check_single(curve)
    if not curve.closed:
        raise ValueError(f"{what} has no form for open curves. Give a closed one.")
