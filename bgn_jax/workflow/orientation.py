"""Turns an open path so that the film or the drop lies on its left, whichever way it was listed."""

import dataclasses

import numpy as np

from bgn_jax.ends.bounds import tolerance
from bgn_jax.ends.kinds import Axis, End, Fixed, Wall, as_pair
from bgn_jax.ends.labels import ends_for
from bgn_jax.fem.curve import Curve
from bgn_jax.io.notices import tell
from bgn_jax.workflow.choices import Choices


def _swapped(choices: Choices) -> Choices:
    if not choices.ends:
        return choices
    if isinstance(choices.ends, str):
        return dataclasses.replace(choices, ends="/".join(choices.ends.split("/", 1)[::-1]))
    pair = as_pair(choices.ends)
    return dataclasses.replace(choices, ends=pair and pair[::-1])


def _ends(curve: Curve, choices: Choices) -> tuple[End, End]:
    if isinstance(choices.ends, str):
        return ends_for(choices.ends, np.asarray(curve.nodes), True)
    return as_pair(choices.ends) or ends_for("fixed", np.asarray(curve.nodes), True)


def _is_level(end: End) -> bool:
    return isinstance(end, Wall) and np.asarray(end.direction)[1] == 0


def _bounds_a_body(ends: tuple[End, End]) -> bool:
    """Otherwise, as for a meniscus or a hole in a film, the order tells which side is filled."""
    if any(isinstance(end, Axis) for end in ends):
        return all(_is_level(end) for end in ends if isinstance(end, Wall))
    return all(map(_is_level, ends)) or all(isinstance(end, Fixed) for end in ends)


def oriented(curve: Curve, choices: Choices, revolves: bool) -> tuple[Curve, Choices]:
    """With its ends in the same order. `axis` goes to the end that lies on the axis."""
    if curve.closed:
        return curve, choices
    nodes, label = np.asarray(curve.nodes), choices.ends if isinstance(choices.ends, str) else ""
    has_one_wall = has_wall = is_body = label.startswith("wall") and "/" not in label
    if revolves:
        is_off_axis = np.abs(nodes[[0, -1], 0]) > tolerance(nodes)
        pairs = zip(_ends(curve, choices), is_off_axis, strict=True)
        if is_off_axis.sum() == 1 and any(isinstance(end, Axis) and off for end, off in pairs):
            choices = _swapped(choices)
        ends = _ends(curve, choices)
        has_wall = any(isinstance(end, Wall) for end in ends)
        is_body = has_one_wall or _bounds_a_body(ends)
    if not is_body or not (curve.volume() if revolves else curve.area()) < 0:
        return curve, choices
    if has_wall:
        tell("The path is reversed, so that the contact angle lies inside it.")
    return Curve(nodes[::-1], curve.degree, closed=False), _swapped(choices)
