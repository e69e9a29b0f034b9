"""The names of ends in commands and stored files. Their angles are in degrees."""

from typing import Any

import numpy as np
from jaxtyping import Float

from bgn_jax._checks import is_traced, named_numbers
from bgn_jax.ends.bounds import tolerance
from bgn_jax.ends.kinds import Axis, End, EndPair, Fixed, Wall
from bgn_jax.energies.families import CUSTOM

END_NAMES = "fixed, axis, wall[:angle=DEGREES,mobility=M,x=X,y=Y,tilt=DEGREES]"
_DEFAULTS = {"angle": 90.0, "mobility": np.inf, "x": 0.0, "y": 0.0, "tilt": 0.0}
_PLACE = ("x", "y", "tilt")

# A point and a direction.
Line = tuple[Any, Any]


def _wall_label(wall: Wall) -> str:
    """A number that is traced, or differs between the members of a sweep, is "custom"."""
    angle, mobility, through, direction = (
        np.full(2, np.nan) if is_traced(value) else np.asarray(value, float)
        for value in (wall.angle, wall.mobility, wall.through, wall.direction)
    )
    tilt = np.arctan2(direction[..., 1], direction[..., 0])
    values = np.degrees(angle), mobility, through[..., 0], through[..., 1], np.degrees(tilt)
    texts = {}
    for name, own in zip(_DEFAULTS, values, strict=True):
        first = float(np.ravel(own)[0])
        first = round(first, 12) if name in ("angle", "tilt") else first
        is_known = np.all(own == np.ravel(own)[0])
        if not is_known or first != _DEFAULTS[name] or name == "y":
            texts[name] = repr(first + 0).removesuffix(".0") if is_known else CUSTOM
    return "wall:" + ",".join(f"{name}={text}" for name, text in texts.items())


def ends_label(pair: EndPair) -> str:
    labels = (_wall_label(e) if isinstance(e, Wall) else type(e).__name__.lower() for e in pair)
    return "/".join(dict.fromkeys(labels))


def _options(label: str) -> dict[str, float]:
    name, colon, listed = label.partition(":")
    given = named_numbers(listed, _DEFAULTS, lambda text: np.nan if text == CUSTOM else float(text))
    if name == "wall" and given is not None and len(given) == len(colon) + listed.count(","):
        return given
    raise ValueError(
        f"Unknown end {label!r}. Write one of {END_NAMES}, or two with / between them."
    )


def _direction(tilt: float) -> Float[np.ndarray, " 2"]:
    d = np.array([np.cos(np.radians(tilt)), np.sin(np.radians(tilt))])
    return np.where(np.abs(d) < 1e-15, 0, d)


def _end_named(label: str, base: Line) -> End:
    if label in ("fixed", "axis"):
        return Fixed() if label == "fixed" else Axis()
    own = _DEFAULTS | _options(label)
    if not 0 <= own["angle"] <= 180:
        raise ValueError(f"A contact angle is in degrees, from 0 to 180, not {own['angle']:g}.")
    if not _is_unplaced(label):
        base = (own["x"], own["y"]), _direction(own["tilt"])
    return Wall(float(np.radians(own["angle"])), own["mobility"], *base)


def _two(label: str) -> list[str]:
    parts = [part.strip() for part in label.split("/", 1)]
    return parts * (2 // len(parts))


def _is_unplaced(label: str) -> bool:
    return label.startswith("wall") and not set(_options(label)) & set(_PLACE)


def ends_named(label: str) -> EndPair:
    first, last = (_end_named(part, ((0, 0), (1, 0))) for part in _two(label))
    return first, last


def ends_for(label: str, nodes: Float[np.ndarray, "nodes 2"], revolves: bool) -> EndPair:
    """The ends that a label means for this curve.

    An end of a profile that lies on the axis stays on it. Walls that the label does not place
    pass through their ends, with the curve on their left: two in the plane along the chord, and
    any other horizontally.
    """
    labels, close, chord = _two(label), tolerance(nodes), nodes[0] - nodes[-1]
    along_chord = all(map(_is_unplaced, labels)) and not revolves and chord.any()
    d = chord if along_chord else np.array([1.0, 0.0])

    def end(label: str, point: np.ndarray) -> End:
        if revolves and abs(point[0]) <= close:
            return Axis()
        point = nodes[0] if along_chord else point
        is_on_the_right = ((nodes - point) @ [-d[1], d[0]]).sum() < 0
        return _end_named(label, (point, -d if is_on_the_right else d))

    return end(labels[0], nodes[0]), end(labels[1], nodes[-1])


def wall_lines(label: str | None) -> list[Float[np.ndarray, "2 2"]]:
    """A point and the direction of each wall whose place the label knows."""
    walls = [_DEFAULTS | _options(p) for p in _two(label or "") if p.startswith("wall")]
    places = dict.fromkeys((own["x"], own["y"], own["tilt"]) for own in walls)
    return [np.array([p[:2], _direction(p[2])]) for p in places if np.isfinite(p).all()]
