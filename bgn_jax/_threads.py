"""Independent pieces of work on every core. Compiled code and LAPACK run side by side."""

import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import jax

Item = TypeVar("Item")
Result = TypeVar("Result")


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def in_threads(
    work: Callable[[Item], Result], items: Iterable[Item], threads: int | None = None
) -> Iterator[Result]:
    """The results in order. After an error or an interrupt, no further item is begun."""
    x64 = jax.config.read("jax_enable_x64")

    def run(item: Item) -> Result:
        # A `with jax.enable_x64()` block holds for its own thread only.
        with jax.enable_x64(x64):
            return work(item)

    pool = ThreadPoolExecutor(threads or cores())
    try:
        yield from pool.map(run, items)
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
