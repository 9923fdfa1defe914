"""Progress of long work: always sent to the "jaxevans" logger, and shown on a terminal or in a notebook."""

import logging
import os
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from importlib import import_module

from .workers import counted_cores, serial_blas

logger = logging.getLogger("jaxevans")

QUIET_SECONDS = 3.0
"""Work that ends sooner than this shows nothing."""
NOTEBOOK_PAUSE = 0.2
"""Seconds between updates, each of which is a message to the browser."""


class _TerminalLine:
    def __init__(self) -> None:
        from rich.console import Console
        from rich.live import Live

        console = Console(stderr=True, force_jupyter=False, force_terminal=True)
        # By default rich would send the user's own prints to its console.
        self.live = Live(console=console, transient=True, redirect_stdout=False, redirect_stderr=False)
        self.live.start()

    def show(self, text: str) -> None:
        from rich.spinner import Spinner
        from rich.text import Text

        self.live.update(Spinner("dots", Text(text)))

    def remove(self) -> None:
        self.live.stop()


class _NotebookLine:
    """A notebook does not obey a terminal's codes for erasing a line, so it gets one output that is replaced."""

    def __init__(self) -> None:
        self.output = import_module("IPython.display").display({"text/plain": ""}, raw=True, display_id=True)
        self.last_shown = 0.0

    def show(self, text: str) -> None:
        if time.monotonic() - self.last_shown > NOTEBOOK_PAUSE:
            self.output.update({"text/plain": text}, raw=True)
            self.last_shown = time.monotonic()

    def remove(self) -> None:
        self.output.update({"text/plain": ""}, raw=True)


class _Display(threading.local):
    depth = 0
    started = 0.0
    line: _TerminalLine | _NotebookLine | None = None


_display = _Display()


@contextmanager
def long_work() -> Iterator[None]:
    """Around each public computation. Reports made inside show on one line, which vanishes at the end."""
    if not _display.depth:
        _display.started = time.monotonic()
    _display.depth += 1
    try:
        with serial_blas() if _display.depth == 1 else nullcontext(), counted_cores():
            yield
    finally:
        _display.depth -= 1
        if not _display.depth and _display.line is not None:
            _display.line.remove()
            _display.line = None


def report(text: str) -> None:
    logger.info(text)
    is_long = _display.depth and time.monotonic() - _display.started >= QUIET_SECONDS
    if not is_long or os.environ.get("JAXEVANS_PROGRESS") == "0":
        return
    if _display.line is None:
        if _is_in_notebook():
            _display.line = _NotebookLine()
        elif sys.stderr.isatty():
            _display.line = _TerminalLine()
        else:
            return
    _display.line.show(text)


def _is_in_notebook() -> bool:
    return bool(sys.modules.get("ipykernel")) and hasattr(import_module("IPython").get_ipython(), "kernel")
