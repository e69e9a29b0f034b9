"""What the tests of the readers share."""

import contextlib
from pathlib import Path

import pytest
import shapely

from bgn_jax.io.read import read_outlines
from bgn_jax.io.readers.options import Reading

INPUTS = Path(__file__).parent / "data" / "inputs"


def polygons(source, **options):
    return [shapely.Polygon(own.points) for own in read_outlines(source, Reading(**options))]


def named_areas(source, **options):
    """An outline with a problem has that in place of its area."""
    found = read_outlines(source, Reading(**options))
    return [(own.name, own.problem or shapely.Polygon(own.points).area) for own in found]


def told(match):
    """Expects a warning, or none."""
    return pytest.warns(UserWarning, match=match) if match else contextlib.nullcontext()
