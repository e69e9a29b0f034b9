"""Curves as outlines to write, with each hole in its place."""

import dataclasses
from collections.abc import Sequence
from typing import Any

from bgn_jax.fem.curve import Curve, polyline
from bgn_jax.io.outline import Outline
from bgn_jax.topology.nesting import shells_of_holes
from bgn_jax.topology.paths import as_complex
from bgn_jax.tracking.result import TrackedRun

_SHARED = ("crs", "collection_members")
_MOST_NAMES = 3


def _with_holes(outlines: list[Outline]) -> list[Outline]:
    """A hole joins the feature of the outline round it, and takes its name and properties."""
    placed = list(outlines)
    for hole, shell in shells_of_holes([as_complex(own.points) for own in outlines]).items():
        place = outlines[shell].place | {"feature": shell, "part": 0}
        placed[shell] = dataclasses.replace(outlines[shell], place=place)
        points, closed = outlines[hole].points, outlines[hole].closed
        placed[hole] = dataclasses.replace(
            outlines[shell], points=points, closed=closed, place=place | {"hole": True}
        )
    return placed


def outlines_of_curves(curves: Sequence[Curve]) -> list[Outline]:
    return _with_holes([Outline(polyline(curve), closed=curve.closed) for curve in curves])


def outlines_of_run(run: TrackedRun, given: Sequence[Outline] = ()) -> list[Outline]:
    """Of its last frame. A piece has the properties that all its `given` ancestors share."""
    ancestors, outlines = run.ancestors(), []
    for piece, curve in zip(run.ids[-1], run.final, strict=True):
        roots = [given[i] for i in ancestors[piece] if i < len(given)]
        shared: dict[str, Any] = roots[0].properties if roots else {}
        shared = {k: v for k, v in shared.items() if all(r.properties.get(k) == v for r in roots)}
        names = list(dict.fromkeys(own.name for own in roots if own.name))
        name = " + ".join([*names[:_MOST_NAMES], *["..."] * (len(names) > _MOST_NAMES)])
        place = {k: v for k, v in (roots[0].place if roots else {}).items() if k in _SHARED}
        properties, y_down = shared | {"piece": piece}, any(own.y_down for own in roots)
        outlines.append(Outline(polyline(curve), name, properties, y_down, curve.closed, place))
    return _with_holes(outlines)
