import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import pytest

import bgn_jax as bgn
from bgn_jax.io.libraries import decoding
from bgn_jax.io.notices import located, summarised
from tests.reading import INPUTS


@pytest.mark.parametrize(
    "block", [summarised, lambda: located("a file"), lambda: decoding("image", "", "tifffile")]
)
def test_a_reading_thread_leaves_the_warnings_of_another_alone(block):
    entered, warned = threading.Event(), threading.Event()

    def read():
        with block():
            entered.set()
            warned.wait()

    with warnings.catch_warnings(record=True) as caught, ThreadPoolExecutor(1) as pool:
        warnings.simplefilter("always")
        reading = pool.submit(read)
        entered.wait()
        warnings.warn("mine", stacklevel=1)
        warned.set()
        reading.result()
    assert [str(own.message) for own in caught] == ["mine"]


def test_each_thread_warns_of_its_own_file():
    paths = [INPUTS / "mask_on_border.png", INPUTS / "one_flat_polygon.geojson"] * 20
    with warnings.catch_warnings(record=True) as caught, ThreadPoolExecutor(8) as pool:
        warnings.simplefilter("always")
        list(pool.map(bgn.read_curves, paths))
        warnings.warn("afterwards", stacklevel=1)
    starts = sorted(str(own.message).split(":")[0] for own in caught)
    assert starts == sorted([str(paths[0]), "Outline 2"] * 20 + ["afterwards"])
