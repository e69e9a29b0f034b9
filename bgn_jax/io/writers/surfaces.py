"""Surfaces of revolution as triangles, about the z axis, and as binary STL."""

import numpy as np
import shapely
from jaxtyping import Float, Int

from bgn_jax.fem.points import Points, as_line
from bgn_jax.io.outline import Outline
from bgn_jax.topology.paths import as_complex, measure

_SIDES = 64
# Profile points that matter less than this share of its size are dropped. The sides err by 1e-3.
_DETAIL = 5e-5
_ROUNDING = 1e-12
_FACET = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("spare", "<u2")])


def _outward(line: Points) -> Points:
    """Counterclockwise, by the volume π ∫ r² dz."""
    return line[::-1] if measure(as_complex(line), revolves=True) < 0 else line


def revolved(
    profile: Points, closed: bool, dtype: type = np.float64
) -> tuple[Float[np.ndarray, "vertices 3"], Int[np.ndarray, "triangles 3"]]:
    """The triangles face outward. A pole is one vertex, as are those that `dtype` can't part."""
    size = np.ptp(profile, axis=0).max()
    if profile[:, 0].min() < -_DETAIL * size:
        raise ValueError("Only a profile with r = x ≥ 0 can be written as a surface of revolution.")
    line = shapely.simplify(shapely.linestrings(as_line(profile, closed)), _DETAIL * size)
    r, z = _outward(shapely.get_coordinates(line)).T
    is_end = np.isin(np.arange(len(r)), [] if closed else [0, len(r) - 1])
    r = np.where(r <= np.where(is_end, _DETAIL, _ROUNDING) * size, 0, r)
    around = r[:, None] * np.exp(2j * np.pi * np.arange(_SIDES) / _SIDES)
    grid = np.stack([around.real, around.imag, z[:, None] + 0 * around.real], axis=-1) + 0.0
    vertices, index = np.unique(grid.reshape(-1, 3).astype(dtype), axis=0, return_inverse=True)
    own = index.reshape(-1, _SIDES)
    beside = np.roll(own, -1, axis=1)
    halves = (own[:-1], beside[:-1], own[1:]), (beside[:-1], beside[1:], own[1:])
    triangles = np.concatenate([np.stack(half, axis=-1).reshape(-1, 3) for half in halves])
    return vertices, triangles[(triangles != np.roll(triangles, 1, axis=1)).all(axis=1)]


def _corners(profile: Outline) -> Float[np.ndarray, "triangles 3 3"]:
    """Outward from a hole is into it."""
    vertices, triangles = revolved(profile.points, profile.closed, np.float32)
    return vertices[triangles[:, ::-1] if profile.place.get("hole") else triangles].astype(float)


def to_stl(profiles: list[Outline]) -> bytes:
    corners = np.concatenate(list(map(_corners, profiles)))
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    lengths = np.linalg.norm(normals, axis=1, keepdims=True)
    facets = np.zeros(len(corners), _FACET)
    facets["normal"], facets["corners"] = normals / np.where(lengths > 0, lengths, 1), corners
    return b"bgn-jax".ljust(80) + len(facets).to_bytes(4, "little") + facets.tobytes()
