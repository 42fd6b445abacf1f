"""Stopping on Ctrl-C, SIGTERM or SIGHUP, even when a compiled library swallows the exception that they raise."""

import signal
import threading

_asked = threading.Event()


def listen() -> None:
    """Make the signals raise `KeyboardInterrupt`, and remember that they came. One that is ignored stays so."""
    for number in (signal.SIGINT, signal.SIGTERM, getattr(signal, "SIGHUP", signal.SIGTERM)):
        if signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, _stop)


def check() -> None:
    """Raise again if a signal has come."""
    if _asked.is_set():
        raise KeyboardInterrupt


def _stop(*_: object) -> None:
    _asked.set()
    raise KeyboardInterrupt
