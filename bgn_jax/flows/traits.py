"""What a run may assume of a flow."""

import dataclasses
from collections.abc import Callable
from typing import Any

from jaxtyping import Array, ArrayLike, Float

from bgn_jax.energies.anisotropy import Energy

Scalar = Float[Array, ""]
Point = Float[Array, " 2"]
Forcing = Callable[[Point, Scalar], ArrayLike]
Law = Callable[[Scalar, Point, Point, Scalar], ArrayLike]


@dataclasses.dataclass(frozen=True)
class Traits:
    """The defaults assume nothing, as they must for a step that the user wrote."""

    # Whether the step is the library's own. A run then knows its speed and its units.
    is_known: bool = False
    # The user's functions.
    energy: Energy | None = None
    forcing: Forcing | None = None
    law: Law | None = None

    needs_classical_scheme: bool = False
    # Whether it can shrink a simple curve to a point, and whether it can leave one in place.
    can_vanish: bool = True
    can_rest: bool = True
    # Whether the exact flow never makes a simple curve cross itself.
    keeps_simple: bool = False
    # Whether the length only falls and small loops vanish, so that a late check will do.
    heals_itself: bool = False
    # Whether V = −κ on a closed curve in the plane, which the paper and the native kernel cover.
    is_the_papers: bool = False
    # Where V = −κ: −dA/dt of a simple curve that is closed, or has both ends on one wall. NaN
    # if the ends lag behind their angles.
    area_loss: Any = None
    # Whether the exact flow keeps the area, or the volume, of a region that the curve bounds.
    keeps_area: bool = False
    # Error control takes no shorter step.
    shortest_step: Any = 0.0

    @property
    def pointwise_law(self) -> Law | None:
        """V(κ, x, n, t), if a function of the user's has a part in it."""
        if (forcing := self.forcing) is None:
            return self.law
        return lambda kappa, x, n, t: forcing(x, t) - kappa
