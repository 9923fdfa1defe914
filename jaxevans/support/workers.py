"""Independent pieces of work on all the cores that we may use.

XLA releases the interpreter lock, but runs our small steps on one core.
"""

import math
import os
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext, suppress
from contextvars import ContextVar
from functools import cache
from pathlib import Path
from typing import TypeVar

from threadpoolctl import ThreadpoolController

from ..errors import InputError
from .settings import current_settings, with_settings

Item = TypeVar("Item")
Result = TypeVar("Result")

CGROUPS = Path("/sys/fs/cgroup")
MEMBERSHIP = Path("/proc/self/cgroup")

_share: ContextVar[int] = ContextVar("jaxevans_share_of_cores", default=0)
"""The cores that fall to one thread of `each`, or that a long computation began with. Otherwise it is 0."""


def cores() -> int:
    """How many threads the work on this thread may take."""
    return _share.get() or thread_limit()[0]


@contextmanager
def counted_cores() -> Iterator[None]:
    """Counting them takes as long as a small kernel, so inside this it is done once."""
    token = _share.set(cores())
    try:
        yield
    finally:
        _share.reset(token)


def thread_limit() -> tuple[int, str]:
    """The number of threads for one call, and what sets it."""
    if text := os.environ.get("JAXEVANS_THREADS", "").strip():
        if not (text.isdecimal() and 0 < int(text) <= 4096):
            raise InputError(f"JAXEVANS_THREADS must be a whole number from 1 to 4096, not {text!r}.")
        return int(text), "JAXEVANS_THREADS"
    available = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    openmp = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0].strip()
    limits = [
        (available, "the cores at hand"),
        (int(openmp) if openmp.isdecimal() else 0, "OMP_NUM_THREADS"),
        (_quota(), "the cgroup's quota"),
        (int(_is_dask_task()), "Dask, which gives each task one"),
    ]
    return min((limit for limit in limits if limit[0]), key=lambda limit: limit[0])


@cache
def _quota() -> int:
    """The cores' worth of time that Linux grants this process, rounded up. It is 0 if there is no such limit."""
    folders = {CGROUPS, CGROUPS / "cpu"}
    with suppress(OSError):
        for line in MEMBERSHIP.read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            own = Path(group.lstrip("/"))
            folders |= {CGROUPS / controllers / level for level in (own, *own.parents)}
    quotas = []
    for folder in folders:
        for files in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):  # versions 2 and 1
            with suppress(OSError, ValueError):
                quota, period = map(int, " ".join((folder / file).read_text() for file in files).split())
                quotas += [math.ceil(quota / period)] if quota > 0 else []
    return min(quotas, default=0)


def _is_dask_task() -> bool:
    get_worker = getattr(sys.modules.get("distributed"), "get_worker", None)
    try:
        return get_worker is not None and get_worker() is not None
    except ValueError:
        return False


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


def _limit_on_blas() -> AbstractContextManager:
    """It must be left on the thread that entered it."""
    is_serial = all(library.num_threads == 1 for library in _blas().lib_controllers)
    return nullcontext() if is_serial else _blas().limit(limits=1)


class _SharedLimit:
    """OpenBLAS has one limit for the whole process, while our calls begin and end on any thread and in any order.

    So a thread of its own enters the limit for the first call, and leaves it after the last.
    """

    def __init__(self) -> None:
        self.keeper = ThreadPoolExecutor(1, "jaxevans-blas")
        self.lock = threading.Lock()
        self.held = ExitStack()
        self.calls = 0

    @contextmanager
    def __call__(self) -> Iterator[None]:
        try:
            with self.lock:
                self.calls += 1
                if self.calls == 1:
                    self.keeper.submit(lambda: self.held.enter_context(_limit_on_blas())).result()
            yield
        finally:
            with self.lock:
                self.calls -= 1
                if not self.calls:
                    self.keeper.submit(self.held.close).result()


_shared_limit = _SharedLimit()


@contextmanager
def serial_blas() -> Iterator[None]:
    """BLAS on one thread. Our matrices are small, and its spinning threads would take the cores from ours."""
    # The second limit is for a library that keeps one for each thread.
    with _shared_limit(), _limit_on_blas():
        yield


stop_check: ContextVar[Callable[[], None]] = ContextVar("jaxevans_stop_check", default=lambda: None)
"""Raises if the work is to stop. Python shows Ctrl-C to its main thread alone, so work on other threads sets this."""


def check_for_stop() -> None:
    stop_check.get()()


def each(function: Callable[[Item], Result], items: Iterable[Item], at_once: int | None = None) -> list[Result]:
    """`function` of each item, in order, on every core or on `at_once` of them. Nothing may be traced."""
    items = list(items)
    available = cores()
    threads = min(available, at_once or len(items), len(items))

    def unless_stopped(item: Item) -> Result:
        check_for_stop()
        return function(item)

    if threads < 2:
        return [unless_stopped(item) for item in items]
    settings = current_settings()
    check = stop_check.get()

    def as_the_caller(item: Item) -> Result:
        stop_check.set(check)
        _share.set(available // threads)
        with with_settings(settings), _limit_on_blas():
            return unless_stopped(item)

    pool = ThreadPoolExecutor(threads)
    try:
        return list(pool.map(as_the_caller, items))
    finally:
        pool.shutdown(cancel_futures=True)


def meanwhile(function: Callable[[], Result]) -> Callable[[], Result]:
    """Start work in LAPACK on another thread, if there is a core for it. Calling the result waits for it."""
    if cores() < 2:
        return cache(function)

    def serially() -> Result:
        with serial_blas():
            return function()

    pool = ThreadPoolExecutor(1)
    future = pool.submit(serially)
    pool.shutdown(wait=False)
    return future.result
