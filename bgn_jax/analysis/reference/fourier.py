"""Trigonometric interpolation of values at an odd number of equally spaced labels in [0, 1).

Everything works in NumPy, which compiles nothing, unless a value is traced.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import ArrayLike, Float

from bgn_jax._checks import namespace

Samples = Float[ArrayLike, " labels *rest"]


def require_float64(*arrays: Any) -> None:
    if not jax.config.read("jax_enable_x64") or any(a.dtype == np.float32 for a in arrays):
        raise ValueError(
            "The analysis needs float64; float32 would swamp a rate of order τ. Before making "
            'any curve, run jax.config.update("jax_enable_x64", True).'
        )


def grid(count: int) -> Float[np.ndarray, " labels"]:
    return np.arange(count) / count


def coefficients(values: Any, derivative: int = 0) -> Any:
    """c_0..c_K of a derivative in the label; for −1, of the antiderivative less its mean."""
    xp = namespace(values)
    spectrum = xp.fft.rfft(xp.asarray(values), axis=0, norm="forward")
    factor = 2j * np.pi * np.arange(len(spectrum))
    factor[1:] **= derivative
    factor[0] = derivative == 0
    return spectrum * factor.reshape(-1, *[1] * (spectrum.ndim - 1))


def resample(values: Samples, count: int, derivative: int = 0) -> Any:
    """Values, or a derivative, at `count` equally spaced labels. Modes that don't fit go."""
    spectrum = coefficients(values, derivative)[: (count + 1) // 2]
    return namespace(values).fft.irfft(spectrum, count, axis=0, norm="forward")


def evaluate(values: Samples, labels: Any, derivative: int = 0) -> Any:
    """The interpolant, or a derivative, at any labels."""
    xp = namespace(values, labels)
    spectrum = coefficients(values, derivative)
    labels = xp.asarray(labels, float)
    if xp is jnp:
        waves = jnp.exp(2j * np.pi * labels[..., None] * np.arange(len(spectrum)))
        return 2 * jnp.tensordot(waves, spectrum, 1).real - spectrum[0].real
    # Horner's rule: memory does not grow with the number of modes.
    series = np.polynomial.polynomial.polyval(np.exp(2j * np.pi * labels), spectrum).real
    return 2 * (np.moveaxis(series, 0, -1) if spectrum.ndim > 1 else series) - spectrum[0].real


def differentiation_matrix(count: int) -> Float[np.ndarray, "labels labels"]:
    return resample(np.eye(count), count, 1)


def real_basis(labels: np.ndarray, top: int) -> Float[np.ndarray, "labels functions"]:
    """1, cos 2πnρ and sin 2πnρ for n = 1..top."""
    angles = 2 * np.pi * np.outer(labels, np.arange(1, top + 1))
    return np.hstack([np.ones((len(labels), 1)), np.cos(angles), np.sin(angles)])
