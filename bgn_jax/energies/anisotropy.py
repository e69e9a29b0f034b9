"""The stable form of a surface energy γ, after Bao, Jiang and Li (SIAM J. Numer. Anal. 61, 2023).

A prime is a derivative in the angle θ of the normal n, and t = n′.
"""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from bgn_jax._checks import is_traced, one_number
from bgn_jax._tracing import floats_as_arrays
from bgn_jax._warnings import warn

Energy = Callable[[Float[Array, " 2"]], ArrayLike]
Scalar = Float[Array, ""]

_ANGLES = 1536
# Pairs of normals are tested on every so many of those angles.
_PAIR_STRIDE = 8
# An energy is mild if k − γ is under so many times its least value.
_MILD = 4


def with_slope(energy: Energy, nx: Scalar, ny: Scalar) -> tuple[Scalar, Scalar]:
    """γ and γ′. Then ξ = γ n + γ′ t, however the function behaves off the unit circle."""

    def value(nx: Scalar, ny: Scalar) -> Scalar:
        return one_number("An energy", energy(jnp.stack([nx, ny])), nx.dtype)

    return jax.jvp(value, (nx, ny), (-ny, nx))


class Profile(NamedTuple):
    """An energy at equally spaced angles from 0."""

    nx: Any
    ny: Any
    value: Any
    slope: Any
    stiffness: Any  # γ + γ″

    @property
    def opposite(self) -> Any:
        return jnp.roll(self.value, len(self.value) // 2)

    @property
    def is_ill_posed(self) -> bool:
        return bool(self.stiffness.min() < -1e-5 * self.value.max())


def profile(energy: Energy, dtype: Any) -> Profile:
    def at(nx: Any, ny: Any) -> Profile:
        (value, slope), (_, bend) = jax.jvp(lambda *n: with_slope(energy, *n), (nx, ny), (-ny, nx))
        return Profile(nx, ny, value, slope, value + bend)

    angles = 2 * np.pi * np.arange(_ANGLES) / _ANGLES
    return jax.vmap(at)(np.cos(angles).astype(dtype), np.sin(angles).astype(dtype))


def _is_unstable(own: Profile) -> Any:
    return own.opposite > 3 * own.value * (1 + 16 * jnp.finfo(own.value.dtype).eps)


def _stabiliser(own: Profile) -> Scalar:
    """k − γ = 2 max (k₀ − γ), where k₀ is the least k for which the P1 energy never grows:

    k₀ − γ = sup_φ [(γ(θ + φ) + γ cos φ + γ′ sin φ)₊² / 4γ − γ cos²φ − γ′ sin 2φ] / sin²φ.

    k₀ itself is marginal, and rings. The result is NaN for an energy that has no stable step.
    """
    rows = jax.tree.map(lambda part: part[::_PAIR_STRIDE, None], own)
    count = len(rows.value)

    columns = jax.tree.map(jnp.transpose, rows)
    cos = rows.nx * columns.nx + rows.ny * columns.ny
    sin = rows.nx * columns.ny - rows.ny * columns.nx
    reach = jnp.maximum(columns.value + rows.value * cos + rows.slope * sin, 0)
    excess = reach**2 / (4 * rows.value) - (rows.value * cos + 2 * rows.slope * sin) * cos
    is_turned = jnp.abs(sin) > np.pi / count
    pairs = jnp.where(is_turned, excess / jnp.where(is_turned, sin, 1) ** 2, -np.inf)
    limit = own.slope**2 / own.value + own.stiffness / 2  # as φ → 0
    is_sound = (own.value > 0).all() & ~_is_unstable(own).any()
    return jnp.where(is_sound, 2 * jnp.maximum(pairs.max(), limit.max()), np.nan)


class Anisotropy(eqx.Module):
    """Z(n) = γ I − n ξᵀ − ξ nᵀ + k n nᵀ = γ t tᵀ − γ′ (n tᵀ + t nᵀ) + (k − γ) n nᵀ.

    It is an energy too, so that a run can carry it in place of γ and find k only once.
    """

    energy: Energy
    stabiliser: Scalar  # k − γ
    # The K of a further term K (δ_s·t)(φ_s·t), which resists sliding.
    drag: Scalar | None = None

    @classmethod
    def of(cls, energy: Energy, dtype: Any) -> "Anisotropy":
        return (
            energy if isinstance(energy, cls) else cls(energy, _stabiliser(profile(energy, dtype)))
        )

    def with_drag(self, share: float) -> "Anisotropy":
        """Z pulls nodes along a facet with forces of the order k, and holds them back with γ only.

        So they would crowd until an element collapses. A mild energy gets no drag.
        """
        least = profile(self.energy, self.stabiliser.dtype).value.min()
        drag = share * jnp.maximum(self.stabiliser - _MILD * least, 0)
        return Anisotropy(self.energy, self.stabiliser, jax.lax.stop_gradient(drag))

    def __call__(self, n: Float[Array, " 2"]) -> ArrayLike:
        return self.energy(n)

    def tensor(self, nx: Scalar, ny: Scalar) -> tuple[Scalar, Scalar, Scalar]:
        value, slope = with_slope(self.energy, nx, ny)
        xx, xy, yy, k = nx * nx, nx * ny, ny * ny, self.stabiliser
        # This divides by 1. XLA keeps a quotient, but would work out γ afresh for each entry.
        value, slope = value / (xx + yy), slope / (xx + yy)
        return (
            value * yy + 2 * slope * xy + k * xx,
            (k - value) * xy + slope * (yy - xx),
            value * xx - 2 * slope * xy + k * yy,
        )


_profile = eqx.filter_jit(profile)


def checked_profile(energy: Any) -> Profile | None:
    """The profile of an energy that is smooth and positive, or None if it is traced."""
    if not callable(energy) or isinstance(energy, type):
        raise ValueError(
            "energy must be a function of a unit normal, or an instance such as "
            f"energies.KFold(4, 0.05), not {energy!r}."
        )
    own = _profile(floats_as_arrays(energy), jnp.result_type(float))
    if is_traced(own.value):
        return None
    own = jax.device_get(own)
    if (bad := ~(own.value > 0) | np.isinf(own.value)).any():
        raise ValueError(
            f"An energy must be positive and finite, but {_where(bad)} it is "
            f"{own.value[bad][0]:.3g}. Lower its strength, or add a constant."
        )
    if (bad := ~np.isfinite(own.stiffness + own.slope)).any():
        raise ValueError(
            f"An energy must be smooth, but {_where(bad)} it has no second derivative. Round off "
            "its cusps, as energies.Faceted does."
        )
    return own


def _where(flags: np.ndarray) -> str:
    return f"at the normal's angle {360 * np.argmax(flags) / len(flags):.0f}°"


def check_energy(energy: Any, angles: Iterable[Any] = ()) -> None:
    """`angles` are those of the walls that it meets."""
    if energy is None or (own := checked_profile(energy)) is None:
        return
    if (bad := np.asarray(_is_unstable(own))).any():
        raise ValueError(
            f"This energy has no stable step: that needs 3 γ(n) ≥ γ(−n), which fails "
            f"{_where(bad)}. Make it less lopsided."
        )
    wetting = max((abs(np.sin(np.pi / 2 - a)) for a in angles if not is_traced(a)), default=0)
    if wetting > (1 + 1e-6) * own.value.max():
        warn(
            f"No contact angle balances this wall: |cos(angle)| is {wetting:.3g}, but the energy "
            f"is at most {own.value.max():.3g}. Keep the energy near 1, and scale the time.",
            stacklevel=5,
        )
    if own.is_ill_posed:
        warn(
            f"This energy makes the flow ill-posed: γ + γ″ is {own.stiffness.min():.3g} "
            f"{_where(own.stiffness == own.stiffness.min())}. Corners form, and the result "
            "depends on the mesh. For KFold, keep the strength under 1 / (folds² − 1).",
            stacklevel=5,
        )
