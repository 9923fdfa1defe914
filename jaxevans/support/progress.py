"""Progress of long work: always sent to the "jaxevans" logger, and shown on a terminal or in a notebook."""

import logging
import os
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from .workers import serial_blas

logger = logging.getLogger("jaxevans")

QUIET_SECONDS = 3.0
"""Work that ends sooner than this shows nothing."""


class _Display(threading.local):
    depth = 0
    started = 0.0
    status: Any = None


_display = _Display()


@contextmanager
def long_work() -> Iterator[None]:
    """Around each public computation. Reports made inside show on one line, which vanishes at the end."""
    if not _display.depth:
        _display.started = time.monotonic()
    _display.depth += 1
    try:
        with serial_blas():
            yield
    finally:
        _display.depth -= 1
        if not _display.depth and _display.status is not None:
            _display.status.stop()
            _display.status = None


def report(text: str) -> None:
    logger.info(text)
    if not _display.depth or time.monotonic() - _display.started < QUIET_SECONDS or not _is_watched():
        return
    from rich.console import Console
    from rich.live import Live
    from rich.spinner import Spinner
    from rich.text import Text

    if _display.status is None:
        console = Console(stderr=True, force_jupyter=False, force_terminal=True)
        # By default rich would send the user's own prints to its console.
        _display.status = Live(console=console, transient=True, redirect_stdout=False, redirect_stderr=False)
        _display.status.start()
    _display.status.update(Spinner("dots", Text(text)))


def _is_watched() -> bool:
    return os.environ.get("JAXEVANS_PROGRESS") != "0" and (sys.stderr.isatty() or "ipykernel" in sys.modules)
