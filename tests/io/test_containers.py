"""Annotations, workbooks, MATLAB files, shapefiles and archives."""

import gzip
import json
import pickle
import zipfile

import numpy as np
import openpyxl
import pytest
import roifile
import scipy.io
import shapefile
from hypothesis import given, settings

import bgn_jax as bgn
from bgn_jax.io import limits
from bgn_jax.io.read import read_outlines
from tests.curves import approx
from tests.io.test_inputs import assert_curves_or_a_clear_error, edits
from tests.reading import named_areas

SQUARE, TRIANGLE = (
    np.array([[1, 1], [5, 1], [5, 5], [1, 5]]),
    np.array([[9, 0], [11, 0], [9, 1.234]]),
)
A, B = SQUARE.tolist(), TRIANGLE.tolist()


def write_rois(path):
    kinds, box = roifile.ROI_TYPE, {"left": 2, "top": 4, "right": 12, "bottom": 8}
    ring = [0, 0, 0, 1, 9, 0, 1, 9, 9, 1, 0, 9, 4, 0, 1, 1, 1, 2, 1, 1, 1, 2, 4]
    rois = [
        roifile.ImagejRoi.frompoints(TRIANGLE, name="=cell"),
        roifile.ImagejRoi(roitype=kinds.OVAL, name="oval", **box),
        roifile.ImagejRoi(roitype=kinds.RECT, name="round", rounded_rect_arc_size=2, **box),
        roifile.ImagejRoi(
            roitype=kinds.RECT,
            name="ring",
            multi_coordinates=np.float32(ring),
            shape_roi_size=len(ring),
        ),
    ]
    roifile.roiwrite(path, rois)


def write_workbook(path):
    book = openpyxl.Workbook()
    for row in [
        ["Cells"],
        [],
        [None, "X", "Y", "Label"],
        *([None, *p, "a"] for p in A),
        *([None, *p, "b"] for p in B),
    ]:
        book.active.append(row)
    book.save(path)


def write_shapefile(path):
    with shapefile.Writer(path, encoding="cp1251") as writer:
        writer.field("name", "C")
        for name, points in (("озеро", A), ("b", B)):
            writer.polyz([[[*point, 3, 4] for point in points[::-1]]])
            writer.record(name)
    path.with_suffix(".cpg").write_text("1251")
    path.with_suffix(".prj").write_text('PROJCS["a"]')


def write_zipped_shapefile(path):
    write_shapefile(path.with_suffix(".shp"))
    with zipfile.ZipFile(path, "w") as archive:
        for suffix in (".shp", ".shx", ".dbf", ".cpg"):
            archive.write(path.with_suffix(suffix), f"folder/a{suffix}")


def test_imagej_rois(tmp_path):
    write_rois(tmp_path / "a.zip")
    with zipfile.ZipFile(tmp_path / "a.zip", "a") as archive:
        archive.writestr("broken.roi", b"Iout")
        (tmp_path / "a.roi").write_bytes(archive.read(archive.namelist()[0]))
    with pytest.warns(UserWarning, match="1 hole"):
        names, (*areas, problem) = zip(*named_areas(tmp_path / "a.zip"), strict=True)
    assert names == ("=cell", "oval", "round", "ring", "ring", "broken")
    assert areas == approx([1.234, 10 * np.pi, 36 + np.pi, 81, 0.5], rel=1e-4)
    assert "not a readable ImageJ ROI" in problem
    assert named_areas(tmp_path / "a.roi") == [("=cell", approx(1.234))]


@pytest.mark.parametrize(
    ("data", "names"),
    [
        ([A, B], ["", ""]),
        ([[[point] for point in own] for own in (A, B)], ["", ""]),
        ({"a": A, "b": [{"X": x, "Y": y} for x, y in B]}, ["a", "b"]),
        (
            [
                {"id": 4, "points": A},
                {"name": "b", "x": TRIANGLE[:, 0].tolist(), "y": TRIANGLE[:, 1].tolist()},
            ],
            ["4", "b"],
        ),
        (
            {
                "shapes": [
                    {"label": "a", "shape_type": "rectangle", "points": A[::2]},
                    {"label": "b", "points": B},
                ]
            },
            ["a", "b"],
        ),
        (
            {
                "categories": [{"id": 3, "name": "cell"}],
                "annotations": [
                    {"id": i, "category_id": 3, "segmentation": [np.ravel(own).tolist()]}
                    for i, own in enumerate((A, B))
                ],
            },
            ["cell 0", "cell 1"],
        ),
        ({"type": "MultiPolygon", "coordinates": [[[[*p, 7, 8] for p in A]], [B]]}, ["", ""]),
    ],
)
@pytest.mark.filterwarnings("ignore:.*2 part")
def test_json(data, names, saved):
    found = named_areas(saved("a.json", json.dumps(data)))
    assert found == list(zip(names, [16, approx(1.234)], strict=True))


def test_a_run_length_mask_blocks_no_polygon():
    annotations = [{"segmentation": {"counts": "0"}}, {"segmentation": [SQUARE.ravel().tolist()]}]
    (_, problem), (_, area) = named_areas({"annotations": annotations})
    assert ("run-length" in problem, area) == (True, 16)


def test_opencv_contours_and_nan_in_memory():
    for source in ((SQUARE[:, None], TRIANGLE[:, None]), np.vstack([A, [np.nan] * 2, B])):
        assert named_areas(source) == [("", 16), ("", approx(1.234))]


def test_a_workbook(tmp_path):
    write_workbook(tmp_path / "a.xlsx")
    assert named_areas(tmp_path / "a.xlsx") == [("a", 16), ("b", approx(1.234))]


def test_a_shapefile(tmp_path):
    write_zipped_shapefile(tmp_path / "a.zip")
    for name in ("a.shp", "a.zip"):
        assert named_areas(tmp_path / name) == [("озеро", 16), ("b", approx(1.234))]
    assert read_outlines(tmp_path / "a.shp")[0].place["crs"]["properties"]["name"] == 'PROJCS["a"]'


@pytest.mark.slow
def test_matlab_files(tmp_path):
    cells = np.empty(2, object)
    cells[:] = SQUARE, TRIANGLE.T
    variables = {"B": cells, "wing": {"x": SQUARE[:, 0], "y": SQUARE[:, 1]}, "n": 3, "note": "a"}
    scipy.io.savemat(path := tmp_path / "a.mat", variables, do_compression=True)
    assert named_areas(path) == [("B(1)", 16), ("B(2)", approx(1.234)), ("wing.x", 16)]
    scipy.io.savemat(path, {"mask": np.pad(np.ones((3, 4), bool), 1)})
    assert named_areas(path) == [("mask", 11.5)]
    # This type of data makes SciPy's reader crash.
    path.write_bytes((data := path.read_bytes())[:176] + b"\xff" + data[177:])
    with pytest.raises(ValueError, match="not a readable MATLAB file"):
        named_areas(path)


@pytest.mark.parametrize(
    ("name", "write"),
    [
        ("a.zip", write_rois),
        ("a.xlsx", write_workbook),
        pytest.param("a.shp", write_shapefile, marks=pytest.mark.slow),
    ],
)
def test_a_mutated_container_gives_curves_or_a_clear_error(name, write, tmp_path):
    write(path := tmp_path / name)
    data = path.read_bytes()
    settings(max_examples=40)(
        given(edits)(lambda own: assert_curves_or_a_clear_error(path, data, own))
    )()


@pytest.mark.parametrize(
    ("data", "name"),
    [
        (b"%PDF-1.7", "PDF"),
        (b"\x89HDF\r\n", "HDF5"),
        (b"MATLAB 7.3 MAT-file", "MATLAB 7.3"),
        (pickle.dumps(A), "pickle"),
        (bytes(128) + b"DICM", "DICOM"),
        (b"\xd0\xcf\x11\xe0", "xls"),
    ],
)
def test_another_binary_format_is_named(data, name, saved):
    with pytest.raises(ValueError, match=name):
        bgn.read_curves(saved("a.dat", data))


def test_limits_hold_after_unpacking(saved, tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_FILE_BYTES", 2**20)
    saved("a.txt.gz", gzip.compress(bytes(2**22)))
    with zipfile.ZipFile(tmp_path / "a.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("a.roi", bytes(2**22))
    scipy.io.savemat(tmp_path / "a.mat", {"a": np.zeros((2**18, 2))}, do_compression=True)
    for name in ("a.txt.gz", "a.zip", "a.mat"):
        with pytest.raises(ValueError, match="unpacks to more than 1 MiB"):
            bgn.read_curves(tmp_path / name)
