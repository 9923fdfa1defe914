"""Independent pieces of work on all cores. XLA releases the interpreter lock, but runs our small steps on one core."""

import os
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

from .settings import current_settings, with_settings

Item = TypeVar("Item")
Result = TypeVar("Result")


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


_holders: list[Any] = []
_lock = threading.Lock()


@contextmanager
def serial_blas() -> Iterator[None]:
    """BLAS on one thread. Our matrices are small, and its spinning threads would take the cores from ours."""
    with _lock:
        _holders.append(None if _holders else _blas().limit(limits=1))
    try:
        yield
    finally:
        with _lock:
            if limit := _holders.pop():
                limit.restore_original_limits()


stop_check: ContextVar[Callable[[], None]] = ContextVar("jaxevans_stop_check", default=lambda: None)
"""Raises if the work is to stop. Python shows Ctrl-C to its main thread alone, so work on other threads sets this."""


def check_for_stop() -> None:
    stop_check.get()()


def each(function: Callable[[Item], Result], items: Iterable[Item], at_once: int | None = None) -> list[Result]:
    """`function` of each item, in order, on every core or on `at_once` of them. Nothing may be traced."""
    items = list(items)
    threads = min(cores(), at_once or len(items), len(items))

    def unless_stopped(item: Item) -> Result:
        check_for_stop()
        return function(item)

    if threads < 2:
        return [unless_stopped(item) for item in items]
    settings = current_settings()
    check = stop_check.get()

    def as_the_caller(item: Item) -> Result:
        stop_check.set(check)
        with with_settings(settings):
            return unless_stopped(item)

    pool = ThreadPoolExecutor(threads)
    try:
        return list(pool.map(as_the_caller, items))
    finally:
        pool.shutdown(cancel_futures=True)
