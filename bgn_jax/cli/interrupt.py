"""Makes Ctrl-C and SIGTERM end the program, even inside a compiled loop."""

import os
import signal
import socket
import sys
import threading
import time
from typing import NoReturn

# For Python to unwind by itself, which removes a half-written file.
_GRACE_SECONDS = 0.7
_SHOW_CURSOR = b"\x1b[?25h\n"


_is_patient = threading.Event()


def outlast_one_interrupt() -> None:
    """For work that ends by itself after Ctrl-C, and then has results to write."""
    _is_patient.set()


def exit_now(status: int) -> NoReturn:
    """Without waiting for other threads or processes."""
    if sys.stderr.isatty():
        os.write(sys.stderr.fileno(), _SHOW_CURSOR)
    os._exit(status)


def exit_soon_after_an_interrupt() -> None:
    """A signal's number reaches the wakeup socket at once, whatever the main thread is doing."""
    sender, receiver = socket.socketpair()
    sender.setblocking(False)
    signal.set_wakeup_fd(sender.fileno())
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))

    def watch() -> None:
        with sender, receiver:
            while (number := receiver.recv(1)[0]) != signal.SIGTERM:
                if number == signal.SIGINT and not _is_patient.is_set():
                    break
                _is_patient.clear()
            time.sleep(_GRACE_SECONDS)
            exit_now(128 + number)

    threading.Thread(target=watch, daemon=True).start()
