"""Ctrl-C inside a callback from a compiled program. native/src/interrupts.hpp counts the signals.

An exception in a callback ends the program, but reaches the user as an error of JAX's. So the first callback that is
interrupted returns as if it had failed, and leaves the signal for the main thread to find. If it was the last one, the
user gets a plain KeyboardInterrupt. Any later callback raises.
"""

import _thread
import signal
import threading
from collections.abc import Callable

from ...native.extension import portable_kernels
from ...support.workers import stop_check


class _SignalAgain:
    """Python would raise a signal at its next line, so this sends one only as the callback's frame is cleared away."""

    __del__ = _thread.interrupt_main


def run_unless_interrupted(work: Callable[[], None], give_up: Callable[[], None]) -> object:
    """The callback must hold the result until it returns."""
    if signal.getsignal(signal.SIGINT) is not signal.default_int_handler:  # the program has a use of its own for it
        work()
        return None
    counts = portable_kernels()
    seen = counts.interrupts_seen()

    def check() -> None:
        if counts.interrupts_received() != seen:
            raise KeyboardInterrupt

    check()
    token = stop_check.set(check)
    try:
        work()
    except KeyboardInterrupt:
        is_main_thread = threading.current_thread() is threading.main_thread()
        if not is_main_thread and counts.interrupts_seen() != seen:
            raise  # the user has had the KeyboardInterrupt, and only the program remains to be stopped
        give_up()
        return _SignalAgain() if is_main_thread else None
    finally:
        stop_check.reset(token)
    return None
