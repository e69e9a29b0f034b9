"""Collects and silences warnings for one thread. `warnings.catch_warnings` acts on all of them."""

import contextlib
import warnings
from collections.abc import Iterator
from contextvars import ContextVar

Notice = tuple[str, type[Warning]]

_collected = ContextVar[list[Notice] | None]("collected", default=None)
_ignored = ContextVar[tuple[type[Warning], ...]]("ignored", default=())


def warn(message: str, category: type[Warning] = UserWarning, stacklevel: int = 1) -> None:
    """`warnings.warn`, for a warning that a caller may want to collect."""
    if issubclass(category, _ignored.get()):
        return
    if (notices := _collected.get()) is None:
        warnings.warn(message, category, stacklevel=stacklevel + 1)
    else:
        notices.append((message, category))


@contextlib.contextmanager
def collected() -> Iterator[list[Notice]]:
    """What `warn` is given in the block, which is then not shown."""
    token = _collected.set(notices := list[Notice]())
    try:
        yield notices
    finally:
        _collected.reset(token)


class _AsksThisThread(type):
    def __subclasscheck__(cls, category: type) -> bool:
        return issubclass(category, _ignored.get())


class _IgnoredHere(Warning, metaclass=_AsksThisThread):
    """As a filter's category it matches nothing outside `ignored`, so the filter can stay."""


@contextlib.contextmanager
def ignored(*categories: type[Warning]) -> Iterator[None]:
    """Drops such warnings from the block, also those of other libraries."""
    if not warnings.filters or warnings.filters[0][2] is not _IgnoredHere:
        warnings.simplefilter("ignore", _IgnoredHere)
    token = _ignored.set((*_ignored.get(), *categories))
    try:
        yield
    finally:
        _ignored.reset(token)
