"""Stopping on Ctrl-C, SIGTERM or SIGHUP, even when a compiled library swallows the exception that they raise."""

import signal
import threading

_interrupted = threading.Event()


def listen() -> None:
    """Make the signals raise `KeyboardInterrupt` and set a flag. A signal that is being ignored stays ignored."""
    for number in (signal.SIGINT, signal.SIGTERM, getattr(signal, "SIGHUP", signal.SIGTERM)):
        if signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, _stop)


def check() -> None:
    """Raise `KeyboardInterrupt` again if one of the signals has arrived."""
    if _interrupted.is_set():
        raise KeyboardInterrupt


def _stop(*_: object) -> None:
    _interrupted.set()
    raise KeyboardInterrupt
