"""Gives back the area that regions lose or gain where slivers of overlap are resolved."""

import numpy as np
from jaxtyping import Float

from bgn_jax.fem.network.graph import runs
from bgn_jax.fem.network.lines import Lines
from bgn_jax.fem.network.validity import are_apart
from bgn_jax.io.networks.borders import Borders

# Of a region's area. Less is what rounding leaves of a spike, and is mended without a word.
SLIVER = 1e-6
_ROUNDING = 1e-11


def with_areas(
    borders: Borders, found: Float[np.ndarray, " regions"], given: Float[np.ndarray, " regions"]
) -> Borders:
    """The edges between such regions move, by the least that does it, unless they would cross."""
    from scipy import sparse

    missing = given - found
    is_off = (np.abs(missing) > _ROUNDING * given) & (np.abs(missing) < 4 * SLIVER * given)
    if not is_off.any():
        return borders
    ones = np.ones(len(borders.points))
    lines = Lines(borders.points, ones, borders.sizes, np.zeros(len(borders.sizes), bool))
    moves = np.flatnonzero(np.append(is_off, True)[borders.regions].all(1) & (lines.sizes > 2))
    weights = lines.lengths()[moves]
    places = (borders.regions[moves].ravel() % (len(given) + 1), np.arange(len(moves)).repeat(2))
    gains = sparse.csr_array(
        (np.outer(weights, [1, -1]).ravel(), places), (len(given) + 1, len(moves))
    )
    flows = sparse.linalg.lsqr(
        gains[np.flatnonzero(is_off)], missing[is_off], atol=1e-12, btol=1e-12
    )[0]
    own = lines.only(moves)
    lines = lines.but(moves, own.with_bulges(own.bulges() + weights * flows))
    is_sound = np.isfinite(lines.points).all() and are_apart(lines.points, runs(lines.sizes)[0])
    return Borders(lines.points, lines.sizes, borders.regions) if is_sound else borders
