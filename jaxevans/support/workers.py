"""Independent pieces of work on all cores. XLA releases the interpreter lock, but runs our small steps on one core."""

import os
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeVar

import jax
from threadpoolctl import ThreadpoolController

from .settings import current_settings, with_settings

Item = TypeVar("Item")
Result = TypeVar("Result")


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def default_platform() -> str:
    """The kind of device that JAX computes on just now, such as "cpu" or "gpu"."""
    device = jax.config.jax_default_device  # type: ignore[attr-defined]
    return jax.default_backend() if device is None else getattr(device, "platform", device)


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


def each(function: Callable[[Item], Result], items: Iterable[Item], at_once: int | None = None) -> list[Result]:
    """`function` of each item, in order, on every core or on `at_once` of them. Nothing may be traced."""
    items = list(items)
    threads = min(cores(), at_once or len(items), len(items))
    if threads < 2:
        return [function(item) for item in items]
    settings = current_settings()

    def finish(item: Item) -> Result:
        with with_settings(settings):
            return jax.block_until_ready(function(item))

    pool = ThreadPoolExecutor(threads)
    try:
        return list(pool.map(finish, items))
    finally:
        pool.shutdown(cancel_futures=True)
