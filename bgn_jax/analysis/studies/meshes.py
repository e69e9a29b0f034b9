"""The meshes and end times that suit a study of a smooth curve."""

import numpy as np

from bgn_jax._checks import check_positive
from bgn_jax._warnings import warn
from bgn_jax.analysis.measures.spaces import Vector
from bgn_jax.analysis.reference import fourier
from bgn_jax.analysis.reference.smooth import SmoothCurve, check_before_extinction, check_smooth

# Relative element sizes, repeated around the curve. A fixed pattern gives clean orders.
_MESHES = {"uniform": [1.0], "quasi-uniform": [1.0, 1.6, 0.8, 1.3]}
# Beyond the first a study takes minutes, and its coarser meshes are not asymptotic.
_MANY_FEATURES, _MOST_FEATURES = 400, 1000


def study_breaks(mesh: str, elements: int) -> Vector:
    if mesh not in _MESHES:
        raise ValueError(f"Unknown mesh {mesh!r}. Choose from: {', '.join(_MESHES)}.")
    ends = np.concatenate([[0], np.cumsum(np.resize(_MESHES[mesh], elements))])
    return ends / ends[-1]


def time_scale(x: SmoothCurve) -> float:
    """The time in which the curvature changes markedly. Estimates are asymptotic well below it."""
    speed, _, _, kappa = x.frame()
    kappa_ss = kappa
    for _ in range(2):
        kappa_ss = fourier.resample(kappa_ss, len(kappa), 1) / speed
    largest = np.abs(kappa).max()
    return float(min(largest**-2, 2 * largest / np.abs(kappa_ss + kappa**3).max()))


def study_time(x: SmoothCurve, t_end: float | None) -> float:
    """The end time: by default `time_scale`, or a quarter of the curve's life if that is less."""
    check_smooth(x)
    if t_end is None:
        time = min(x.area() / (8 * np.pi), time_scale(x))
        check_before_extinction(x, abs(time))
        t_end = float(f"{time:.2g}")
    check_positive("t_end", t_end)
    check_before_extinction(x, t_end)
    return float(t_end)


def features(x: SmoothCurve) -> float:
    """The curve's length over that of its finest feature."""
    return float(x.length() / np.sqrt(time_scale(x)))


def check_resolved(x: SmoothCurve) -> None:
    check_smooth(x)
    cause = f"its finest feature is 1/{(count := features(x)):.0f} of its length"
    remedy = (
        "Smooth it first, with --smooth 0.02 or SmoothCurve.from_curve(curve, None, smooth=0.02), "
        "or with a larger value."
    )
    if not count <= _MOST_FEATURES:
        raise ValueError(
            f"The curve is too rough for a study: {cause}, and the limit is 1/{_MOST_FEATURES}. "
            + remedy
        )
    if count > _MANY_FEATURES:
        warn(
            f"The study may be slow, and its orders low, on this curve: {cause}. {remedy}",
            stacklevel=3,
        )
