"""Builds `lane_loop.cc` for this processor, and runs it on every core."""

import ctypes
import functools
import os
import subprocess
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np

_MEMBERS_AT_ONCE = 32


@functools.cache
def _kernel():
    flags = ["-std=c++17", "-O3", "-march=native", "-fno-math-errno", "-shared", "-fPIC"]
    with tempfile.TemporaryDirectory() as folder:
        library = Path(folder) / "lane_loop.so"
        source = Path(__file__).with_suffix(".cc")
        subprocess.run([os.environ.get("CXX", "c++"), *flags, source, "-o", library], check=True)
        kernel = ctypes.CDLL(library).Evolve
    kernel.argtypes = [
        ctypes.c_void_p,
        ctypes.c_long,
        ctypes.c_long,
        ctypes.c_double,
        ctypes.c_long,
    ]
    return kernel


def evolve(nodes, t_end, steps):
    """Curve shortening of a batch (m, n, 2), where m is a multiple of 32."""
    kernel, points = _kernel(), np.array(nodes, float, order="C")
    parts = points.reshape(-1, _MEMBERS_AT_ONCE, *points.shape[1:])
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        list(pool.map(lambda p: kernel(p.ctypes.data, *p.shape[:2], t_end / steps, steps), parts))
    return points
