"""Plain numbers through the CUDA kernels. One compiled program serves every batch, a chunk at a time on each GPU."""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

import jax
import numpy as np

from ...native.cuda.runtime import Pipeline
from ...support.progress import report
from ...support.settings import default_devices, devices_of
from ..crossings import ByTables, Line
from ..placement import cuda_room
from ..values import Lam, Request, WithSlopes, Xi, join
from ..xla.evaluation import kept_on
from . import program, trust
from .arrays import Scan
from .preparation import scan_of

CHUNK = {"cuda": 2**18, "cpu": 2**10}
"""The kernels spend nothing on the frequencies that fill a chunk up."""

Result = TypeVar("Result")


def evaluate(
    line: Line, tables: tuple[ByTables, ...], lam: Lam, xi: Xi, request: Request, derivatives: int, platform: str
) -> WithSlopes | None:
    """None if the kernels cannot serve."""
    compute = partial(_chunk, request=request, derivatives=derivatives, room_bytes=cuda_room())
    return in_chunks(compute, line, tables, lam, xi, derivatives, platform)


_chunk = jax.jit(program.traced, static_argnames=("request", "derivatives", "room_bytes"))


def in_chunks(
    compute: Callable[[Scan, Lam, Xi], Result],
    line: Line,
    tables: tuple[ByTables, ...],
    lam: Lam,
    xi: Xi,
    derivatives: int,
    platform: str,
) -> Result | None:
    """A compiled function that launches the kernels, for a whole batch. None if they cannot serve."""
    if not trust.is_trusted(line, tables, derivatives, platform):
        return None
    scan = scan_of(line, tables)
    devices = _devices(platform)
    size = CHUNK[platform]
    started: list[tuple[Result, int]] = []
    finished: list[Result] = []

    def finish_oldest() -> None:
        result, count = started.pop(0)
        finished.append(jax.tree.map(lambda array: np.asarray(array)[:count], result))

    try:
        for number, first in enumerate(range(0, len(lam), size)):
            report(f"{first:,} of {len(lam):,} frequencies, by the CUDA kernels")
            device = devices[number % len(devices)]
            count = min(size, len(lam) - first)
            own_lam = np.pad(lam[first : first + count], (0, size - count), constant_values=np.nan)
            own_xi = np.pad(xi[first : first + count], ((0, size - count), (0, 0)))
            started.append((compute(kept_on(scan, (device,)), *jax.device_put((own_lam, own_xi), device)), count))
            # Each device has a further chunk to go on with while a result is fetched.
            if len(started) > len(devices):
                finish_oldest()
        while started:
            finish_oldest()
    except jax.errors.JaxRuntimeError as error:
        trust.set_aside(Pipeline(scan.sizes, derivatives > 0), platform, error)
        return None
    return join(finished)


def _devices(platform: str) -> tuple[Any, ...]:
    """The caller's choice among those of the platform, or else all of them."""
    available = devices_of(platform)
    return tuple(device for device in default_devices() if device in available) or available
