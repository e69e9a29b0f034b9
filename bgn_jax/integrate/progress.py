"""A progress bar that compiled loops can move."""

import contextlib
import itertools
from collections.abc import Callable, Iterator

import jax
import numpy as np
from jaxtyping import Array, ArrayLike
from rich.console import Console
from rich.progress import Progress

Report = Callable[[float], None]

_bars: dict[int, Report] = {}
_handles = itertools.count()


@contextlib.contextmanager
def progress_bar(description: str, show: bool) -> Iterator[Report]:
    """Gives a function that sets the finished share, from 0 to 1, of a bar on standard error."""
    if not show:
        yield lambda share: None
        return
    with Progress(console=Console(stderr=True)) as bar:
        task = bar.add_task(description, total=1.0)
        yield lambda share: bar.update(task, completed=share)


@contextlib.contextmanager
def traced_progress_bar(description: str, show: bool) -> Iterator[np.ndarray | None]:
    """Gives a handle for `report`. It is a number, so a new bar needs no new compilation."""
    if not show:
        yield None
        return
    handle = next(_handles)
    with progress_bar(description, show) as _bars[handle]:
        try:
            yield np.asarray(handle, np.int32)
            jax.effects_barrier()
        finally:
            del _bars[handle]


def _move(handle: ArrayLike, share: ArrayLike) -> None:
    if bar := _bars.get(np.asarray(handle).item()):
        bar(np.asarray(share).item())


def report(handle: Array | None, share: Array) -> None:
    if handle is not None:
        jax.debug.callback(_move, handle, share)
