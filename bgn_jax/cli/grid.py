"""The members of a sweep, from outline files or from a TOML grid."""

import dataclasses
import functools
import hashlib
import itertools
import json
import math
import tomllib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from bgn_jax._warnings import ignored
from bgn_jax.io.decode import decode, read_bytes
from bgn_jax.io.notices import PartsWarning, located, summarised
from bgn_jax.io.outline import Outline, unusable
from bgn_jax.io.readers.options import Reading
from bgn_jax.workflow.choices import Choices
from bgn_jax.workflow.networks import is_network
from bgn_jax.workflow.runs import check_ends_are_used
from bgn_jax.workflow.starts import (
    SHAPE_NAMES,
    Start,
    outline_start,
    read_source,
    shape_named,
    shape_parameters,
    shape_start,
)
from bgn_jax.workflow.together import holes_among

_MAX_MEMBERS = 1_000_000
_SETTINGS = [field.name for field in dataclasses.fields(Choices)]
_KINDS: dict[str, tuple[str, tuple[type, ...]]] = {
    "flow": ("a name", (str,)),
    "energy": ("a name", (str,)),
    "scheme": ("a name", (str,)),
    "ends": ("a name", (str,)),
    **dict.fromkeys(
        ("stop_at_contact", "open", "axisymmetric", "remesh", "track"), ("true, false", (bool,))
    ),
}
# An option that came after the first folder format counts only if it is set, so those resume.
_LATER_SETTINGS = ("stop_at_contact", "energy", "open", "ends", "axisymmetric", "max_step", "track")

# Members that share a shape follow each other.
_latest_shape_start = functools.lru_cache(1, typed=True)(shape_start)


@dataclasses.dataclass(frozen=True)
class Member:
    """`start` is called when the member's turn comes, so a large grid holds no curves."""

    description: dict[str, Any]
    choices: Choices
    start: Callable[[], Start]
    digest: str = ""  # of its outline; a grid's member has none
    lasting_name: str | None = None  # in the identity, where its own has changed
    holes: tuple[Start, ...] = ()  # with --track
    network: tuple[str, Reading] | None = None  # the source, if it is one; `start` is then unused

    @property
    def runs_alone(self) -> bool:
        return bool(self.choices.track or self.network)


def _combinations(table: dict[str, Any], allowed: list[str]) -> list[dict[str, Any]]:
    axes = [value if isinstance(value, list) else [value] for value in table.values()]
    for key, axis in zip(table, axes, strict=True):
        if key not in allowed:
            raise ValueError(f"Unknown key {key!r}. Choose from: {', '.join(allowed)}.")
        kind, kinds = _KINDS.get(key, ("a number", (int, float)))
        if not axis or any(type(value) not in kinds for value in axis):
            raise ValueError(f"{key} must be {kind} or a list of them, not {table[key]!r}.")
    _check_count(math.prod(map(len, axes)))
    return [dict(zip(table, values, strict=True)) for values in itertools.product(*axes)]


def _check_count(members: int) -> None:
    if members > _MAX_MEMBERS:
        raise ValueError(f"The grid has more than {_MAX_MEMBERS:,} members. Split it.")


def _grid_members(path: Path, given: Choices) -> Iterator[Member]:
    try:
        grid = tomllib.loads(decode(read_bytes(path)))
    except RecursionError:
        raise ValueError("The grid is nested too deeply. Use flat lists.") from None
    shapes = grid.pop("shapes", None)
    if not isinstance(shapes, dict) or not shapes:
        raise ValueError("A grid needs a table for each shape, such as [shapes.ellipse].")
    settings = [
        (varied, dataclasses.replace(given, **varied)) for varied in _combinations(grid, _SETTINGS)
    ]
    if twice := [key for key in grid if getattr(given, key) is not None]:
        raise ValueError(f"{twice[0]} is set both here and on the command line. Keep one.")
    for name, table in shapes.items():
        shape = shape_named(name)
        if shape is None or not isinstance(table, dict):
            raise ValueError(f"Unknown shape {name!r}. Choose from: {SHAPE_NAMES}.")
        variants = _combinations(table, shape_parameters(shape))
        _check_count(len(variants) * len(settings))
        for parameters in variants:
            start = functools.partial(_latest_shape_start, name, shape, **parameters)
            listed = ",".join(f"{key}={value}" for key, value in parameters.items())
            network = (f"{name}:{listed}", Reading()) if is_network(f"{name}:") else None
            for varied, choices in settings:
                asked = {
                    {"time": "t_end", "steps": "asked_steps"}.get(k, k): v
                    for k, v in varied.items()
                }
                yield Member(
                    {"source": name, **parameters, **asked}, choices, start, network=network
                )


def _starts(source: str, reading: Reading) -> list[Start]:
    """A file that can't be read is one bad member among the others."""
    try:
        return read_source(source, reading)
    except ValueError as error:
        if not Path(source).is_file():
            raise
        return [outline_start(unusable(error))]


def _lasting_name(outline: Outline) -> str | None:
    """An image's outline as the first folders named it, so that they resume."""
    if outline.y_down and "label" in outline.properties:
        return ""
    page = outline.properties.get("page") if outline.y_down else None
    return f"page {page}" if page else None


def _network_member(source: str, reading: Reading, given: Choices) -> Member:
    is_file = Path(source).is_file()
    digest = (
        hashlib.sha256(read_bytes(Path(source)) + repr(reading).encode()).hexdigest()
        if is_file
        else ""
    )
    start = functools.partial(outline_start, unusable("It is a network."))
    return Member({"source": Path(source).name}, given, start, digest, network=(source, reading))


@summarised()
def list_members(
    sources: list[str], reading: Reading, given: Choices, as_networks: bool = False
) -> list[Member]:
    members: list[Member] = []
    for source in sources:
        if source.lower().endswith(".toml"):
            with located(source):
                members += _grid_members(Path(source), given)
            continue
        if as_networks or is_network(source):
            members.append(_network_member(source, reading, given))
            continue
        with ignored(*[PartsWarning] * bool(given.track)):
            starts = _starts(source, reading)
        shells = holes_among([own.outline for own in starts]) if given.track else {}
        for number, start in enumerate(starts, 1):
            if shells.get(number - 1) is not None:
                continue
            holes = tuple(starts[i] for i, shell in shells.items() if shell == number - 1)
            description = {
                "source": Path(source).name,
                "outline": number,
                "name": start.outline.name,
            }
            points = b"".join(own.outline.points.tobytes() for own in (start, *holes))
            digest = hashlib.sha256(points).hexdigest()
            name = _lasting_name(start.outline)
            members.append(Member(description, given, lambda own=start: own, digest, name, holes))  # type: ignore[misc]
    check_ends_are_used((own.start().outline for own in members if not own.network), given)
    return members


def identity(members: list[Member]) -> str:
    """A hash of all that decides the results."""
    digest = hashlib.sha256()
    for member in members:
        settings = {k: v for k, v in vars(member.choices).items() if v or k not in _LATER_SETTINGS}
        if member.choices.remesh is None:
            del settings["remesh"]
        description = member.description
        if member.lasting_name is not None:
            description = description | {"name": member.lasting_name}
        digest.update(json.dumps([description, settings, member.digest]).encode())
    return digest.hexdigest()
