"""COCO's masks, and the exports that are refused by name."""

import itertools
import json
import zipfile

import numpy as np
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st

from bgn_jax.io.read import read_outlines
from bgn_jax.io.writers.geojson import feature_collection
from tests.reading import named_areas


@pytest.mark.filterwarnings("ignore:Annotation 1")
@settings(max_examples=25)
@given(st.integers(0, 10**6))
def test_run_lengths_give_the_pixels_back(seed):
    mask = np.random.default_rng(seed).random((7, 11)) < 0.7
    runs = [len(list(run)) for _, run in itertools.groupby(mask.T.ravel())]
    counts = [0] * int(mask[0, 0]) + runs
    outlines = read_outlines([{"segmentation": {"size": [7, 11], "counts": counts}}])
    (feature,) = feature_collection(outlines)["features"]
    y, x = np.indices(mask.shape) + 0.5
    assert (shapely.contains_xy(shapely.geometry.shape(feature["geometry"]), x, y) == mask).all()


@pytest.mark.parametrize(
    ("mask", "cause"),
    [
        ({"size": [2, 2], "counts": [1, 1]}, "damaged"),
        ({"size": [2, 2], "counts": "~"}, "damaged"),
        ({"size": [2, 2], "counts": [4]}, "empty"),
        ({"size": [10**6, 10**6], "counts": [0, 10**12]}, "limit"),
    ],
)
def test_bad_run_lengths(mask, cause):
    with pytest.raises(ValueError, match=cause):
        read_outlines([{"segmentation": mask}])


PERCENT = [{"points": [[10, 10], [20, 10], [20, 60]], "original_width": 8, "original_height": 2}]
DATUMARO = {
    "items": [{"annotations": [{"label_id": 0, "z_order": 0, "points": [0, 0, 4, 0, 4, 3]}]}]
}


@pytest.mark.parametrize(
    ("text", "tool"),
    [
        (json.dumps([{"image": "a.png", "label": PERCENT}]), "Label Studio"),
        ("annotation_id,annotator,id,label,lead_time\n1,1,1,a,2.5\n2,1,2,b,3\n", "Label Studio"),
        ("filename,file_size,region_count,region_id,region_shape_attributes\na,1,2,0,{}\n", "VIA"),
        ('<?xml version="1.0"?>\n<annotations>\n<version>1.1</version></annotations>', "CVAT"),
        (json.dumps(DATUMARO), "CVAT"),
        ("0 0.5 0.5 0.2 0.3\n0 0.1 0.2 0.1 0.1\n1 0.7 0.2 0.3 0.1\n", "YOLO"),
        ("3 0 0 1 0 0.5 1\n", "YOLO"),
    ],
)
def test_other_exports_are_named(text, tool, saved):
    with pytest.raises(ValueError, match=f"{tool} export"):
        read_outlines(saved("a.txt", text))


def test_a_zipped_export_is_named(tmp_path):
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.writestr("annotations.xml", "<annotations/>")
    with pytest.raises(ValueError, match="CVAT export"):
        read_outlines(tmp_path / "a.zip")


def test_a_table_with_a_counter_and_zeros_is_no_yolo_file(saved):
    text = "1 0.0 0.0 0 0\n2 0.5 0.0 0 0\n3 0.5 0.5 0 0\n4 0.0 0.5 0 0\n"
    assert named_areas(saved("a.txt", text)) == [("", 0.25)]
