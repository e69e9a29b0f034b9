"""The native back end: loads the C++ of the `kernel/` folders, and calls it by XLA's FFI."""

import ctypes
import functools
import hashlib
import importlib.metadata
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from bgn_jax.linalg.custom_call import custom_call
from bgn_jax.linalg.field import Field
from bgn_jax.linalg.system import RingMatrix

TARGET = "bgn_ring_solve"
_SYMBOLS = {
    TARGET: "BgnRingSolve",
    "bgn_closest_approach": "BgnClosestApproach",
    "bgn_closest_approach_open": "BgnClosestApproachOpen",
    "bgn_fused_step": "BgnFusedStep",
    "bgn_fused_run": "BgnFusedRun",
}
_PACKAGE = Path(__file__).parents[1]
_LIBRARY = "bgn_jax/linalg/libbgn_ring.so"


def _library_path() -> Path:
    beside = _PACKAGE.parent / _LIBRARY
    if beside.exists():
        return beside
    # Python started in a checkout imports its sources, while the kernel is in site-packages.
    for distribution in importlib.metadata.distributions(name="bgn-jax"):
        installed = Path(str(distribution.locate_file(_LIBRARY)))
        if installed.exists():
            return installed
    raise OSError("it was not built when bgn-jax was installed")


def source_digest() -> str:
    """Of the C++ beside this code, as CMakeLists.txt finds it."""
    files = [own for own in _PACKAGE.glob("*/kernel/*") if own.suffix in (".cc", ".h")]
    digests = sorted(hashlib.sha256(own.read_bytes()).hexdigest() for own in files)
    return hashlib.sha256(";".join(digests).encode()).hexdigest()


@functools.cache
def _library() -> ctypes.CDLL:
    """One from other sources would read its arguments in another layout, and could not tell."""
    library = ctypes.CDLL(str(_library_path()))
    if digest := getattr(library, "BgnSourceDigest", None):
        digest.restype = ctypes.c_char_p
        if digest().decode() == source_digest():
            return library
    raise OSError("it was built from another version of bgn-jax")


@functools.cache
def load() -> str:
    """Registers the kernel and returns its instruction set. Raises OSError if it can't."""
    library = _library()
    try:
        # With the CPU client up, XLA checks the kernel's API version now and not at first use.
        jax.local_devices(backend="cpu")
        for target, symbol in _SYMBOLS.items():
            handler = jax.ffi.pycapsule(getattr(library, symbol))
            jax.ffi.register_ffi_target(target, handler, platform="cpu")
            jax.ffi.register_ffi_target_as_batch_partitionable(target)
    except RuntimeError as error:
        raise OSError(f"this jaxlib refused it: {error}") from error
    size, address = ctypes.c_ssize_t, ctypes.c_void_p
    library.BgnRunDirectly.argtypes = [size] * 3 + [address] * 4 + [size] * 2
    library.BgnInstructionSet.restype = ctypes.c_char_p
    return library.BgnInstructionSet().decode()


def call(
    target: str,
    operands: Sequence[Any],
    like: Sequence[Any],
    shared: int = 0,
    form: int | None = None,
) -> Any:
    """One of the kernel's functions, for the CPU. See `custom_call`."""
    load()
    return custom_call(target, operands, like, shared, form)


def run_directly(
    points: np.ndarray,
    reals: np.ndarray,
    integers: np.ndarray,
    levels: np.ndarray | None,
    threads: int = 1,
) -> None:
    """`bgn_fused_run` in place, on contiguous host arrays. Other Python threads run meanwhile."""
    load()
    arrays = [own.ctypes.data for own in (points, reals, integers)]
    times = (None, 1) if levels is None else (levels.ctypes.data, levels.shape[1])
    if error := _library().BgnRunDirectly(
        points.itemsize, *points.shape[:2], *arrays, *times, threads
    ):
        raise MemoryError() if error == 1 else RuntimeError("The native kernel refused its task.")


def solve(matrix: RingMatrix, rhs: Field) -> Field:
    """Solves matrix · u = rhs on the CPU."""
    # An unbatched matrix stays one copy, which the kernel factors once.
    ends = () if matrix.ends is None else (jnp.stack(matrix.ends).ravel(),)
    parts = (matrix.scales, matrix.weights, *ends, *(matrix.tensor or ()), *matrix.nodal)
    return Field(call(TARGET, [*parts, *rhs], rhs.components, shared=len(parts)))
