"""What a one-step method provides."""

import abc
import warnings
from typing import Any, ClassVar, NamedTuple

import equinox as eqx

from bgn_jax._checks import check_count, overrides
from bgn_jax.fem.assembly import Geometry, displaced
from bgn_jax.fem.curve import Curve
from bgn_jax.flows.base import Flow, Scalar, Update
from bgn_jax.flows.curve_shortening import CurveShortening
from bgn_jax.flows.units import Units
from bgn_jax.linalg.field import Field, Ghosted


class Estimate(NamedTuple):
    """A step for error control."""

    increment: Field
    error: Field
    # An increment of any order that is stable for every τ, for a curve at rest.
    damped: Field


class Scheme(eqx.Module):
    """A one-step method.

    `quadrature` is the number of Gauss points for the stiffness when k ≥ 2. The default,
    2k + 8, leaves the exact integral only at the level of rounding on a resolved curve.
    """

    quadrature: int | None = eqx.field(default=None, static=True, kw_only=True)
    only_curve_shortening: ClassVar[bool] = False
    calls_the_flow: ClassVar[bool] = True

    def __check_init__(self) -> None:
        if self.quadrature is not None:
            check_count("quadrature", self.quadrature)

    @property
    def label(self) -> str:
        """The name in commands and stored files."""
        return type(self).__name__

    @property
    def error_order(self) -> int:
        """The q for which the error estimate is O(τ^{q+1})."""
        return 1

    @property
    def accuracy(self) -> int:
        """Its order in τ."""
        return self.error_order

    def damped(self) -> "Scheme":
        """A scheme for the same flow whose long steps let no stable mode ring."""
        return self

    def check_flow(self, flow: Flow) -> None:
        name = type(self).__name__
        if self.only_curve_shortening and flow.bounds is not None:
            raise ValueError(
                f"The {name} scheme has no form for open curves or surfaces of revolution. Use "
                "Classical, PredictorCorrector or Extrapolated."
            )
        if self.only_curve_shortening and not (
            isinstance(flow, CurveShortening) and flow.energy is None
        ):
            raise ValueError(
                f"The {name} scheme is for curve shortening only, without an energy, not for "
                f"{flow.label}. Use Classical, PredictorCorrector or Extrapolated."
            )
        if not self.calls_the_flow and overrides(flow, "update"):
            warnings.warn(
                f"The {name} scheme has equations of its own, and ignores the update of "
                f"{type(flow).__name__}. Use Classical, PredictorCorrector or Extrapolated.",
                stacklevel=5,
            )
        if flow.needs_classical_scheme:
            raise ValueError(
                f"{flow.label} keeps the area only with the Classical scheme, not with {name}. "
                "Use Classical, or leave conserve_area off."
            )

    def probe(self, curve: Curve) -> Any:
        """Calls each of the user's functions once, to show what they close over."""

    def in_units(self, units: Units) -> "Scheme":
        """The same scheme, for positions and times in these units."""
        return self

    def geometry(self, flow: Flow, x: Ghosted) -> Geometry:
        degree = x.degree
        if self.quadrature is not None and self.quadrature < degree:
            raise ValueError(
                f"quadrature={self.quadrature} makes the stiffness of degree {degree} singular. "
                f"Use at least {degree} points."
            )
        return flow.geometry(x, self.quadrature)

    @abc.abstractmethod
    def update(self, flow: Flow, x: Ghosted, t: Scalar, tau: Scalar) -> Update:
        """The step from x at time t to time t + τ."""

    def estimate(self, flow: Flow, x: Ghosted, t: Scalar, tau: Scalar) -> Estimate:
        """Two half steps, and Richardson's estimate of their error from one whole step."""
        first = self.update(flow, x, t, tau / 2).increment
        both = first + self.update(flow, displaced(x, first), t + tau / 2, tau / 2).increment
        whole = self.update(flow, x, t, tau).increment
        return Estimate(both, (both - whole) * (1 / (2**self.error_order - 1)), both)
