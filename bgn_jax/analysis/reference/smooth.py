"""A smooth closed curve, as a trigonometric polynomial in its material label."""

import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from bgn_jax._checks import check_count, check_positive, is_traced, namespace
from bgn_jax.analysis.reference import fourier
from bgn_jax.fem.arclength import labels_at_arclength
from bgn_jax.fem.curve import Curve, check_closed, polyline
from bgn_jax.fem.points import checked_function, clean, warn_unless_simple
from bgn_jax.fem.resample import spline_arc

Labels = Float[ArrayLike, "*labels"]

# The largest share of the curve's size that the top eighth of its modes may hold.
RESOLVED = 1e-9
MAX_MODES = 2048
_BLURRED_POINTS, _BLUR_PASSES = 4096, 16


class ResolutionWarning(UserWarning):
    """A smooth curve has too few Fourier modes."""


class Frame(NamedTuple):
    """|x′|, t, n = J t and κ, with ∂_s t = −κ n."""

    speed: Any
    tangent: Any
    normal: Any
    curvature: Any

    @classmethod
    def from_derivatives(cls, first: Any, second: Any) -> "Frame":
        xp = namespace(first, second)
        speed = xp.sqrt((first**2).sum(-1))
        tangent = first / speed[..., None]
        normal = xp.stack([tangent[..., 1], -tangent[..., 0]], axis=-1)
        return cls(speed, tangent, normal, -(second * normal).sum(-1) / speed**2)


class SmoothCurve(eqx.Module):
    """x(ρ) through `points`, which sit at an odd number of equally spaced labels ρ in [0, 1).

    `modes` + 1 points carry the wave numbers up to `modes` / 2. The marked point is x(0).
    """

    points: Float[Array, "labels 2"]

    def __init__(self, points: Float[ArrayLike, "labels 2"]):
        self.points = jnp.asarray(points)
        fourier.require_float64(self.points)
        shape = self.points.shape
        if len(shape) != 2 or shape[1] != 2 or shape[0] % 2 == 0 or shape[0] < 5:
            raise ValueError(
                f"points must have shape (n, 2) with n odd and at least 5, not {shape}. "
                "Use SmoothCurve.from_function or SmoothCurve.from_curve."
            )

    @classmethod
    def from_function(cls, f: Callable[[Any], Any], modes: int | None = 128) -> "SmoothCurve":
        """The curve f: labels (n,) in [0, 1) -> (n, 2), counterclockwise and in normalised
        arclength from f(0). `modes=None` doubles the modes from 128 until they are enough.
        """
        fourier.require_float64()
        f = checked_function(f)
        if modes is not None and check_count("modes", modes, 4) > MAX_MODES:
            raise ValueError(f"modes={modes} is past the limit of {MAX_MODES}. Use fewer.")
        for tried in [128, 256, 512] if modes is None else [modes]:
            count = tried // 2 * 2 + 1
            # Sampling finely and truncating leaves less aliasing than interpolating.
            fine = f(labels_at_arclength(f, fourier.grid(4 * count + 1), closed=True))
            fourier.require_float64(fine)
            x = cls(fourier.resample(fine, count))
            if is_traced(x.points) or x.tail() <= RESOLVED:
                break
        if not is_traced(fine):
            clean(fine)
            warn_unless_simple(fine)
        xp = namespace(x.points)
        points = xp.asarray(x.points)
        x = cls(xp.where(x.area() < 0, xp.roll(points[::-1], 1, axis=0), points))
        return x.warn_if_unresolved()

    @classmethod
    def from_curve(
        cls, curve: Curve, modes: int | None = 128, smooth: float | None = None
    ) -> "SmoothCurve":
        """The smooth curve through a `Curve`'s nodes, marked at the first.

        `smooth` first averages the curve along itself, with a Gaussian whose standard deviation
        is that share of its length.
        """
        check_closed(curve, "A study")
        fourier.require_float64(curve.nodes)
        nodes = clean(curve.nodes)
        if smooth is not None:
            nodes = _blurred(clean(polyline(curve)), smooth)
        return cls.from_function(spline_arc(np.vstack([nodes, nodes[:1]]), 8, periodic=True), modes)

    @property
    def modes(self) -> int:
        return len(self.points) - 1

    @property
    def grid(self) -> Float[np.ndarray, " grid"]:
        """The labels at which products are formed: half as many again, against aliasing."""
        return fourier.grid(self.modes * 3 // 4 * 2 + 1)

    def __call__(self, labels: Labels, derivative: int = 0) -> Any:
        """x(ρ), or a derivative in ρ."""
        return fourier.evaluate(self.points, labels, derivative)

    def frame(self, labels: Labels | None = None) -> Frame:
        """The speed, tangent, outward normal and curvature, by default on `grid`."""
        if labels is None:
            on_grid = (fourier.resample(self.points, len(self.grid), order) for order in (1, 2))
            return Frame.from_derivatives(*on_grid)
        return Frame.from_derivatives(self(labels, 1), self(labels, 2))

    def curvature(self, labels: Labels) -> Any:
        return self.frame(labels).curvature

    def length(self) -> Any:
        return self.frame().speed.mean()

    def area(self) -> Any:
        spectrum = fourier.coefficients(self.points)
        cross = (spectrum[:, 0] * spectrum[:, 1].conj()).imag
        return 4 * np.pi * (np.arange(len(spectrum)) * cross).sum()

    def chi(self, labels: Labels) -> Any:
        """ξ = χ(ρ), the normalised arclength from the marked point."""
        speed = self.frame().speed
        swing = fourier.evaluate(speed, labels, -1) - fourier.evaluate(speed, 0.0, -1)
        return namespace(labels).asarray(labels) + swing / speed.mean()

    def chi_inverse(self, xi: Labels) -> Any:
        """The labels ρ with χ(ρ) = ξ."""
        xp, speed = namespace(self.points, xi), self.frame().speed
        xi, table = xp.asarray(xi, float), np.append(self.grid, 1.0)
        labels = xp.floor(xi) + xp.interp(xi % 1, self.chi(table), table)
        for _ in range(4):
            labels -= (self.chi(labels) - xi) * speed.mean() / fourier.evaluate(speed, labels)
        return labels

    def by_arclength(self) -> "SmoothCurve":
        """x̂ = x ∘ χ⁻¹."""
        return SmoothCurve(fourier.resample(self(self.chi_inverse(self.grid)), len(self.points)))

    def with_modes(self, modes: int) -> "SmoothCurve":
        return SmoothCurve(fourier.resample(self.points, modes // 2 * 2 + 1))

    def interpolate(
        self,
        elements: int | None = None,
        degree: int = 2,
        breaks: Float[ArrayLike, " breaks"] | None = None,
    ) -> Curve:
        """I_h x, on `elements` equal elements in the label (64 by default), or on `breaks`."""
        return Curve.from_function(self, elements, degree, arclength=False, breaks=breaks)

    def tail(self) -> float:
        """The largest of the top eighth of the modes, over the largest mode."""
        sizes = np.linalg.norm(fourier.coefficients(self.points)[1:], axis=1)
        return float(sizes[len(sizes) * 7 // 8 :].max() / sizes.max())

    def warn_if_unresolved(self) -> "SmoothCurve":
        if not is_traced(self.points) and not self.tail() <= RESOLVED:
            warnings.warn(
                f"The curve is under-resolved with {self.modes} modes: the highest are above "
                f"{RESOLVED:g} of its size. Start with modes={2 * self.modes}. If that doesn't "
                "help, the curve is not smooth.",
                ResolutionWarning,
                stacklevel=3,
            )
        return self


def _blurred(points: np.ndarray, width: float) -> np.ndarray:
    """In several passes, each in arclength: one alone would leave cusps at narrow tips."""
    check_positive("smooth", width)
    if width > 0.25:
        raise ValueError(f"smooth is a share of the length, such as 0.02, not {width}.")
    labels, waves = (
        fourier.grid(_BLURRED_POINTS),
        np.fft.fftfreq(_BLURRED_POINTS, 1 / _BLURRED_POINTS),
    )
    damping, z = np.exp(-2 * (np.pi * waves * width) ** 2 / _BLUR_PASSES), points @ [1, 1j]
    for _ in range(_BLUR_PASSES):
        closed = np.append(z, z[0])
        along = np.concatenate([[0], np.cumsum(np.abs(np.diff(closed)))])
        z = np.fft.ifft(damping * np.fft.fft(np.interp(labels * along[-1], along, closed)))
    return np.stack([z.real, z.imag], axis=-1)[:: _BLURRED_POINTS // 512]


def check_smooth(x: Any) -> None:
    if not isinstance(x, SmoothCurve):
        raise ValueError(
            f"Expected a SmoothCurve, not {type(x).__name__}. Make one with "
            "SmoothCurve.from_function or SmoothCurve.from_curve."
        )
    fourier.require_float64(x.points)


def check_before_extinction(x: SmoothCurve, t: Any) -> None:
    lifetime = float(x.area()) / (2 * np.pi)
    if not np.all(np.isfinite(t)) or np.min(t) < 0:
        raise ValueError(f"The time must be finite and not negative, not {t}.")
    if np.max(t) >= lifetime * (1 - 1e-9):
        raise ValueError(
            f"The time {np.max(t):g} is at or past extinction, which is at area / 2π = "
            f"{lifetime:g}. Choose an earlier one."
        )
