"""The built-in surface energies, and their names in commands and stored files."""

from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from bgn_jax._checks import (
    as_float,
    check_count,
    check_positive,
    check_scalar,
    is_traced,
    namespace,
)

Normal = Float[Array, " 2"]
ENERGY_NAMES = "k-fold:FOLDS,STRENGTH[,PHASE], ellipsoidal:GXX,GXY,GYY, faceted:SIDES[,EPSILON]"
CUSTOM = "custom"


class KFold(eqx.Module):
    """γ = 1 + strength · cos(folds · (θ − phase)), with n = (cos θ, sin θ).

    The flow is well-posed up to a strength of 1 / (folds² − 1).
    """

    folds: int = eqx.field(static=True)
    strength: ArrayLike = eqx.field(converter=as_float)
    phase: ArrayLike = eqx.field(default=0.0, converter=as_float)

    def __check_init__(self) -> None:
        check_count("folds", self.folds)
        check_scalar("strength", self.strength)
        check_scalar("phase", self.phase)

    def __call__(self, n: Normal) -> Float[Array, ""]:
        # Powers of n_x + i n_y cost a fraction of an arctangent and a cosine.
        x, y = real, imaginary = n[0], n[1]
        for bit in f"{self.folds:b}"[1:]:
            real, imaginary = real * real - imaginary * imaginary, 2 * real * imaginary
            if bit == "1":
                real, imaginary = real * x - imaginary * y, real * y + imaginary * x
        turn = self.folds * jnp.asarray(self.phase)
        return 1 + self.strength * jnp.cos(turn) * real + self.strength * jnp.sin(turn) * imaginary


class Ellipsoidal(eqx.Module):
    """γ = √(nᵀ G n), for a symmetric positive definite G. Its Wulff shape is an ellipse."""

    matrix: Float[ArrayLike, "2 2"]

    def __init__(self, matrix: Any):
        self.matrix = g = 1.0 * namespace(matrix).asarray(matrix)
        if g.shape != (2, 2):
            raise ValueError(f"matrix must have the shape (2, 2), not {g.shape}.")
        if not is_traced(g) and not (
            np.isfinite(g).all()
            and abs(g[0, 1] - g[1, 0]) <= 1e-6 * np.trace(g)
            and np.linalg.eigvalsh(g)[0] > 0
        ):
            raise ValueError(f"matrix must be symmetric and positive definite, not {g.tolist()}.")

    def __call__(self, n: Normal) -> Float[Array, ""]:
        g, x, y = jnp.asarray(self.matrix), n[0], n[1]
        return jnp.sqrt(g[0, 0] * x * x + (g[0, 1] + g[1, 0]) * x * y + g[1, 1] * y * y)


class Faceted(eqx.Module):
    """γ = Σ_l √((n·d_l)² + ε² (n × d_l)²), with d_l at the angles 2π l / sides below π.

    As ε → 0 its Wulff shape becomes the regular polygon with edges of length 2 along the d_l.
    """

    sides: int = eqx.field(static=True)
    epsilon: ArrayLike = eqx.field(default=0.01, converter=as_float)

    def __check_init__(self) -> None:
        if check_count("sides", self.sides, 4) % 2:
            raise ValueError(f"sides must be even, not {self.sides}. KFold takes an odd number.")
        check_positive("epsilon", self.epsilon)

    def __call__(self, n: Normal) -> Float[Array, ""]:
        total: Any = 0
        for d in np.exp(2j * np.pi * np.arange(self.sides // 2) / self.sides).tolist():
            along = d.real * n[0] + d.imag * n[1]
            total += jnp.sqrt(self.epsilon**2 + (1 - self.epsilon**2) * along**2)
        return total


def energy_label(energy: Any) -> str:
    """What `energy_named` takes, or "custom" if that could not give this energy back."""
    values: list[Any]
    if type(energy) is KFold:
        name, values = "k-fold", [energy.folds, energy.strength, energy.phase]
    elif type(energy) is Faceted:
        name, values = "faceted", [energy.sides, energy.epsilon]
    elif type(energy) is Ellipsoidal and not is_traced(g := energy.matrix) and np.ndim(g) == 2:
        name, values = "ellipsoidal", list(np.asarray(g)[np.triu_indices(2)])
    else:
        return CUSTOM
    if any(is_traced(value) or np.ndim(value) for value in values):
        return CUSTOM
    return f"{name}:" + ",".join(repr(float(value)).removesuffix(".0") for value in values)


def energy_named(label: str) -> Any:
    name, _, listed = label.partition(":")
    try:
        numbers = [float(item) for item in listed.split(",")]
    except ValueError:
        numbers = []
    match name, numbers:
        case "k-fold", [folds, strength, *phase] if folds.is_integer() and len(phase) <= 1:
            return KFold(int(folds), strength, *phase)
        case "ellipsoidal", [xx, xy, yy]:
            return Ellipsoidal([[xx, xy], [xy, yy]])
        case "faceted", [sides, *epsilon] if 0 < sides <= 100 and len(epsilon) <= 1:
            return Faceted(int(sides) if sides.is_integer() else sides, *epsilon)  # type: ignore[arg-type]
    raise ValueError(f"Unknown energy {label!r}. Write one of: {ENERGY_NAMES}.")
