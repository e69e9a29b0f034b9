"""Lets a run end tidily after Ctrl-C."""

import contextlib
import signal
import threading
from collections.abc import Iterator


class InterruptWarning(UserWarning):
    """Ctrl-C ended a run early."""


@contextlib.contextmanager
def deferred_interrupt() -> Iterator[threading.Event]:
    """The first Ctrl-C sets the event, and a second raises KeyboardInterrupt as usual."""
    pressed, is_main = threading.Event(), threading.current_thread() is threading.main_thread()
    if not is_main or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield pressed
        return

    def note(*_: object) -> None:
        pressed.set()
        signal.signal(signal.SIGINT, signal.default_int_handler)

    signal.signal(signal.SIGINT, note)
    try:
        yield pressed
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
