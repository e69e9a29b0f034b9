"""A progress bar that compiled loops can move."""

import contextlib
import itertools
from collections.abc import Callable, Iterator

import jax
import numpy as np
from jaxtyping import Array, ArrayLike

Report = Callable[[float], None]

_bars: dict[int, Report] = {}
_handles = itertools.count()


@contextlib.contextmanager
def progress_bar(description: str, show: bool) -> Iterator[Report]:
    """Gives a function that sets the finished share, from 0 to 1, of a bar on standard error."""
    if not show:
        yield lambda share: None
        return
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True)) as bar:
        task = bar.add_task(description, total=1.0)
        yield lambda share: bar.update(task, completed=share)


@contextlib.contextmanager
def traced_handle(bar: Report | None) -> Iterator[np.ndarray | None]:
    """Gives a handle for `report`. It is a number, so a new bar needs no new compilation."""
    if bar is None:
        yield None
        return
    _bars[handle := next(_handles)] = bar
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
