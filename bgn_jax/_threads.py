"""Independent pieces of work on every core. Compiled code and LAPACK run side by side."""

import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

import jax

from bgn_jax._host import chosen_device

Item = TypeVar("Item")
Result = TypeVar("Result")


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _with_settings(work: Callable[..., Result]) -> Callable[..., Result]:
    """A `with jax.enable_x64()` block holds for its own thread only, and so does a device."""
    x64, device = jax.config.read("jax_enable_x64"), chosen_device()

    def run(*args: object) -> Result:
        with jax.enable_x64(x64), jax.default_device(device):
            return work(*args)

    return run


def in_thread(work: Callable[[], Result]) -> Future[Result]:
    pool = ThreadPoolExecutor(1)
    try:
        return pool.submit(_with_settings(work))
    finally:
        pool.shutdown(wait=False)


def in_threads(
    work: Callable[[Item], Result], items: Iterable[Item], threads: int | None = None
) -> Iterator[Result]:
    """The results in order. After an error or an interrupt, no further item is begun."""
    pool = ThreadPoolExecutor(threads or cores())
    try:
        yield from pool.map(_with_settings(work), items)
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
