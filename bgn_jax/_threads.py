"""Independent pieces of work on every core. Compiled code and LAPACK run side by side."""

import contextlib
import os
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from contextvars import ContextVar
from threading import Event
from typing import TypeVar

import jax

from bgn_jax._host import chosen_device

Item = TypeVar("Item")
Result = TypeVar("Result")

# Those of this worker, and of the workers that wait for it.
_cancellations = ContextVar[tuple[Event, ...]]("cancellations", default=())
_rivals = ContextVar[int]("rivals", default=1)


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def spare_cores() -> int:
    """Those that this thread may use: all, or its share of those of the pool that it works in."""
    return max(cores() // _rivals.get(), 1)


def check_not_cancelled() -> None:
    """Long work calls this now and then. It raises in a worker whose results nobody waits for."""
    if any(own.is_set() for own in _cancellations.get()):
        raise CancelledError


def _with_settings(
    work: Callable[..., Result], cancelled: Event, workers: int = 1
) -> Callable[..., Result]:
    """A `with jax.enable_x64()` block holds for its own thread only, and so does a device."""
    x64, device = jax.config.read("jax_enable_x64"), chosen_device()
    cancellations, rivals = (*_cancellations.get(), cancelled), _rivals.get() * workers

    def run(*args: object) -> Result:
        _cancellations.set(cancellations)
        _rivals.set(rivals)
        with jax.enable_x64(x64), jax.default_device(device):
            return work(*args)

    return run


@contextlib.contextmanager
def in_thread(work: Callable[[], Result]) -> Iterator[Future[Result]]:
    """The work is cancelled when the block ends."""
    pool, cancelled = ThreadPoolExecutor(1), Event()
    try:
        yield pool.submit(_with_settings(work, cancelled))
    finally:
        cancelled.set()
        pool.shutdown(wait=False)


def in_threads(
    work: Callable[[Item], Result], items: Iterable[Item], threads: int | None = None
) -> Generator[Result, None, None]:
    """The results in order. After an error or an interrupt, the workers are cancelled."""
    items, threads = list(items), threads or cores()
    pool, cancelled = ThreadPoolExecutor(threads), Event()
    try:
        yield from pool.map(_with_settings(work, cancelled, min(threads, len(items))), items)
    finally:
        cancelled.set()
        pool.shutdown(wait=False, cancel_futures=True)
