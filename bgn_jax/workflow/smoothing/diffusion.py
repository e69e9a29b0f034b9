"""Surface diffusion of many lines with fixed ends, for the time scale⁴ at each place.

Lines are packed into rings of one size, so that one compiled step serves every source.
"""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from bgn_jax.fem.assembly import assemble
from bgn_jax.fem.network.graph import runs
from bgn_jax.fem.network.lines import Lines
from bgn_jax.flows.base import fourth_order_matrix
from bgn_jax.linalg.backend import active_backend, solve
from bgn_jax.linalg.field import Field, with_ghosts
from bgn_jax.linalg.links import Links

_COLUMNS = 2**13
# Each step is this many times the last, until steps are this share of the whole time.
_GROWTH, _LONGEST = 2.0, 0.125
# The first smooths what is this share of an element's length.
_FIRST = 0.4
# A spring so stiff that it holds an end to rounding.
_PIN = 1e30
# A loop is held at one node, and at another in each step. This share of it lies between them.
_TURN = 0.382


@functools.partial(jax.jit, static_argnames="backend")
def _step(
    x: Float[Array, "2 columns"],
    times: Float[Array, " columns"],
    is_link: Bool[Array, " columns"],
    backend: str,
) -> Float[Array, "2 columns"]:
    """The increment of a classical step, in which each element has its own time."""
    links = Links(None, None, is_link)
    geometry = assemble(with_ghosts(Field(x[:, None])), links=links)
    ring, own = fourth_order_matrix(geometry, jnp.ones((), x.dtype)), geometry.stiffness
    is_inner, (_, zero, xk, _, yk, _) = links.is_inner(1), ring.nodal
    pin, idle = jnp.where(is_inner, zero, _PIN), jnp.where(geometry.mass == 0, -1, zero)
    ring = ring._replace(
        weights=own * jnp.pad(times, (1, 0))[None],
        tensor=(own, jnp.zeros_like(own), own),
        nodal=(pin, zero, xk, pin, yk, idle),
    )
    dx, dy, _ = solve(ring, Field([*geometry.pull(), zero]))
    return jnp.where(is_inner, jnp.concatenate([dx, dy]), 0)


def _shares(finest: float) -> Float[np.ndarray, " steps"]:
    """Of the whole time, for elements that are this share of the scale."""
    count = np.clip(np.ceil(np.log(_LONGEST / (_FIRST * finest) ** 4) / np.log(_GROWTH)), 2, 60)
    own = np.append(
        _LONGEST / _GROWTH ** np.arange(count, 0, -1), [_LONGEST] * round(1 / _LONGEST - 1)
    )
    return own / own.sum()


def _packs(sizes: Int[np.ndarray, " lines"]) -> list[Int[np.ndarray, " chosen"]]:
    totals, cuts = np.append(0, np.cumsum(sizes)), [0]
    while cuts[-1] < len(sizes):
        cuts.append(
            max(totals.searchsorted(totals[cuts[-1]] + _COLUMNS, "right") - 1, cuts[-1] + 1)
        )
    return np.split(np.arange(len(sizes)), cuts[1:-1])


def _diffused(lines: Lines, shares: Float[np.ndarray, " steps"]) -> Lines:
    count, (line, place) = len(lines.points), runs(lines.sizes)
    spare = _COLUMNS * 4 ** int(np.ceil(np.log(max(count / _COLUMNS, 1)) / np.log(4))) - count
    origins = lines.spread(lines.points[lines.firsts])
    units = lines.spread(np.maximum.reduceat(lines.scales, lines.firsts))
    own = np.vstack([(lines.points - origins).T, lines.scales]) / units
    own, is_link = np.pad(own, ((0, 0), (0, spare))), np.arange(count + spare) >= count
    is_link[lines.lasts], turned = True, np.arange(count + spare)
    if lines.is_loop.any():
        elements = lines.sizes[line] - 1
        moved = (place + np.ceil(_TURN * elements).astype(int)) % elements - place
        turned[:count] += moved * lines.is_loop[line]
    for share in shares:
        own = own[:, turned] if lines.is_loop.any() else own
        times = share * np.minimum(own[2], np.roll(own[2], -1)) ** 4
        own[:2] += np.asarray(_step(own[:2], times, is_link, active_backend()))
    points, scales = origins + (own[:2, :count] * units).T, own[2, :count] * units
    points[lines.lasts[~lines.is_loop]] = lines.points[lines.lasts[~lines.is_loop]]
    return lines._replace(points=points, scales=scales)


def diffused(lines: Lines) -> Lines:
    """A line that breaks down comes back as it was, and so does not spoil those beside it."""
    chords = np.hypot(*lines.steps(lines.points).T) / lines.scales
    shares, found = _shares(np.quantile(chords[chords > 0], 0.25)), []
    waiting = _packs(lines.sizes)[::-1]
    with jax.enable_x64(True), np.errstate(all="ignore"):
        while waiting:
            own = _diffused(given := lines.only(chosen := waiting.pop()), shares)
            if np.isfinite(own.points).all():
                found.append(own)
            elif len(chosen) > 1:
                waiting += np.array_split(chosen, 2)[::-1]
            else:
                found.append(given)
    return Lines(*map(np.concatenate, zip(*found, strict=True)))
