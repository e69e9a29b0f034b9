"""Rows of the verification table: what the paper predicts against what was measured."""

from collections.abc import Sequence
from typing import NamedTuple

from bgn_jax.analysis.studies.table import observed_order

# How far an observed order may fall short of the prediction.
ORDER_SLACK = 0.15


class Finding(NamedTuple):
    claim: str
    label: str
    quantity: str
    predicted: str
    measured: float | None
    passed: bool


def order_at_least(
    claim: str,
    label: str,
    variable: str,
    predicted: float,
    errors: Sequence[float],
    sizes: Sequence[float],
    floor: float = 0.0,
) -> Finding:
    """The estimates are upper bounds, so a higher order passes, as does an error under `floor`."""
    if errors[-1] <= floor:
        return at_most(claim, label, "value (too small for an order)", floor, errors[-1])
    order = observed_order(errors, sizes)
    passed = order is not None and order >= predicted - ORDER_SLACK
    return Finding(claim, label, f"order in {variable}", f"≥ {predicted:g}", order, passed)


def at_most(claim: str, label: str, quantity: str, bound: float, measured: float) -> Finding:
    return Finding(
        claim,
        label,
        quantity,
        f"≤ {bound:.0e}" if bound else "≤ 0",
        float(measured),
        bool(measured <= bound),
    )
