"""The statistics of a network's regions."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from bgn_jax.fem.network.network import Network
from bgn_jax.integrate.solution import Solution
from bgn_jax.plot.axes import axes_or_new
from bgn_jax.plot.curves import networks_of
from bgn_jax.tracking.result import TrackedRun


def _frames(run: Any) -> list[Network]:
    frames = networks_of(run) if isinstance(run, Solution | TrackedRun) else []
    if not frames:
        raise ValueError(f"This plot needs a run of a network, not {type(run).__name__}.")
    return frames


def mean_area(run: Solution | TrackedRun, ax: Axes | None = None, **style: Any) -> Axes:
    """Of the enclosed regions that are left, against time."""
    areas, ax = np.array([frame.areas() for frame in _frames(run)]), axes_or_new(ax)
    means = np.nansum(areas, axis=1) / np.maximum((areas > 0).sum(1), 1)
    ax.plot(np.asarray(run.ts), means, ".-", **style)
    ax.set(xlabel="time", ylabel="mean area")
    return ax


def sides(network: Network | Solution | TrackedRun, ax: Axes | None = None, **style: Any) -> Axes:
    """The share of the enclosed regions with each number of sides; of a run, in its last frame."""
    network, ax = network if isinstance(network, Network) else _frames(network)[-1], axes_or_new(ax)
    counts = network.sides()[network.areas() > 0]
    shares = np.bincount(counts) / max(len(counts), 1)
    ax.bar(np.flatnonzero(shares), shares[shares > 0], **style)
    title = (
        f"mean {counts.mean():.2f}, deviation {counts.std():.2f}" if len(counts) else "no regions"
    )
    ax.set(xlabel="sides", ylabel="share of the regions", title=title)
    ax.locator_params(axis="x", integer=True)
    return ax
