"""Makes Ctrl-C end the program, even inside a compiled loop that Python can't interrupt."""

import os
import signal
import socket
import sys
import threading
import time

# For Python to unwind by itself, which removes a half-written file.
_GRACE_SECONDS = 0.7
_SHOW_CURSOR = b"\x1b[?25h\n"


def exit_soon_after_an_interrupt() -> None:
    """A signal's number reaches the wakeup socket at once, whatever the main thread is doing."""
    sender, receiver = socket.socketpair()
    sender.setblocking(False)
    signal.set_wakeup_fd(sender.fileno())

    def watch() -> None:
        with sender, receiver:
            while receiver.recv(1)[0] != signal.SIGINT:
                pass
            time.sleep(_GRACE_SECONDS)
            if sys.stderr.isatty():
                os.write(sys.stderr.fileno(), _SHOW_CURSOR)
            os._exit(128 + signal.SIGINT)

    threading.Thread(target=watch, daemon=True).start()
