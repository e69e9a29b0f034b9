"""Surfaces of revolution, as a mesh library finds them."""

from xml.etree import ElementTree

import numpy as np
import pytest
import trimesh

import bgn_jax as bgn
from bgn_jax.io.outline import Outline
from bgn_jax.io.writers.vtk import _of_outlines
from tests.curves import approx

TURN = np.linspace(0, np.pi, 97)
MERIDIAN = np.column_stack([np.sin(TURN), -np.cos(TURN)])
TUBE = np.column_stack([3 + np.cos(2 * TURN), np.sin(2 * TURN)])[:-1]
BODIES = {"sphere": (MERIDIAN, False, 4 * np.pi / 3), "torus": (TUBE, True, 6 * np.pi**2)}


def assert_encloses(mesh, volume):
    assert mesh.is_watertight
    assert mesh.is_winding_consistent
    assert mesh.volume == approx(volume, rel=5e-3)


@pytest.mark.parametrize("body", BODIES)
@pytest.mark.parametrize("degree", [1, 2, 3])
@pytest.mark.parametrize("way", [1, -1])
def test_closed_surfaces_are_watertight_and_face_outward(body, degree, way, tmp_path):
    points, closed, volume = BODIES[body]
    bgn.write_curves(tmp_path / "a.stl", bgn.Curve(points[::way], degree, closed=closed))
    # Corners count as one only if they are equal.
    corners = trimesh.load(tmp_path / "a.stl", process=False).triangles.reshape(-1, 3)
    vertices, index = np.unique(corners, axis=0, return_inverse=True)
    assert_encloses(trimesh.Trimesh(vertices, index.reshape(-1, 3), process=False), volume)


@pytest.mark.parametrize("way", [1, -1])
def test_a_frame_for_paraview_is_closed_too(way):
    root = ElementTree.fromstring(
        _of_outlines([Outline(MERIDIAN[::way], closed=False)], None, True)
    )
    vertices, faces, _ = (np.array(own.text.split(), float) for own in root.iter("DataArray"))
    mesh = trimesh.Trimesh(vertices.reshape(-1, 3), faces.reshape(-1, 3).astype(int), process=False)
    assert_encloses(mesh, 4 * np.pi / 3)
