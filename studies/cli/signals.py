"""What Ctrl-C, SIGTERM and a closed terminal do to a command."""

import signal
import threading
from _thread import interrupt_main
from collections.abc import Callable, Iterator
from contextlib import contextmanager

INTERRUPTED = 130  # the exit status
GRACE_SECONDS = 5.0


def _handle(handler: Callable[..., None]) -> None:
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, handler)
    if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # as under nohup
        signal.signal(signal.SIGHUP, handler)


def _interrupt(*_: object) -> None:
    _handle(lambda *_: None)  # a second signal must not disturb the cleaning up
    raise KeyboardInterrupt


def interrupt_on_signals() -> None:
    """Make the first signal raise `KeyboardInterrupt`."""
    _handle(_interrupt)


@contextmanager
def asking_to_stop() -> Iterator[threading.Event]:
    """Yield an event that the first signal sets. The block is interrupted only if it does not end soon."""
    stop, overdue = threading.Event(), threading.Timer(GRACE_SECONDS, interrupt_main)

    def ask(*_: object) -> None:
        interrupt_on_signals()
        stop.set()
        overdue.start()

    _handle(ask)
    try:
        yield stop
    finally:
        overdue.cancel()
        interrupt_on_signals()
