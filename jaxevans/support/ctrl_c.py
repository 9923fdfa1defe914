"""Ctrl-C ends the `jaxevans` command with status 130, whenever it comes. This is imported before JAX is."""

import os
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NoReturn

INTERRUPTED = 130


def message(words: list[str]) -> str:
    if words[:1] == ["sweep"]:
        return "Interrupted. A sweep resumes where it stopped when you run it again."
    return "Interrupted."


def _leave(*_: Any) -> NoReturn:
    os.write(2, f"{message(sys.argv[1:])}\n".encode())
    os._exit(INTERRUPTED)


def leave_at_once_if_this_is_the_command() -> None:
    """While JAX is imported there is nothing to tidy up, and an exception might be swallowed or dressed as another."""
    program = os.path.basename(sys.argv[0]) if sys.argv else ""
    as_module = program == "-m" and sys.orig_argv[-len(sys.argv)] in ("jaxevans", "-mjaxevans")
    is_command = as_module or program in ("jaxevans", "jaxevans.exe")
    if is_command and signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, _leave)


@contextmanager
def as_exception() -> Iterator[None]:
    """For the command's work, which has things to tidy up. Whatever a library makes of it, KeyboardInterrupt leaves."""
    if signal.getsignal(signal.SIGINT) is not _leave:
        yield
        return
    was_pressed = False
    report_unraisable = sys.unraisablehook

    def interrupt(*_: Any) -> NoReturn:
        nonlocal was_pressed
        was_pressed = True
        signal.signal(signal.SIGINT, _leave)
        raise KeyboardInterrupt

    # Python drops an exception that is raised while garbage is collected.
    sys.unraisablehook = lambda dropped: _leave() if was_pressed else report_unraisable(dropped)
    signal.signal(signal.SIGINT, interrupt)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, _leave)
        if was_pressed:
            raise KeyboardInterrupt
